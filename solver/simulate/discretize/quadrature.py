"""The weight of each cell in an integral over the domain."""

import math
from functools import cache

import numpy as np

from solver.arrays import Flags, Reals
from solver.simulate.discretize.cut_cells.cells import CutCells
from solver.simulate.discretize.stencils import REACH, STENCILS
from solver.simulate.grid import Axis, Grid
from solver.simulate.problem.problem import Problem

# The midpoint rule misses h^2*(f'(b) - f'(a))/24 (Euler and Maclaurin). A parabola through the
# three cells at a wall gives h*f'(a) = -2*f_0 + 3*f_1 - f_2, and so these weights.
_WALL_WEIGHTS = np.array([26, 21, 25]) / 24
_NEAR_CENTRE = 16
"""Cells whose weights differ from their radii. The difference falls tenfold with each."""


def cell_weights(
    problem: Problem, grid: Grid, open_cells: Flags | None, cut: CutCells | None
) -> Reals:
    """Indexed [y, x], and zero on masked ground."""
    found = np.ones(grid.shape) if cut is None else cut.weights.copy()
    rough = np.zeros(grid.shape, bool) if open_cells is None else ~open_cells
    found[rough] = 0
    if cut:
        rough = rough | cut.mixed.reshape(grid.shape)
    for index, axis in enumerate(grid.axes):
        along = _rings(axis) if problem.is_radial else np.full(axis.cells, axis.spacing)
        for side, view in ((2 * index, along), (2 * index + 1, along[::-1])):
            if _is_corrected(problem, side) and not from_side(rough, side)[:3].any():
                view[:3] *= _WALL_WEIGHTS
        found *= along[:, np.newaxis] if index else along
    return found


def from_side(cells: Flags, side: int) -> Flags:
    """A view whose first axis runs inward from this wall."""
    return np.moveaxis(cells, -1 - side // 2, 0)[:: -1 if side % 2 else 1]


def _is_corrected(problem: Problem, side: int) -> bool:
    """At straight closed walls the plain sum is what the scheme conserves."""
    if problem.is_radial:
        return bool(side or problem.extent[0][0])
    return not any(sides[side].type in ("no-flux", "periodic") for sides in problem.boundary)


def _rings(axis: Axis) -> Reals:
    radii = axis.centres.copy()
    if axis.lower == 0:
        radii[:_NEAR_CENTRE] += axis.spacing * _centre_corrections()[: axis.cells]
    return 2 * math.pi * axis.spacing * radii


@cache
def _centre_corrections() -> Reals:
    """In cells. With them the sum is what u'' + u'/r conserves on the grid, so of its order too."""
    cells = _NEAR_CENTRE + 3 * REACH
    units = np.pad(np.eye(cells), ((0, 0), (REACH, REACH)), "symmetric")
    first, second = (STENCILS[n].apply(units, 0)[:, REACH:-REACH] for n in ("first", "second"))
    radii = np.arange(cells) + 0.5
    rates = (second + first / radii)[: -2 * REACH]
    return np.asarray(np.linalg.lstsq(rates[:, :_NEAR_CENTRE], -rates @ radii, rcond=None)[0])
