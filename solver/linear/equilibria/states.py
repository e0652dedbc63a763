"""A model's endemic and negative steady states, and the state that a request chooses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from solver.arrays import Flags, Parameters, Reals
from solver.linear.characteristic.matrix import linearise
from solver.linear.characteristic.stage_modes import stage_modes
from solver.linear.characteristic.uniform import StateFunction, uniform, uniform_rates
from solver.linear.equilibria.balance import stocks, turnover
from solver.linear.equilibria.conservation import conservation_laws, sample_states
from solver.linear.equilibria.disease_free import (
    NoSuchStateError,
    disease_free_state,
    infected_flags,
)
from solver.linear.equilibria.search import SteadySearch, SteadyState, Totals
from solver.model.build import require_variable
from solver.model.expression import substitute, variable, walk
from solver.model.model import Model

StateChoice = str | Mapping[str, float]
"""'endemic', 'disease-free', or values by name."""

# Typed values are rounded, so a state this close to a steady one is taken to mean it.
ROUNDING = 0.01
# With more signed variables than this, the patterns of signs are too many to try them all.
_ALL_PATTERNS = 3
# A warning names so many negative states, to stay short.
_LISTED = 3
# Rates below this share of their terms are round-off, so Newton's method can do no better.
_AT_REST = 1e-14
# The most that one step changes a variable, relative to itself, so that it keeps its sign.
_LARGEST_CHANGE = 0.5


class NoEndemicStateError(NoSuchStateError):
    pass


@dataclass(frozen=True)
class EndemicStates:
    states: list[SteadyState]
    """Most infected first."""
    laws: Reals
    """Weights of the conserved totals."""
    totals: Reals | None
    """The value of each total in the disease-free state, if the model has one."""
    exhaustive: bool


def definition_values(model: Model, parameters: Parameters, state: Reals) -> dict[str, float]:
    """The definitions at a steady state, but for any that depend on x, y or t."""
    names, function = _definitions(model)
    return dict(zip(names, function(state, parameters).tolist(), strict=True))


@lru_cache(maxsize=256)
def _definitions(model: Model) -> tuple[list[str], StateFunction]:
    kept = {
        name: expr
        for name, expr in model.definitions.items()
        if not any(part.kind == "coordinate" for part in walk([expr]))
    }
    return list(kept), StateFunction(model, uniform(kept.values()))


def endemic_states(model: Model, parameters: Parameters) -> EndemicStates:
    """The non-negative steady states with infection present.

    Where a total is conserved, only those that share its value with the disease-free state,
    since no others can be reached from a small outbreak.
    """
    laws = conservation_laws(model, parameters)
    totals = None
    if len(laws) and model.disease_free is not None:
        totals = laws @ stocks(model, parameters, disease_free_state(model, parameters))
    elif len(laws) and not laws[:, ~_stage_flags(model)].any():
        totals = np.zeros(len(laws))  # A stage holds just those who entered it within its length.
    needed = infected_flags(model) if model.infected else np.ones(len(model.variables), bool)
    search = SteadySearch(model, parameters, None if totals is None else Totals(laws, totals))
    states = sorted(search.states(needed), key=lambda steady: -steady.values[needed].sum())
    return EndemicStates(states, laws, totals, search.exhaustive)


def _stage_flags(model: Model) -> Flags:
    return np.isin(model.variables, [stage.source for stage in model.stages])


def choose_state(model: Model, parameters: Parameters, choice: StateChoice = "endemic") -> Reals:
    """A value for each variable, in order. Raises NoSuchStateError if there is none."""
    if choice == "disease-free":
        return disease_free_state(model, parameters)
    if not isinstance(choice, str):
        return _given_state(model, parameters, choice)
    found = endemic_states(model, parameters).states
    if not found:
        raise NoEndemicStateError(
            "The model has no endemic steady state at these parameter values. Change them, or "
            'set "state" to "disease-free" or to values, which may be negative.',
            "state",
        )
    if not found[0].isolated:
        raise NoSuchStateError(
            "The endemic steady states form a continuous family, so 'endemic' does not say which "
            'is meant. Give "state" as values, or add "disease_free" to fix a conserved total.',
            "state",
        )
    return found[0].values


def _given_state(model: Model, parameters: Parameters, given: Mapping[str, float]) -> Reals:
    for name in given:
        require_variable(name, model.variables, "state")
    typed = np.array([given.get(name, 0.0) for name in model.variables])
    state = nearest_steady_state(model, parameters, typed)
    if state is not None and (np.abs(state - typed) <= ROUNDING * np.abs(typed)).all():
        for mode in stage_modes(model, parameters, state):
            if (
                abs(state[model.variables.index(mode.name)] - mode.content)
                > ROUNDING * mode.content
            ):
                message = f"At this state the stage {mode.name} would hold {mode.content:.6g}."
                raise NoSuchStateError(message, f"state.{mode.name}")
        return state
    rates = uniform_rates(model)(typed, parameters)
    listed = ", ".join(f"{n}' = {rate:.3g}" for n, rate in zip(model.variables, rates, strict=True))
    raise NoSuchStateError(
        f"The given state is not steady, nor within {ROUNDING:.0%} of a steady state: there "
        f"{listed}. A variable left out is zero; /v1/analysis/equilibria lists the steady states.",
        "state",
    )


@np.errstate(all="ignore")
def nearest_steady_state(model: Model, parameters: Parameters, start: Reals) -> Reals | None:
    """Newton's method from `start`, of any signs, with its empty classes kept empty."""
    state = start
    for _ in range(40):
        rates = uniform_rates(model)(state, parameters)
        slopes = np.where(state == 0, 0.0, -linearise(model, parameters, state).matrix(0.0, 0.0))
        slopes = slopes * np.abs(state)
        scale = turnover(model, parameters, state)
        scale = np.where(scale > 0, scale, 1.0)
        if not np.isfinite([*rates, *scale, *slopes.flat]).all():
            return None
        if (np.abs(rates) <= _AT_REST * scale).all():
            return state
        step = np.linalg.lstsq(slopes / scale[:, None], -rates / scale, rcond=1e-12)[0]
        state = state + np.abs(state) * np.clip(step, -_LARGEST_CHANGE, _LARGEST_CHANGE)
    return None


