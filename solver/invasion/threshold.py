"""The growth rate, R0 and the eigenfunction, to the tolerance."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from solver.arrays import Reals
from solver.invasion.figures import LEAST_R0, reproduction_number
from solver.invasion.growth import Growth
from solver.invasion.linearised import SHARE
from solver.invasion.on_grid import OnGrid
from solver.invasion.period_map import PeriodMap
from solver.invasion.refinement import Refined, Refiner, Trial
from solver.invasion.seasons import season_times
from solver.invasion.steady import Steady
from solver.model.expression import walk
from solver.simulate.discretize.cut_cells.reading import SidedReader
from solver.simulate.interpolation import Reader

_NEAR_THRESHOLD = 0.1
"""A growth rate near zero is measured against the one that an R0 of 1 plus this would bring."""


def find_threshold(growth: Growth, refiner: Refiner, share: float) -> Refined:
    """Its figures are `growth_rate`, `frequency`, `r0` if there is one, and `shape_error`. Its
    arrays are `fields`, indexed [time, variable, y, x], and their `means` over the domain."""
    return refiner.refine(growth.survey, partial(_solve, growth), share)


def _solve(growth: Growth, trial: Trial, last: Trial | None) -> Trial:
    linear = growth.linear
    with growth.on_grid(trial) as solver:
        on, mode = solver.on, solver.mode()
        course = solver.course(mode.rate, season_times(linear.period))
        fields = np.full((*course.shape[:2], *on.system.grid.shape), np.nan)
        fields[..., on.system.layout.inside] = course
        figures = {"growth_rate": mode.rate, "frequency": mode.frequency}
        figures["shape_error"] = _distance(growth, on, fields, last) if last else 1.0
        scales = {"growth_rate": max(abs(mode.rate), _NEAR_THRESHOLD * linear.rate)}
        if linear.no_r0 is None and linear.is_cooperative:
            figures["r0"] = r0 = _r0(solver, mode.rate, last.figures["r0"] if last else None)
            if r0 < math.inf:
                scales["r0"] = max(r0, LEAST_R0)
            if mode.rate and 0 < r0 < math.inf and abs(math.log(r0)) > 1e3 * trial.step_tolerance:
                per_fold = abs(mode.rate / math.log(r0))
                scales["growth_rate"] = max(abs(mode.rate), _NEAR_THRESHOLD * per_fold)
        means = np.nansum(fields * on.system.weights(), axis=(2, 3)) / linear.problem.measure
        arrays = {"fields": fields, "means": means}
        return replace(trial, figures=figures, scales=scales, work=on.work, arrays=arrays)


def _r0(solver: Steady | PeriodMap, rate: float, guess: float | None) -> float:
    on = solver.on
    if SHARE not in walk(on.linear.problem.equations):
        return 0.0 if rate < 0 else math.inf
    if isinstance(solver, Steady):
        return reproduction_number(solver.sign_of_growth, guess, on.tolerance)
    return reproduction_number(
        lambda share: rate if share == 1 else solver.mode(share).rate, guess, on.tolerance
    )


def _distance(growth: Growth, on: OnGrid, fields: Reals, last: Trial) -> float:
    """From the eigenfunction on the grid before, relative to each class's largest value."""
    system, classes = on.system, len(growth.linear.classes)
    centres = [axis.centres for axis in growth.survey.grid(last.points).axes]
    reader = Reader(system.grid, None if system.cut else system.layout.open_cells, centres, True)
    fine = (SidedReader(system.cut, reader) if system.cut else reader)(fields[:, :classes])
    coarse = last.arrays["fields"][:, :classes]
    both = np.isfinite(fine + coarse)
    fine, coarse = np.where(both, fine, 0.0), np.where(both, coarse, 0.0)
    sizes = abs(fine).max(axis=(0, 2, 3), keepdims=True)
    fine, coarse = (one / np.maximum(sizes, 1e-9 * sizes.max()) for one in (fine, coarse))
    fitted = coarse * np.vdot(fine, coarse) / max(np.vdot(coarse, coarse), 1e-300)
    return float(abs(fine - fitted).max())
