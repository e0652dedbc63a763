"""One well-mixed problem at many values of its parameters, all at once.

Each run is a column of the same arrays, with its own steps, so it does not depend on the others.
For so small a system nearly all of a single run's time is set-up, and here that is done once.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.arrays import Flags, Reals
from solver.errors import InputError
from solver.linear.characteristic.uniform import uniform
from solver.model.cancellation import without_cancellation
from solver.model.expression import Expr, T, parameter, variable, walk
from solver.model.functions import FUNCTIONS
from solver.model.operators import extents_of
from solver.model.parameters import check_range, constant_parts
from solver.model.program import Program, evaluate
from solver.simulate.problem.formulas import depends_on, is_rough
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.schedule import Schedule
from solver.simulate.steppers.columns import Columns, integrate

_FIRST_STEPS = 1 / 8
"""The first step tolerance, as a share of the problem's."""
_TIGHTER = 16
"""Each run's step tolerance is so many times below the last, and so, about, is its error."""
_CLAIMED = 1 / 3
"""Of the difference of two runs, as the finer one's error: five times what is to be expected."""
_UNSEEN = 3
"""Times the step tolerance: the least error that is claimed, as for a single run."""
_TIGHTEST = 1e-13
"""Below this step tolerance, round-off is a part of the error."""
_FEWEST_FORCED_STEPS = 200
"""As in a single run, so that no short season in a formula of t is stepped over."""
_LARGEST = 1e100
"""A single run refuses a start beyond this."""


@dataclass(frozen=True)
class Solved:
    """One point. Its arrays are indexed by field, and then by the times of the `Schedule`."""

    numbers: dict[str, float]
    values: Reals
    least: list[float]
    largest: list[float]
    errors: list[float]
    trials: list[tuple[float, int, int]]
    """The step tolerance, steps and evaluations of each run. The last is delivered."""


def can_run_together(problem: Problem) -> bool:
    """Whether it is a smooth system of ordinary equations, and nothing more."""
    extras = (problem.events, problem.series, problem.releases, problem.outputs, problem.probes)
    if not problem.is_mixed or any(extras) or any(map(extents_of, walk(problem.equations))):
        return False
    if not problem.landscapes.keys().isdisjoint(problem.model.source.parameter_info):
        return False  # Its range would have to be checked over time.
    if any(map(_may_hide_a_pulse, walk(problem.equations))):
        return False
    roots = uniform([*problem.equations, *problem.initial])
    return not any(is_rough(problem, rate) for rate in roots[: len(problem.variables)]) and all(
        part.kind in (*FUNCTIONS, "number", "parameter", "variable") or part is T
        for part in walk(roots)
    )


def _may_hide_a_pulse(part: Expr) -> bool:
    """Only a single run looks for pulses. Sums and products of seasons hold none."""
    if part.kind == "/":
        return "t" in depends_on(part.args[1])
    is_plain = part.kind in ("coordinate", "+", "-", "neg", "*", "sin", "cos")
    return not is_plain and "t" in depends_on(part)


@np.errstate(all="ignore")
def solve_together(problem: Problem, varied: Mapping[str, Reals]) -> list[Solved | None]:
    """None for a point that needs a run of its own: it is refused, fails, is stiff, or misses."""
    count = len(next(iter(varied.values())))
    numbers: dict[str, Any] = {**problem.numbers, **varied}
    for name, formula in problem.derived.items():
        numbers[name] = varied[name] if name in varied else evaluate(formula, numbers)
    table = np.array([np.broadcast_to(values, count) for values in numbers.values()])
    rates = without_cancellation(uniform(problem.equations))
    leaves = [parameter(name) for name in numbers]

    def at_points(exprs: Any) -> Reals:
        rows = [np.broadcast_to(row, count) for row in Program(exprs, leaves)(table)]
        return np.reshape(rows, (-1, count))

    start, constants = at_points(problem.initial), at_points(constant_parts(problem.equations))
    is_sound = (np.abs(start) < _LARGEST).all(axis=0) & _in_range(problem, list(numbers), table)
    is_sound &= np.isfinite(np.vstack([table, constants])).all(axis=0)
    program = Program(rates, [*map(variable, problem.variables), T, *leaves])
    schedule = Schedule.of(problem)
    longest = problem.t_end / (_FEWEST_FORCED_STEPS if T in walk(rates) else 1)

    def run(points: Any, tolerances: Any) -> Columns:
        each, chosen = np.repeat(tolerances, len(points)), np.tile(points, len(tolerances))
        return integrate(program, start[:, chosen], table[:, chosen], each, schedule.times, longest)

    solved: list[Solved | None] = [None] * count
    points, tolerance = np.flatnonzero(is_sound), problem.tolerance * _FIRST_STEPS
    while len(points) and tolerance / _TIGHTER >= _TIGHTEST:
        pair = tolerance, tolerance / _TIGHTER
        runs = run(points, pair)
        values, least, errors, is_done = _judged(problem, runs, pair[1])
        is_met = (errors <= problem.tolerance).all(axis=1)
        work = np.reshape([runs.steps, runs.evaluations], (2, 2, -1)).transpose(2, 0, 1).tolist()
        for index in np.flatnonzero(is_done & is_met).tolist():
            solved[points[index]] = Solved(
                numbers=dict(zip(numbers, table[:, points[index]].tolist(), strict=True)),
                values=values[index],
                least=least[index].tolist(),
                largest=runs.largest[len(points) + index].tolist(),
                errors=errors[index].tolist(),
                trials=list(zip(pair, *work[index], strict=True)),
            )
        points, tolerance = points[is_done & ~is_met], pair[1] / _TIGHTER
    return solved


def _judged(problem: Problem, runs: Columns, tolerance: float) -> tuple[Reals, Reals, Reals, Flags]:
    """Of the finer runs, which are the later half: values, least values, errors, and which hold."""
    coarse, fine = np.split(runs.values, 2)
    least, largest = runs.least[len(fine) :], runs.largest[len(fine) :]
    scales = np.maximum(-least, largest)
    apart = np.maximum.reduce(
        [
            np.abs(fine - coarse).max(axis=2),
            np.abs(least - runs.least[: len(fine)]),
            np.abs(largest - runs.largest[: len(fine)]),
        ]
    )
    errors = np.where(scales > 0, np.maximum(_CLAIMED * apart / scales, _UNSEEN * tolerance), 0.0)
    # As in a single run, a dip within the error is an undershoot.
    floors = np.where((fine[..., 0] >= 0) & (-least <= errors * scales), 0.0, -np.inf)
    least = np.maximum(least, floors)
    is_done = runs.is_done[: len(fine)] & runs.is_done[len(fine) :]
    is_done &= (least[:, np.isin(problem.variables, problem.infected)] >= 0).all(axis=1)
    return np.maximum(fine, floors[..., np.newaxis]), least, errors, is_done


def _in_range(problem: Problem, names: list[str], table: Reals) -> Flags:
    allowed = np.ones(table.shape[1], bool)
    for name, row in zip(names, table, strict=True):
        if (info := problem.model.source.parameter_info.get(name)) is not None:
            for value in np.unique(row).tolist():
                try:
                    check_range(name, value, info)
                except InputError:
                    allowed[row == value] = False
    return allowed
