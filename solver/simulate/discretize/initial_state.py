"""Putting an initial state on a grid, so that it keeps its total whatever its edges are."""

import numpy as np

from solver.arrays import Complexes, Flags, Reals
from solver.model.expression import Expr, walk
from solver.simulate.discretize.cell_averages import cell_means, finely
from solver.simulate.discretize.cut_cells.pieces import Frame, Pieces
from solver.simulate.grid import Grid
from solver.simulate.interpolation import (
    apply_along,
    mirrored,
    neighbours,
    plane_matrix,
    reading_matrix,
)
from solver.simulate.problem.contours import at_places
from solver.simulate.problem.edges import find_edges, jumps_in, source_of
from solver.simulate.problem.formulas import at_centres, is_rough
from solver.simulate.problem.geometry import places_in, shapely
from solver.simulate.problem.problem import Problem

_MOMENTS = 4
"""Cells that each sample is spread over. Their weights are exact for cubics."""
_TRIANGLE = np.array([[4, 1, 1], [1, 4, 1], [1, 1, 4]]) / 6
"""Three places of equal weight that integrate quadratics over a triangle."""


def on_grid(problem: Problem, expr: Expr, grid: Grid, diffuses: bool, closed: Flags) -> Reals:
    """Nothing is spread across the `closed` cells, which are masked or hold an edge."""
    edges, jumps = find_edges(problem), jumps_in(problem, expr)
    exact = at_centres(problem, expr, grid)
    arrays = [problem.data[part] for part in walk([expr]) if part in problem.data]
    as_given = problem.points and any(data.cells == grid.shape[::-1] for data in arrays)
    if as_given or not is_rough(problem, expr) or (edges and jumps and jumps <= edges.jumps):
        return exact
    # What stays in place keeps its own value at each node, unless it was given as cell means.
    local = cell_means(problem, expr, grid) if jumps and (diffuses or arrays) else exact
    if not closed.any():
        return _projected(problem, expr, grid) if diffuses else local
    spread = _projected(problem, expr, grid) if diffuses and not (arrays and jumps) else local
    return np.where(_widened(closed, 1), exact, np.where(_widened(closed, 3), local, spread))


def _widened(cells: Flags, reach: int) -> Flags:
    for axis in (0, 1):
        cells = np.any([np.roll(cells, n, axis) for n in range(-reach, reach + 1)], axis=0)
    return cells


def _projected(problem: Problem, expr: Expr, grid: Grid) -> Reals:
    """Values with the same mass, centre, spread and skew as a rough state, near every cell.

    Diffusion forgets all else, so the run keeps a high order. Fine samples are spread to cells
    with the Lagrange weights that would read them there, as particle-mesh codes such as torch-pme
    spread charges. Cells that a known edge cuts are sampled piece by piece.
    """
    values, fine = finely(problem, expr, grid)
    least, from_pieces = np.nanmin(values), np.zeros(())
    values = values - least
    axes = [mirrored(axis) for axis in grid.axes]
    source = source_of(problem, expr) if min(values.shape) > 1 and expr.kind != "data" else None
    if source and len(source.lines):
        pieces = Pieces(Frame.of(grid), source.lines, np.zeros(grid.shape, bool))
        places, areas = _quadrature(pieces)
        masses = areas * (at_places(problem, expr, places) - least)
        x, y = (
            neighbours(axes[0], places.real, _MOMENTS),
            neighbours(axes[1], places.imag, _MOMENTS),
        )
        from_pieces = (masses @ plane_matrix(grid, x, y)).reshape(grid.shape)
        rows, columns = grid.shape
        blocks = values.reshape(rows, -1, columns, values.shape[1] // columns)
        values = (blocks * ~pieces.touched.reshape(rows, 1, columns, 1)).reshape(values.shape)
    for index, (axis, parts) in enumerate(zip(axes, fine.axes, strict=True)):
        if values.shape[-1 - index] > axis.cells:
            spread = reading_matrix(axis, parts.centres, _MOMENTS).T
            values = apply_along(spread, values, index) * axis.cells / parts.cells
    return np.broadcast_to(least + values + from_pieces, grid.shape)


def _quadrature(pieces: Pieces) -> tuple[Complexes, Reals]:
    """Places on the ground, and their weights in cells."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(pieces.polygons))
    corners = places_in(triangles)[0].reshape(-1, 4)[:, :3]
    places = pieces.frame.on_ground(corners @ _TRIANGLE).ravel()
    return places, np.repeat(shapely.area(triangles) / 3, 3)
