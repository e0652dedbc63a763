"""The linear speed of a straight front on uniform or periodic ground.

    c = min over z > 0 of growth(z)/z

where growth(z) is the principal eigenvalue, or the Floquet exponent, of edges that fall off as
exp(-z*distance) times a function with the period of the ground and of the seasons.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from scipy.sparse.csgraph import breadth_first_order

from solver.errors import InputError, SolverError
from solver.invasion.figures import least_speed
from solver.invasion.ground import (
    NoSpeedError,
    alone,
    continued,
    is_flat,
    operators_in_space,
    tilted,
)
from solver.invasion.growth import Growth
from solver.invasion.linearised import Linearised
from solver.invasion.refinement import Refined, Refiner, Trial
from solver.linear.characteristic.matrix import WaveDirection
from solver.linear.spreading.speed import ACCELERATES, spreading_speed
from solver.model.operators import is_contact, kernel_of
from solver.model.operators.contact import ContactKernel
from solver.simulate.problem.formulas import extent_values
from solver.simulate.problem.problem import Problem
from solver.simulate.survey.survey import Survey

SIDES = {"c_right": 1.0, "c_left": -1.0}
"""The sign of the tilt for each."""
_UNIFORM_ERROR = 1e-10
"""Relative. The uniform analysis polishes its speed to round-off, and confirms it."""
_NEAR_SURPLUS = 0.01
"""A minimum at a corner, where the two rates cross, is found only about so closely."""
_NO_GROWTH = "A small amount of infection does not grow, so there is no linear speed."
_NOT_FOUND = (
    "No leading edge was found, as when the classes that grow do not move, or cannot cross some "
    "part of the ground. Follow the front with POST /v1/simulations."
)
_IMMOBILE = (
    "The infection grows, but while it is rare it neither moves nor acts at a distance, so there "
    "is no linear speed."
)


@dataclass(frozen=True)
class Speeds:
    """By the names in `SIDES`."""

    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    decay_rate: float | None = None
    """Of the edge that runs along the direction."""
    error: float = 0.0
    """The larger of the two, relative to the faster speed."""
    reason: str | None = None
    shortfall: str = ""
    warnings: list[str] = field(default_factory=list)


def is_uniform(problem: Problem, linear: Linearised) -> bool:
    """Whether the uniform analyses apply to the model as it stands."""
    plain = problem.equations == problem.model.equations and not problem.landscapes
    return plain and linear.period is None and not linear.hosts and is_flat(linear)


def find_speeds(
    problem: Problem, linear: Linearised, direction: WaveDirection, refiner: Refiner, threads: int
) -> Speeds:
    """For an infection that grows."""
    try:
        linear = continued(linear, direction.unit_vector)
        if is_uniform(problem, linear) and (found := _uniform(problem, direction)):
            return found
        return _by_groups(linear, direction.unit_vector, refiner, threads)
    except NoSpeedError as absence:
        return Speeds(reason=str(absence))
    except SolverError:  # The growth rate and R0 stand without it.
        return Speeds(reason=_NOT_FOUND)


def no_growth() -> Speeds:
    return Speeds(reason=_NO_GROWTH)


def _uniform(problem: Problem, direction: WaveDirection) -> Speeds | None:
    numbers = {name: problem.numbers[name] for name in problem.model.parameters}
    try:
        right, left = (
            spreading_speed(problem.model, numbers, d) for d in (direction, direction.reversed())
        )
    except InputError:  # Hosts that do not matter may not be steady, or there is an integral.
        return None
    values = {
        n: one.speed for n, one in zip(SIDES, (right, left), strict=True) if one.speed is not None
    }
    size = max(map(abs, values.values()), default=0.0)
    errors = dict.fromkeys(values, _UNIFORM_ERROR * size)
    reason = right.reason or left.reason
    return Speeds(values, errors, right.decay_rate, _UNIFORM_ERROR, reason, "", right.warnings)


def _by_groups(
    linear: Linearised, direction: Sequence[float], refiner: Refiner, threads: int
) -> Speeds:
    """Groups of classes that do not infect each other spread at their own speeds."""
    if not linear.is_cooperative:
        raise NoSpeedError(
            "Some infected class lessens another, or its own future, so the leading edge may "
            "swing between signs. Follow the front with POST /v1/simulations."
        )
    groups = [alone(linear, group) for group in linear.groups()]
    moving = [group for group in groups if operators_in_space(group)]
    found: dict[tuple[str, ...], Refined] = {}
    for group in groups:
        is_fed = _is_fed(linear, group, moving)
        if not (is_fed or group in moving):
            continue
        growth = Growth(tilted(group, direction), threads)
        refined = refiner.refine(growth.survey, partial(_solve, growth, group), 0.5 / len(groups))
        if not _grows(growth, refined.delivered):
            continue
        if is_fed:
            raise NoSpeedError(
                f"{', '.join(group.classes)} multiplies the thin tail that other classes send "
                "ahead, which can outrun both. Use POST /v1/simulations."
            )
        found[group.classes] = refined
    if not found:
        raise NoSpeedError(_NOT_FOUND if moving else _IMMOBILE)
    return _fastest(found)


def _grows(growth: Growth, trial: Trial) -> bool:
    """A rate of zero may come out above it, by the error of the steps."""
    return trial.figures["growth_rate"] > trial.step_tolerance * growth.linear.rate


def _fastest(found: dict[tuple[str, ...], Refined]) -> Speeds:
    fastest = {
        name: max(found.values(), key=lambda one: one.delivered.figures[name])
        for name in SIDES
        if all(name in one.delivered.figures for one in found.values())
    }
    ahead = fastest.get("c_right")
    groups = "; ".join(", ".join(group) for group in found)
    several = f"Several groups of classes invade by themselves ({groups}); the fastest is given."
    return Speeds(
        values={name: one.delivered.figures[name] for name, one in fastest.items()},
        errors={name: one.errors[name] for name, one in fastest.items()},
        decay_rate=ahead.delivered.figures["c_right.decay_rate"] if ahead else None,
        error=max((one.error for one in fastest.values()), default=0.0),
        reason=None if len(fastest) == len(SIDES) else ACCELERATES,
        shortfall=max((one.shortfall for one in fastest.values()), default=""),
        warnings=[several] * (len(found) > 1),
    )


def _is_fed(linear: Linearised, group: Linearised, others: list[Linearised]) -> bool:
    found = breadth_first_order(linear.sources, linear.classes.index(group.classes[0]))[0]
    sources = {linear.classes[index] for index in found}
    return any(other is not group and other.classes[0] in sources for other in others)


def _solve(growth: Growth, plain: Linearised, trial: Trial, last: Trial | None) -> Trial:
    with growth.on_grid(trial) as solver:
        figures = {"growth_rate": solver.mode().rate}
        if not (_grows(growth, replace(trial, figures=figures)) and operators_in_space(plain)):
            return replace(trial, figures=figures)
        kernels = _kernels(plain, growth.linear.direction)
        guess = _typical_decay_rate(plain, kernels, figures["growth_rate"])
        for name, sign in SIDES.items():
            strip = min(
                (k.strip if sign > 0 else k.strip_behind for k in kernels), default=math.inf
            )
            if not strip:
                continue
            if not (growth.linear.factors or all(k.strip and k.strip_behind for k in kernels)):
                raise NoSpeedError(f"{ACCELERATES} On uneven ground neither side is given a speed.")
            known = last.figures.get(f"{name}.decay_rate") if last else None
            figures[name], guess = least_speed(
                lambda decay_rate: solver.mode(tilt=sign * decay_rate).rate,  # noqa: B023
                known or guess,
                bool(known),
                strip,
                trial.step_tolerance,
            )
            figures[f"{name}.decay_rate"] = guess
            _require_no_surplus(plain, guess, figures[name])
        speeds = {name: abs(figures[name]) for name in SIDES if name in figures}
        scales = dict.fromkeys(speeds, max(speeds.values(), default=0.0))
        return replace(trial, figures=figures, scales=scales, work=solver.on.work)


def _require_no_surplus(linear: Linearised, decay_rate: float, speed: float) -> None:
    """In a stage that diffuses, the surplus has the growth rate D*z^2 - death."""
    for name, row in zip(linear.classes, Survey(linear.problem).transport, strict=False):
        if (stage := linear.stages.get(name)) and stage.moves:
            surplus = row[0].most_diffusivity * decay_rate**2 - stage.death
            if speed * decay_rate < surplus + _NEAR_SURPLUS * abs(surplus):
                raise NoSpeedError(
                    f"The speed is hidden by the stage {name}, which has a fixed length and moves. "
                    "Give that flow a rate, or follow the front with POST /v1/simulations."
                )


def _kernels(linear: Linearised, direction: Sequence[float]) -> list[ContactKernel]:
    uses = filter(is_contact, operators_in_space(linear))
    return [kernel_of(use).at(extent_values(linear.problem, use), direction) for use in uses]


def _typical_decay_rate(linear: Linearised, kernels: list[ContactKernel], growth: float) -> float:
    """Where movement first matches growth."""
    rows = Survey(linear.problem).transport[: len(linear.classes)]
    spread = max(along.most_diffusivity for row in rows for along in row)
    drift = max(along.drift for row in rows for along in row)
    lengths = [math.sqrt(spread / growth), *(kernel.extent for kernel in kernels)]
    return 0.7 / (max(lengths) or drift / growth or 1.0)
