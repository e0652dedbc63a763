"""Figures for each frame: probes and totals."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Reals
from solver.simulate.convergence.error import probe_reader
from solver.simulate.convergence.solution import Solution
from solver.simulate.problem.formulas import value_at

# The midpoint rule misses h^2*(f'(b) - f'(a))/24 (Euler and Maclaurin). A parabola through the
# three cells at a wall gives h*f'(a) = -2*f_0 + 3*f_1 - f_2, and so these weights.
_WALL_WEIGHTS = np.array([26, 21, 25]) / 24


@dataclass(frozen=True)
class Series:
    probes: Reals
    """Indexed [probe, field, frame]."""
    totals: Reals
    """Indexed [field, frame]."""


def measure_series(solution: Solution) -> Series:
    problem, run = solution.problem, solution.run
    reader = probe_reader(problem, run) if problem.probes else None
    along_x, along_y = (_weights(solution, axis) for axis in (0, 1))
    probes, totals = [], []
    for batch in run.samples.batches(solution.schedule.frames):
        # Undershoots stay in, since the scheme conserves the total with them.
        values = run.samples.read(batch)
        probes.append(reader(values) if reader else np.zeros((*values.shape[:2], 0)))
        if run.open_cells is not None:
            values[..., ~run.open_cells] = 0
        if run.cut:
            values *= run.cut.weights
        totals.append((values @ along_x) @ along_y)
    at_probes = np.concatenate(probes).T
    for index, (x, y) in enumerate(problem.probes):
        place = np.full((1, 1), x), np.full((1, 1), y)
        for field, initial in enumerate(problem.initial):
            exact = np.ravel(value_at(problem, initial, *place))[0]
            at_probes[index, field, 0] = exact if np.isfinite(exact) else at_probes[index, field, 0]
    floors = solution.floors[:, np.newaxis]
    return Series(np.maximum(at_probes, floors), np.maximum(np.concatenate(totals).T, floors))


def _weights(solution: Solution, index: int) -> Reals:
    """Plain sums at closed walls, where they are what the scheme conserves."""
    grid = solution.run.grid
    if index == len(grid.axes):
        return np.ones(1)
    weights = np.full(grid.axes[index].cells, grid.axes[index].spacing)
    for side, view in ((2 * index, weights), (2 * index + 1, weights[::-1])):
        conserving = any(
            sides[side].type in ("no-flux", "periodic") for sides in solution.problem.boundary
        )
        if not conserving and _is_clear(solution, side):
            view[:3] *= _WALL_WEIGHTS
    return weights


def _is_clear(solution: Solution, side: int) -> bool:
    """Whether the cells along a wall are all whole."""
    run = solution.run
    rough = np.zeros(run.grid.shape, bool) if run.open_cells is None else ~run.open_cells
    if run.cut:
        rough |= run.cut.mixed.reshape(rough.shape)
    return not np.moveaxis(rough, -1 - side // 2, 0)[:: -1 if side % 2 else 1][:3].any()
