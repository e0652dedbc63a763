"""Where refinement starts, and which grids it may use."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.model.expression import Expr, walk
from solver.model.operators import is_contact
from solver.simulate.convergence.alignment import face_multiple
from solver.simulate.grid import FEWEST_CELLS, Axis
from solver.simulate.interpolation import roughness
from solver.simulate.problem.contours import is_stepped
from solver.simulate.problem.edges import jumps_in
from solver.simulate.problem.formulas import depends_on, is_rough, value_at
from solver.simulate.problem.kernels import kernel_for
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.schedule import Schedule
from solver.simulate.survey.survey import TIGHTEST_STEPS, Survey

RATIO = 1.5
"""The least by which the grids of two runs differ, when one checks the other."""
_SMOOTH_RATIO = 1.3
"""The same for a smooth problem, whose error it cuts eightfold, and steadily."""
CHEAP_WORK, MODEST_WORK, MOST_WORK = 1e10, 4e10, 4e12
"""A few seconds, half a minute and an hour."""
_STEP_ORDER = 4.5
"""Between the orders of the steppers, so that steps shrink about as the cells do."""
_FEWEST_VARYING = 24
"""Three stencils' width: on fewer cells, two runs could agree by chance."""
_MOST_BY_RATES = {1: 4000, 2: 300}
"""A first guess from the rates may be far too fine, so it is capped; refinement may go on."""
_SCAN = {1: 1 << 14, 2: 1 << 11}
"""Samples along an axis, by dimensions, which sets the narrowest feature that is seen."""
_SURVEY = 512
"""Lines across a plane, among which those to scan are chosen."""
_EDGE_ERROR = {1: 2e-5, 2: 1.2e-5}
"""A pulled front errs by this, times (cell/decay length)^8, for each e-fold of growth."""
_CROSSING_ERROR = {1: 0.6, 2: 0.025}
"""A front that crosses edges errs by this, times (cell/decay length)^6. Like the last, it is
measured on SIR fronts, and only sets where refinement starts. A line can afford to start finer."""
_STEP_ERROR = 0.01
"""A step in the initial state errs by this, times (cell/spread at the first check)^4."""
_RELEASE_ERROR = 0.1
"""A Gaussian is read between cells with this error, times (cell/standard deviation)^8."""
_ACROSS = {1: 6, 2: 3}
"""Cells across the narrowest region between jumps: enough for fits of a fair degree."""
_SLOW_SHARE = 0.8
"""Where a diffusivity varies, a front errs as if it were least^this*most^(1 - this) throughout.
Measured on rivers with contrasts of 2 to 10."""
_MOST_CONTRAST = 4
"""Of decay lengths. A front hardly enters ground where its edge is shorter still."""


def tightened(step_tolerance: float, ratio: float) -> float:
    """Steps tighten along with the grid, so that comparing two runs shows both kinds of error."""
    return float(max(step_tolerance / ratio**_STEP_ORDER, TIGHTEST_STEPS))


