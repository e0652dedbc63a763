"""Putting a release on a grid, so that it adds just its count to the total.

A point becomes values with its moments, which are all that diffusion remembers of it.
"""

from functools import reduce

import numpy as np

from solver.arrays import Flags, Reals
from solver.simulate.discretize.cut_cells.fits import powers
from solver.simulate.grid import Grid
from solver.simulate.interpolation import mirrored, reading_matrix
from solver.simulate.problem.contours import at_places
from solver.simulate.problem.edges import find_edges
from solver.simulate.problem.formulas import HAIR, at_centres, constant
from solver.simulate.problem.problem import Problem, Release

_BELL, _CLEAR = 1.5, 9
"""In cells: the narrowest Gaussian that is smooth to the stencils, and where it has died out."""
_DEGREE = 3
"""Of the moments that are kept beside an edge, whose fits are of that degree."""


def released(problem: Problem, release: Release, grid: Grid, weights: Reals) -> Reals:
    """`weights` are those of the cells in a total."""
    if release.spread or problem.is_mixed:
        return shown(problem, release, grid, weights)
    gaps = [gap / axis.spacing for gap, axis in zip(_gaps(release, grid), grid.axes, strict=True)]
    near = np.broadcast_to(sum(gap**2 for gap in gaps) < _CLEAR**2, grid.shape)
    reached = near & (weights != 0) & _same_side(problem, release, grid)
    at_centre = problem.is_radial and release.place[0] < _CLEAR * grid.axes[0].spacing
    if (reached == near).all() and not at_centre:
        along = [
            reading_matrix(mirrored(axis), np.array([at])).toarray()[0]
            for axis, at in zip(grid.axes, release.place, strict=True)
        ]
        shares = reduce(np.outer, along[::-1]).reshape(grid.shape)
        unit = np.divide(shares, weights, out=np.zeros(grid.shape), where=shares != 0)
    elif reached.any():
        unit = _smoothly(gaps, reached, weights, problem.is_radial and not release.place[0])
    else:
        return shown(problem, release, grid, weights)
    return np.asarray(constant(problem, release.count) * unit)


def shown(problem: Problem, release: Release, grid: Grid, weights: Reals) -> Reals:
    """As the first frame has it: a point fills the nearest open cell."""
    squares = np.where(weights > 0, squared_distances(release, grid), np.inf)
    if release.spread or problem.is_mixed:
        shape = np.exp(-(squares - squares.min()) / (2 * (release.spread or 1.0) ** 2))
    else:
        shape = 1.0 * (np.arange(grid.cells) == squares.argmin()).reshape(grid.shape)
    return np.asarray(constant(problem, release.count) * shape / (shape * weights).sum())


def squared_distances(release: Release, grid: Grid) -> Reals:
    return sum((gap**2 for gap in _gaps(release, grid)), np.zeros(grid.shape))


def _gaps(release: Release, grid: Grid) -> list[Reals]:
    """From it to the centres along each axis, the short way round a loop."""
    found = []
    for axis, places, at in zip(grid.axes, grid.mesh, release.place, strict=False):
        gap = places - at
        found.append(gap - axis.periodic * axis.length * np.rint(gap / axis.length))
    return found


def _same_side(problem: Problem, release: Release, grid: Grid) -> Flags:
    """Of every edge that is located."""
    found, edges = np.ones(grid.shape, bool), find_edges(problem)
    place = np.array([complex(*release.place) + HAIR * grid.axes[0].spacing])
    for side, _ in edges.sides if edges else ():
        found &= at_centres(problem, side, grid) == at_places(problem, side, place)[0]
    return found


def _smoothly(gaps: list[Reals], reached: Flags, weights: Reals, is_even: bool) -> Reals:
    """A Gaussian times the polynomial that gives it the moments of a point.

    Beside an edge, and at the centre of a disc, the scheme is accurate only on what is smooth.
    """
    x, y = (
        np.broadcast_to(gap / _BELL, reached.shape)[reached] for gap in [*gaps, np.zeros(1)][:2]
    )
    along_x, along_y = powers(_DEGREE, len(gaps))
    terms = x[:, np.newaxis] ** (along_x * (1 + is_even)) * y[:, np.newaxis] ** along_y
    shapes = terms * np.exp(-(x**2 + y**2) / 2)[:, np.newaxis]
    moments = (terms.T * weights[reached]) @ shapes
    values = shapes @ np.linalg.lstsq(moments, np.eye(len(moments))[0], rcond=1e-9)[0]
    found = np.zeros(reached.shape)
    found[reached] = values / (values @ weights[reached])
    return found
