"""How large a run on a given grid would be, worked out before anything is allocated."""

import math
from dataclasses import dataclass
from functools import lru_cache

from solver.errors import LimitError
from solver.model.expression import walk
from solver.simulate.convergence.forecast import likely_steps
from solver.simulate.discretize.contact import contact_bytes
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.own_rings import has_long_tail, ring_bytes
from solver.simulate.discretize.plan import Plan
from solver.simulate.discretize.scheme import plan_on
from solver.simulate.grid import Grid
from solver.simulate.problem.formulas import most_alive
from solver.simulate.problem.kernels import kernel_for
from solver.simulate.problem.lags import lag_range
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.size import (
    RUNS_PROMISED,
    grid_field,
    output_bytes,
    run_bytes,
    series_values,
)
from solver.simulate.steppers.contract import DEGREE, REGISTERS
from solver.simulate.survey.survey import Survey

_CELLS_LIMIT_ARRAYS = 80
"""The limit on cells is meant for models of up to this many arrays; larger ones get fewer."""
_SERIES_MEMORY = 120
"""Bytes for each number of a probe, as an array, as Python's floats and as text."""


@dataclass(frozen=True)
class Size:
    cells: int
    memory_bytes: int
    output_bytes: int
    run_bytes: int
    """What one run leaves in the workspace."""
    checkpoint_bytes: int

    @property
    def scratch_bytes(self) -> int:
        return RUNS_PROMISED * self.run_bytes + self.checkpoint_bytes


def require_within_limits(survey: Survey, points: tuple[int, ...]) -> Size:
    """All but `scratch_bytes`, which the runs share."""
    problem, cells = survey.problem, math.prod(points)
    limits, where = problem.limits, grid_field(problem)
    if cells > limits.cells:
        raise LimitError("cells", limits.cells, f"The grid has {cells:,} cells", where)
    output = output_bytes(problem, cells)
    grid = survey.grid(points)
    plan = plan_on(survey, grid)
    # Landscapes are worked out before the registers are touched.
    arrays = len(plan.slots) + max(REGISTERS * len(plan.names), _landscape_arrays(plan))
    if (weighted := cells * arrays // _CELLS_LIMIT_ARRAYS) > limits.cells:
        excess = f"With {arrays:,} arrays, {cells:,} cells count as {weighted:,}"
        raise LimitError("cells", limits.cells, excess, where)
    step, _ = likely_steps(survey, grid, survey.step_tolerance)
    longest = min(
        max((lag_range(problem, part.operand)[1] for part in plan.lagged), default=0.0),
        problem.t_end,
    )
    past = int(8 * cells * len(plan.stored) * (DEGREE + 1) * (2 + longest / step))
    if past > limits.history_bytes:
        excess = f"On {cells:,} cells the delays need about {past:,} bytes"
        raise LimitError("history_bytes", limits.history_bytes, excess, where)
    require_small_kernels(problem, plan, grid, survey.step_tolerance)
    array = 8 * Layout(grid, plan.ghosts).stride
    return Size(
        cells=cells,
        memory_bytes=array * arrays + past + _SERIES_MEMORY * series_values(problem),
        output_bytes=output,
        run_bytes=run_bytes(problem, cells),
        checkpoint_bytes=array * (2 * len(plan.names) + 1) + past,
    )


@lru_cache(maxsize=64)
def _landscape_arrays(plan: Plan) -> int:
    return max((most_alive(walk([part])) for part in plan.fixed), default=0)


def require_small_kernels(problem: Problem, plan: Plan, grid: Grid, step_tolerance: float) -> None:
    axes = grid.axes * (1 + problem.is_radial)
    masked = bool(problem.mask or problem.barriers or problem.is_radial)
    sizes = [
        ring_bytes(kernel, axes[0])
        if problem.is_radial and has_long_tail(kernel, axes[0])
        else contact_bytes(kernel, axes, step_tolerance, masked)
        for kernel in (kernel_for(problem, part) for part in plan.contacts)
    ]
    # They are made one at a time, and each keeps at most a quarter of what that took.
    size = (3 * max(sizes, default=0) + sum(sizes)) / 4
    if size > (allowed := problem.limits.setup_bytes):
        excess = f"Contact kernels that are so many cells wide take {size:,.0f} bytes"
        raise LimitError("setup_bytes", allowed, excess, grid_field(problem))