class GridSequence:
    """The grids of a problem: they grow together along the axes that matter."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.problem = survey, survey.problem
        axes = range(self.problem.dimensions)
        self.varying = [not self._is_uniform(axis) for axis in axes]
        is_smooth = not (survey.is_rough or survey.edges) and any(self.varying)
        self.ratio = _SMOOTH_RATIO if is_smooth else RATIO

    def work_factor(self, ratio: float) -> float:
        """More cells, and under diffusion shorter steps."""
        return float(ratio ** (sum(self.varying) + 2))

    def ratio_within(self, work_factor: float) -> float:
        return float(work_factor ** (1 / (sum(self.varying) + 2)))

    def first(self) -> tuple[int, ...]:
        return self._expected(_MOST_BY_RATES[self.problem.dimensions])

    def expected(self) -> tuple[int, ...]:
        """The coarser of the last two runs, as far as the model tells in advance."""
        return self._expected(math.inf)

    def short_by(self, points: tuple[int, ...]) -> float:
        """How many times finer than this the delivered grid is expected to be."""
        pairs = zip(self.expected(), points, self.varying, strict=True)
        return self.ratio * max((a / b for a, b, varying in pairs if varying), default=1.0)

    def _expected(self, most: float) -> tuple[int, ...]:
        pairs = zip(self._wanted(most), self.multiples, strict=True)
        return tuple(math.ceil(wanted / multiple) * multiple for wanted, multiple in pairs)

    def _wanted(self, most: float) -> list[float]:
        return [
            max(_FEWEST_VARYING, min(by_model, most), by_data) if varying else FEWEST_CELLS
            for varying, by_model, by_data in zip(
                self.varying, self._by_model, self._by_data, strict=True
            )
        ]

    @cached_property
    def multiples(self) -> list[int]:
        """Of the cells along each axis, which puts straight edges on their faces."""
        cells = self.problem.points or self._wanted(_MOST_BY_RATES[self.problem.dimensions])
        return [face_multiple(self.survey, axis, count) for axis, count in enumerate(cells)]

    @cached_property
    def _by_model(self) -> list[float]:
        return [
            min(max(self._by_rates(axis), self._by_edges(axis), self._by_releases(axis)), 1e9)
            if varying
            else 0.0
            for axis, varying in enumerate(self.varying)
        ]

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
        barriers = [expr for one in problem.barriers for expr in (one.along, one.permeability)]
        return [*problem.initial, *filter(None, given), *barriers, *problem.roots]

    def _is_uniform(self, axis: int) -> bool:
        survey, sides = self.survey, (2 * axis, 2 * axis + 1)
        roots = self._sources()
        if self.problem.is_mixed:
            return True
        if self.problem.releases or any("xy"[axis] in depends_on(expr) for expr in roots):
            return False
        return all(
            not conditions[side].has_value and not survey.closed[index][side]
            for index, conditions in enumerate(self.problem.boundary)
            for side in sides
        )

    def _by_rates(self, axis: int) -> float:
        """Cells that the leading edge of an invasion needs."""
        problem, survey = self.problem, self.survey
        share = min(
            1.0,
            (problem.tolerance / (2 * _EDGE_ERROR[problem.dimensions] * survey.folds)) ** (1 / 8),
        )
        lengths = [
            math.sqrt(transports[axis].most_diffusivity / survey.growth_rate)
            for name, transports in zip(problem.variables, survey.transport, strict=True)
            if survey.growth_rate and (name in problem.infected or not problem.infected)
        ]
        kernels = filter(is_contact, walk(problem.equations))
        # The share of a kernel's width is measured likewise.
        lengths += [0.9 * kernel_for(problem, part).extent for part in kernels]
        spacing = share * max(lengths, default=0.0)
        return problem.lengths[axis] / spacing if spacing else 0.0

    def _by_edges(self, axis: int) -> float:
        """Cells that a front needs where it meets an edge, and that a sharp seed needs."""
        problem, survey, spacing = self.problem, self.survey, math.inf
        if not survey.edges:
            return 0.0
        share = (problem.tolerance / _CROSSING_ERROR[problem.dimensions]) ** (1 / 6)
        for name, initial, row in zip(
            problem.variables, problem.initial, survey.transport, strict=True
        ):
            if not (most := row[axis].most_diffusivity):
                continue
            least = max(row[axis].least_diffusivity, most / _MOST_CONTRAST**2)
            if survey.growth_rate and (name in problem.infected or not problem.infected):
                typical = most * (least / most) ** _SLOW_SHARE
                spacing = min(spacing, share * math.sqrt(typical / survey.growth_rate))
            if jumps_in(problem, initial):
                spread = math.sqrt(least * Schedule.of(problem).first_check)
                spacing = min(spacing, spread * (problem.tolerance / _STEP_ERROR) ** (1 / 4))
        return problem.lengths[axis] / spacing

    def _by_releases(self, axis: int) -> float:
        """Cells that resolve each at the first check."""
        problem = self.problem
        spreads = [self.survey.spread_of(release, axis) for release in problem.releases]
        share: float = (problem.tolerance / _RELEASE_ERROR) ** (1 / 8)
        return problem.lengths[axis] / (share * min(filter(None, spreads), default=math.inf))

    @cached_property
    def _by_data(self) -> list[float]:
        edges, problem = self.survey.edges, self.problem
        across = _ACROSS[problem.dimensions] / edges.width if edges else 0.0
        return [
            max(self._by_features(axis), across * length) if self.varying[axis] else 0.0
            for axis, length in enumerate(problem.lengths)
        ]

    def _by_features(self, axis: int) -> float:
        """Cells that show every feature of the initial state and the landscape."""
        problem, wanted = self.problem, 0.0
        lines_only = [problem.mask, *(barrier.along for barrier in problem.barriers)]
        located = self.survey.located_jumps
        for expr in walk(self._sources(), stop=lambda part: "state" not in depends_on(part)):
            needs = depends_on(expr)
            if "state" in needs or "xy"[axis] not in needs or expr in lines_only:
                continue
            if is_stepped(problem, expr) and jumps_in(problem, expr) <= located:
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
        if problem.mask is not None:  # What lies under it is never read.
            covered = value_at(problem, problem.mask, x[np.newaxis], y[:, np.newaxis]) > 0
            found = np.where(covered, np.nan, found)
        found = np.broadcast_to(np.where(np.isfinite(found), found, np.nan), (len(y), len(x)))
        return np.asarray(found.T if axis else found)

    return values


def _lines(problem: Problem, expr: Expr, axis: int) -> Reals:
    """Fine samples along the axis, on a few lines that include the most varied and the roughest."""
    across = np.zeros(1)
    if problem.dimensions == 2:
        across, places = (Axis(*problem.extent[n], _SURVEY).centres for n in (1 - axis, axis))
        survey = _along(problem, expr, axis, across)(places)
        spans = np.fmax.reduce(survey, axis=1) - np.fmin.reduce(survey, axis=1)
        marks = np.nan_to_num([spans, np.fmax.reduce(abs(np.diff(survey, 4)), axis=1)])
        across = across[[*(mark.argmax() for mark in marks), 75, 263, 423]]
    places = Axis(*problem.extent[axis], _SCAN[problem.dimensions]).centres
    return _along(problem, expr, axis, across)(places)


def _smooth_cells(lines: Reals, tolerance: float) -> float:
    samples, scale = lines.shape[1], float(np.nanmax(abs(lines), initial=0))
    stride = samples / _FEWEST_VARYING
    while stride > 4 and roughness(lines, int(stride)) > min(tolerance, 0.01) * scale:
        stride /= 1.25
    return float(samples / stride)


def _features(lines: Reals) -> float:
    """Two cells between any two jumps, within reason."""
    steps = abs(np.diff(lines))
    span = np.fmax.reduce(lines, axis=None) - np.fmin.reduce(lines, axis=None)
    gaps = [np.diff(np.flatnonzero(line > 0.05 * span)) for line in steps]
    narrowest = min((gap[gap > 1].min(initial=1 << 30) for gap in gaps), default=1 << 30)
    return float(2 * lines.shape[1] / max(narrowest, 16))