@np.errstate(all="ignore")
def signed_variables(model: Model, parameters: Parameters) -> Flags:
    """Whether each variable, when it is zero, can be pushed lower."""
    size, rates = len(model.variables), uniform_rates(model)
    signed = np.zeros(size, bool)
    samples = sample_states(size)
    flips = np.random.default_rng(3).random(samples.shape) < 0.5
    while True:
        negative = flips & (signed & ~infected_flags(model))[:, None]
        states = np.hstack([samples, np.where(negative, -samples, samples)])
        at_zero = rates(states[:, None] * (1 - np.eye(size))[..., None], parameters)
        found: Flags = signed | (at_zero.diagonal() < 0).any(axis=0)
        if (found == signed).all():
            return signed
        signed = found


def negative_states(model: Model, parameters: Parameters) -> list[Reals]:
    """Isolated steady states with a negative value. A model of an infection has none that count."""
    if model.infected:
        return []
    signed = np.flatnonzero(signed_variables(model, parameters)).tolist()
    counts = range(1, len(signed) + 1) if len(signed) <= _ALL_PATTERNS else (1, len(signed))
    found = []
    for members in (members for count in counts for members in combinations(signed, count)):
        flipped = np.isin(np.arange(len(model.variables)), members)
        mirrored = SteadySearch(_mirrored(model, members), parameters, None).states(flipped)
        found += [
            np.where(flipped, -steady.values, steady.values)
            for steady in mirrored
            if steady.isolated and steady.values[flipped].all()
        ]
    return found


def negative_state_warnings(model: Model, parameters: Parameters) -> list[str]:
    if not (states := negative_states(model, parameters)):
        return []
    listed = "; ".join(state_text(model, state) for state in states[:_LISTED])
    return [
        f"Steady states with negative values are left out: {listed}"
        + ("; and more" if len(states) > _LISTED else "")
        + '. To analyse one, give it as "state".'
    ]


def state_text(model: Model, state: Reals) -> str:
    return ", ".join(f"{n} = {v:.6g}" for n, v in zip(model.variables, state + 0.0, strict=True))


@lru_cache(maxsize=256)
def _mirrored(model: Model, members: tuple[int, ...]) -> Model:
    """The same zeros, with the signs of these variables reversed."""
    leaves = [variable(model.variables[index]) for index in members]
    return replace(model, equations=substitute(model.equations, {leaf: -leaf for leaf in leaves}))
