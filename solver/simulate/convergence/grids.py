"""Where refinement starts, and which grids it may use."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.model.expression import Expr, walk
from solver.model.operators import is_contact
from solver.simulate.grid import FEWEST_CELLS, Axis
from solver.simulate.interpolation import roughness
from solver.simulate.problem.formulas import constant, depends_on, is_rough, switch_points, value_at
from solver.simulate.problem.problem import Problem
from solver.simulate.survey.survey import TIGHTEST_STEPS, Survey

RATIO = 1.5
"""The least by which the grids of two runs differ, when one checks the other."""
CHEAP_WORK, MODEST_WORK, MOST_WORK = 1e10, 4e10, 4e12
"""A few seconds, half a minute and an hour."""
_STEP_ORDER = 4.5
"""Between the orders of the steppers, so that steps shrink about as the cells do."""
_FEWEST_VARYING = 24
"""Three stencils' width: on fewer cells, two runs could agree by chance."""
_MOST_BY_RATES = {1: 4000, 2: 200}
"""A first guess from the rates may be far too fine, so it is capped; refinement may go on."""
_SCAN = {1: 1 << 14, 2: 1 << 11}
"""Samples along an axis, by dimensions, which sets the narrowest feature that is seen."""
_SURVEY = 512
"""Lines across a plane, among which those to scan are chosen."""
_EDGE_ERROR = 7e-4
"""A pulled front errs by this, times (cell/decay length)^8, for each e-fold of growth."""
_LARGEST_MULTIPLE = 400
"""Grids are multiples of what puts coasts on faces. A larger one would leave too few to choose."""


def tightened(step_tolerance: float, ratio: float) -> float:
    """Steps tighten along with the grid, so that comparing two runs shows both kinds of error."""
    return float(max(step_tolerance / ratio**_STEP_ORDER, TIGHTEST_STEPS))


