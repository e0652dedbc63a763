"""Putting a release on a grid, so that it adds just its count to the total."""

from collections.abc import Callable
from itertools import product

import numpy as np

from solver.arrays import Flags, Reals
from solver.simulate.discretize.cut_cells.cells import CutCells
from solver.simulate.discretize.cut_cells.reading import SidedReader
from solver.simulate.grid import Grid
from solver.simulate.interpolation import WIDTH, Reader, mirrored
from solver.simulate.problem.formulas import constant
from solver.simulate.problem.problem import Problem, Release


def released(
    problem: Problem, release: Release, grid: Grid, weights: Reals, cut: CutCells | None
) -> Reals:
    """A point goes to cells with the weights that would read them there.

    It then has the right moments, which are all that diffusion remembers (as in `initial_state`).
    """
    if release.spread or problem.is_mixed:
        return shown(problem, release, grid, weights)
    shares = _reading_weights(release, grid, weights != 0, cut)
    if not (np.isfinite(shares).all() and shares.any()):  # No node is near.
        return shown(problem, release, grid, weights)
    values = np.divide(shares, weights, out=np.zeros(grid.shape), where=shares != 0)
    return constant(problem, release.count) * values


def shown(problem: Problem, release: Release, grid: Grid, weights: Reals) -> Reals:
    """As the first frame has it: a point fills the nearest open cell."""
    squares = np.zeros(grid.shape)
    for axis, places, at in zip(grid.axes, grid.mesh, release.place, strict=False):
        gaps = abs(places - at)
        squares += (np.minimum(gaps, axis.length - gaps) if axis.periodic else gaps) ** 2
    squares = np.where(weights > 0, squares, np.inf)
    if release.spread or problem.is_mixed:
        shape = np.exp(-(squares - squares.min()) / (2 * (release.spread or 1.0) ** 2))
    else:
        shape = 1.0 * (np.arange(grid.cells) == squares.argmin()).reshape(grid.shape)
    return np.asarray(constant(problem, release.count) * shape / (shape * weights).sum())


def _reading_weights(release: Release, grid: Grid, inside: Flags, cut: CutCells | None) -> Reals:
    """Found by reading a unit in each cell nearby."""
    walled = Grid(tuple(map(mirrored, grid.axes)))
    plain = Reader(
        walled,
        None if cut or inside.all() else inside,
        [np.array([at]) for at in release.place],
        False,
    )
    read: Callable[[Reals], Reals] = SidedReader(cut, plain) if cut else plain
    nearby = [np.zeros(1, np.int64)] * 2
    for index, (axis, at) in enumerate(zip(grid.axes, release.place, strict=True)):
        middle = int((at - axis.lower) / axis.spacing)
        nearby[1 - index] = np.unique(axis.fold(middle + np.arange(-WIDTH, WIDTH + 1)))
    found, unit = np.zeros((2, *grid.shape))
    for cell in product(*nearby):
        unit[cell] = 1
        found[cell] = read(unit[np.newaxis]).item()
        unit[cell] = 0
    return np.asarray(found)
