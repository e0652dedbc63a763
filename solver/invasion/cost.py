"""The grids that an invasion is sure to need, and what it is likely to take."""

import math
from dataclasses import dataclass, replace

from solver.errors import InputError, LimitError
from solver.invasion.question import Question
from solver.invasion.seasons import season_times
from solver.simulate.convergence.cost import require_within_limits
from solver.simulate.convergence.forecast import likely_steps
from solver.simulate.convergence.grids import RATIO, GridSequence
from solver.simulate.grid import FEWEST_CELLS
from solver.simulate.problem.size import grid_field, require_scratch
from solver.simulate.survey.survey import Survey

_AMPLE = 54
"""Cells along each side of a plane. A grid that fine is chosen for a front, which needs more."""
_MOST_FOLDS = 2e4
"""A run would overflow between the times at which it is rescaled."""
_SET_UP_SECONDS = 0.2
_SECONDS_PER_VALUE, _SECONDS_PER_EVALUATION = 2e-8, 1e-6
_SOLVES, _SOLVES_FOR_SPEEDS = 10, 25
"""Eigenvalues that are found, counted as if all were on the finest grid."""
_PERIODS, _PRODUCTS_PER_CELL = 12, 5
"""For one eigenvalue: runs through the seasons; or else products, for each cell along a side."""
_VECTORS = 40
_TRIALS_KEPT = 3
"""The fields of all grids take less than so many times those of the finest of the first three."""


@dataclass(frozen=True)
class Forecast:
    cells: int
    seconds: float
    memory_bytes: int
    field_bytes: int
    scratch_bytes: int
    totals: int
    """How many numbers they are."""


def first_grids(survey: Survey) -> list[tuple[int, ...]]:
    """The three that are always tried, since two can agree by chance."""
    grids, fixed = GridSequence(survey), survey.problem.points
    middle = grids.scaled(fixed, 1 / RATIO) if fixed else grids.first()
    if not fixed and len(middle) == 2 and min(middle) >= _AMPLE:
        middle = grids.scaled(middle, 1 / RATIO)
    coarse = grids.scaled(middle, 1 / RATIO)
    if fixed and any(n <= FEWEST_CELLS for n, v in zip(coarse, grids.varying, strict=True) if v):
        return [fixed, middle := grids.scaled(fixed, RATIO), grids.scaled(middle, RATIO)]
    return [coarse, middle, fixed or grids.scaled(middle, RATIO)]


def forecast(question: Question) -> Forecast:
    """Raises LimitError."""
    linear, limits = question.growing, question.problem.limits
    problem = replace(linear.problem, t_end=linear.period or 1 / linear.rate, memo={})
    survey = Survey(problem)
    if (folds := survey.growth_rate * problem.t_end) > _MOST_FOLDS:
        message = f"Infection may grow by {folds:.2g} e-folds in one period; check its units."
        raise InputError(message, "period")
    size = require_within_limits(survey, points := first_grids(survey)[-1])
    totals = len(season_times(linear.period)) * len(problem.variables)
    field_bytes = 8 * totals * max(size.cells, math.prod(question.problem.points or ()))
    if field_bytes > limits.output_bytes:
        excess = f"The fields on {size.cells:,} cells take {field_bytes:,} bytes"
        raise LimitError("output_bytes", limits.output_bytes, excess, grid_field(problem))
    require_scratch(problem, size.cells, _TRIALS_KEPT * field_bytes)
    evaluations = _PRODUCTS_PER_CELL * (max(points) if problem.dimensions == 2 else 100.0)
    if linear.period:
        per_time = likely_steps(survey, survey.grid(points), problem.tolerance / 1e3)[1]
        evaluations = _PERIODS * per_time * linear.period
    values = size.cells * len(problem.variables)
    each = _SECONDS_PER_EVALUATION + _SECONDS_PER_VALUE * values / (4 if linear.period else 1)
    solves = _SOLVES + _SOLVES_FOR_SPEEDS * problem.is_periodic(0)
    return Forecast(
        cells=size.cells,
        seconds=_SET_UP_SECONDS + solves * evaluations * each,
        memory_bytes=size.memory_bytes + 8 * _VECTORS * values + 2 * _TRIALS_KEPT * field_bytes,
        field_bytes=field_bytes,
        scratch_bytes=_TRIALS_KEPT * field_bytes,
        totals=totals,
    )
