"""The steady state without infection: the one that a model gives, and the one it should have."""

import json
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from solver.arrays import Flags, Parameters, Reals
from solver.errors import InputError
from solver.linear.characteristic.matrix import NotDifferentiableError, linearise
from solver.linear.characteristic.scales import NEUTRAL
from solver.linear.characteristic.stage_modes import stage_modes
from solver.linear.characteristic.uniform import StateFunction
from solver.linear.equilibria.balance import STEADY, equation_balance, is_steady
from solver.linear.equilibria.conservation import conservation_laws
from solver.linear.equilibria.search import SteadySearch, Totals
from solver.model.model import Model

# A stage with little loss is nearly steady at any content, so its content is checked too.
_FILLED = 1e-6


class NoSuchStateError(InputError):
    """The steady state that was asked for does not exist at these parameter values."""


def infected_flags(model: Model) -> Flags:
    return np.array([name in model.infected for name in model.variables])


def invasion_gap(model: Model) -> str | None:
    """The field that a model lacks for questions about invasion, if any."""
    return "infected" if not model.infected else None if model.disease_free else "disease_free"


def disease_free_state(model: Model, parameters: Parameters) -> Reals:
    """The model's `disease_free`, checked to be a steady state without infection."""
    balance = equation_balance(model)
    if model.disease_free is None:
        example = ' It is written like {"S": "N", "I": "0"}.'
        raise InputError(
            'This needs the state without infection: add "disease_free" to the model.'
            + (natural_state_hint(model, parameters) or example),
            "model.disease_free",
        )
    state = _given_values(model, parameters)
    gains, losses = balance(state, parameters).tolist()
    for name, value, gain, loss in zip(model.variables, state, gains, losses, strict=True):
        if name in model.infected and value != 0:
            message = f"{name} is infected, so its disease-free value must be 0, not {value:g}."
            raise InputError(message, f"model.disease_free.{name}")
        if not abs(gain - loss) <= STEADY * (gain + loss) < np.inf:
            raise NoSuchStateError(
                f"disease_free is not a steady state: there {name} changes at the rate "
                f"{gain - loss:g}. Correct disease_free, in which a variable left out is zero."
                + natural_state_hint(model, parameters),
                "model.disease_free",
            )
    for mode in stage_modes(model, parameters, state):
        if not math.isclose(state[model.variables.index(mode.name)], mode.content, rel_tol=_FILLED):
            raise NoSuchStateError(
                f"disease_free is not a steady state: there the stage {mode.name} takes in "
                f"{mode.inflow:g} in a unit of time, so it holds {mode.content:.12g}.",
                f"model.disease_free.{mode.name}",
            )
    return state


def _given_values(model: Model, parameters: Parameters) -> Reals:
    return _disease_free_values(model)(np.zeros(len(model.variables)), parameters)


@lru_cache(maxsize=256)
def _disease_free_values(model: Model) -> StateFunction:
    return StateFunction(model, model.disease_free or ())


def natural_state_hint(model: Model, parameters: Parameters, present: Sequence[str] = ()) -> str:
    """A sentence to end a message with, if the hosts have one state to settle to and it has the
    classes `present`; else nothing."""
    state = _natural_state(model, parameters) if model.infected else None
    if state is None or not all(state[model.variables.index(name)] for name in present):
        return ""
    values = {n: float(f"{v:.12g}") for n, v in zip(model.variables, state, strict=True)}
    return (
        " At these parameter values the natural steady state without infection is "
        f"{json.dumps(values, ensure_ascii=False)}."
    )


def _natural_state(model: Model, parameters: Parameters) -> Reals | None:
    """The only one that has hosts and is neither invaded by another class nor a threshold."""
    hosts, size = ~infected_flags(model), len(model.variables)
    given = np.zeros(size) if model.disease_free is None else _given_values(model, parameters)
    is_free = len(conservation_laws(model, parameters, among=hosts, empty=~hosts)) > 0
    found = SteadySearch(model, parameters, None).states(hosts, among=hosts)
    if not found and not is_free:
        return np.zeros(size) if is_steady(model, parameters, np.zeros(size)) else None
    if (held := hosts & (given > 0)).any() and not any(steady.isolated for steady in found):
        # Where the hosts can be at any density, those that are given settle the others.
        totals = Totals(np.eye(size)[held], given[held])
        found = SteadySearch(model, parameters, totals).states(hosts, among=hosts)
    states = [steady.values for steady in found if steady.isolated]
    if len(states) > 1:
        states = [state for state in states if _lasts(model, parameters, state, hosts)]
    return states[0] if len(states) == 1 else None


@np.errstate(all="ignore")
def _lasts(model: Model, parameters: Parameters, state: Reals, hosts: Flags) -> bool:
    """Hosts that cycle round a state do not count against it."""
    try:
        jacobian = -linearise(model, parameters, state).matrix(0.0, 0.0)[hosts][:, hosts]
    except NotDifferentiableError:
        return False
    if not np.isfinite(jacobian).all():
        return False
    rates = np.linalg.eigvals(jacobian)
    return not (rates.real[rates.imag == 0] > NEUTRAL * np.abs(rates).max()).any()