class GridSequence:
    """The grids of a problem: they grow together along the axes that matter."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.problem = survey, survey.problem
        axes = range(self.problem.dimensions)
        self.varying = [not self._is_uniform(axis) for axis in axes]
        self.multiples = [_coast_multiple(self.problem, axis) for axis in axes]

    def work_factor(self, ratio: float) -> float:
        """More cells, and under diffusion shorter steps."""
        return float(ratio ** (sum(self.varying) + 2))

    def ratio_within(self, work_factor: float) -> float:
        return float(work_factor ** (1 / (sum(self.varying) + 2)))

    def first(self) -> tuple[int, ...]:
        wanted = [
            max(_FEWEST_VARYING, self._by_rates(axis), self._by_data(axis))
            if varying
            else FEWEST_CELLS
            for axis, varying in enumerate(self.varying)
        ]
        return tuple(math.ceil(n / m) * m for n, m in zip(wanted, self.multiples, strict=True))

    def scaled(self, points: tuple[int, ...], ratio: float) -> tuple[int, ...]:
        found = []
        for cells, varying, multiple in zip(points, self.varying, self.multiples, strict=True):
            wanted = cells * ratio
            multiple = multiple if wanted >= multiple and cells % multiple == 0 else 1
            count = (math.ceil if ratio > 1 else math.floor)(wanted / multiple) * multiple
            found.append(max(count if varying else min(cells, count), FEWEST_CELLS))
        return tuple(found)

    def _sources(self) -> list[Expr]:
        problem = self.problem
        given = [*problem.history, problem.mask, *(s.value for b in problem.boundary for s in b)]
        return [*problem.initial, *filter(None, given), *problem.equations]

    def _is_uniform(self, axis: int) -> bool:
        survey, sides = self.survey, (2 * axis, 2 * axis + 1)
        roots = [*self._sources(), *self.problem.outputs.values()]
        if any("xy"[axis] in depends_on(expr) for expr in roots):
            return False
        return all(
            not conditions[side].has_value and not survey.closed[index][side]
            for index, conditions in enumerate(self.problem.boundary)
            for side in sides
        )

    def _by_rates(self, axis: int) -> float:
        """Cells that the leading edge of an invasion needs."""
        problem, survey = self.problem, self.survey
        share = min(1.0, (problem.tolerance / (2 * _EDGE_ERROR * survey.folds)) ** (1 / 8))
        lengths = [
            math.sqrt(transports[axis].most_diffusivity / survey.growth_rate)
            for name, transports in zip(problem.variables, survey.transport, strict=True)
            if survey.growth_rate and (name in problem.infected or not problem.infected)
        ]
        lengths += [constant(problem, p.args[1]) for p in walk(problem.equations) if is_contact(p)]
        spacing = share * max(lengths, default=0.0)
        wanted = problem.lengths[axis] / spacing if spacing else 0.0
        return min(wanted, _MOST_BY_RATES[problem.dimensions])

    def _by_data(self, axis: int) -> float:
        """Cells that show every feature of the initial state and the landscape."""
        problem, wanted = self.problem, 0.0
        for expr in walk(self._sources(), stop=lambda part: "state" not in depends_on(part)):
            needs = depends_on(expr)
            if "state" in needs or "xy"[axis] not in needs or expr is problem.mask:
                continue
            given = [
                problem.data[part].cells[axis] for part in walk([expr]) if part in problem.data
            ]
            if max(given, default=0) > 1:
                wanted = max([wanted, *given])
                continue
            lines = _lines(problem, expr, axis)
            rough = is_rough(problem, expr)
            needed = _features(lines) if rough else _smooth_cells(lines, 10 * problem.tolerance)
            wanted = max(wanted, needed)
        return wanted


def _along(problem: Problem, expr: Expr, axis: int, across: Reals) -> Callable[[Reals], Reals]:
    """From places along an axis to values on each of several parallel lines."""

    def values(places: Reals) -> Reals:
        x, y = (across, places) if axis else (places, across)
        found: Any = value_at(problem, expr, x[np.newaxis], y[:, np.newaxis])
        found = np.broadcast_to(found, (len(y), len(x)))
        return np.asarray(found.T if axis else found)

    return values


def _lines(problem: Problem, expr: Expr, axis: int) -> Reals:
    """Fine samples along the axis, on a few lines that include the most varied and the roughest."""
    across = np.zeros(1)
    if problem.dimensions == 2:
        across, places = (Axis(*problem.extent[n], _SURVEY).centres for n in (1 - axis, axis))
        survey = np.nan_to_num(_along(problem, expr, axis, across)(places), posinf=0, neginf=0)
        marks = np.ptp(survey, axis=1), abs(np.diff(survey, 4)).max(axis=1)
        across = across[[*(mark.argmax() for mark in marks), 75, 263, 423]]
    places = Axis(*problem.extent[axis], _SCAN[problem.dimensions]).centres
    return np.nan_to_num(_along(problem, expr, axis, across)(places), posinf=0, neginf=0)


def _smooth_cells(lines: Reals, tolerance: float) -> float:
    samples, scale = lines.shape[1], float(abs(lines).max())
    stride = samples / _FEWEST_VARYING
    while stride > 4 and roughness(lines, int(stride)) > min(tolerance, 0.01) * scale:
        stride /= 1.25
    return float(samples / stride)


def _features(lines: Reals) -> float:
    """Two cells between any two jumps, within reason."""
    steps = abs(np.diff(lines))
    gaps = [np.diff(np.flatnonzero(line > 0.05 * np.ptp(lines))) for line in steps]
    narrowest = min((gap[gap > 1].min(initial=1 << 30) for gap in gaps), default=1 << 30)
    return float(2 * lines.shape[1] / max(narrowest, 16))


def _coast_multiple(problem: Problem, axis: int) -> int:
    """The fewest cells whose faces hold every coast across this axis, or 1 if none will do."""
    if problem.mask is None:
        return 1
    if problem.mask in problem.data:
        return problem.data[problem.mask].cells[axis]
    across = Axis(*problem.extent[1 - axis], 61).centres if problem.dimensions == 2 else np.zeros(1)
    lower, upper = problem.extent[axis]
    values = _along(problem, problem.mask, axis, across)
    coasts = (switch_points(lambda at: values(at) > 0, lower, upper, 4099) - lower) / (
        upper - lower
    )
    return _common_denominator(coasts.tolist())


def _common_denominator(shares: Sequence[float]) -> int:
    multiple = 1
    for share in shares:
        nearest = Fraction(share).limit_denominator(_LARGEST_MULTIPLE)
        multiple = math.lcm(multiple, nearest.denominator)
        if abs(nearest - share) > 1e-10 or multiple > _LARGEST_MULTIPLE:
            return 1
    return multiple
