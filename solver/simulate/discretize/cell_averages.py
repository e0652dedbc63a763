"""Putting formulas on a grid. Cell centres alone would misplace a jump by half a cell."""

from typing import Any

import numpy as np
from scipy import sparse

from solver.arrays import Flags, Reals
from solver.model.expression import ONE, Expr, walk
from solver.simulate.grid import Axis, Grid
from solver.simulate.interpolation import apply_along
from solver.simulate.problem.formulas import depends_on, is_jump, value_at
from solver.simulate.problem.problem import Problem

_SAMPLES = 1 << 21
"""Of a formula over the whole grid: 16 MB, and some hundredths of a second."""
_MOST_PARTS = 32
"""Along each axis of a cell. They place a jump to within 1/64 of the cell."""
_CLOSER_LOOKS, _CLOSER_SAMPLES = 128, 1 << 17
"""Jumps that are placed more closely, and the samples that they share: a thousand or more each."""


def finely(problem: Problem, expr: Expr, grid: Grid) -> tuple[Reals, Grid]:
    """Values on a grid whose cells are divided along the axes that the expression depends on."""
    varies = [name in depends_on(expr) for name in "xy"[: len(grid.axes)]]
    cells = int(np.prod(np.compress(varies, grid.points)))
    parts = 2 * int(np.clip((_SAMPLES / cells) ** (1 / max(1, sum(varies))), 2, _MOST_PARTS) // 2)
    fine = Grid(tuple(a.divided(parts if v else 1) for a, v in zip(grid.axes, varies, strict=True)))
    if expr in problem.data and (steps := problem.data[expr].steps) is not None:
        for index, axis in enumerate(fine.axes):
            steps = apply_along(_overlaps(axis.cells, steps.shape[-1 - index]), steps, index)
        return steps, fine
    values = np.atleast_2d(value_at(problem, expr, *fine.mesh))
    if sum(varies) == 1 and min(values.shape) == 1:
        values = _looked_at_closely(problem, expr, values, fine, varies.index(True))
    return values, fine


def _overlaps(cells: int, given: int) -> Any:
    """The matrix from the means of `given` equal cells to those of `cells`, on the same length."""
    faces = np.union1d(np.arange(cells + 1) * given, np.arange(given + 1) * cells)
    places = (faces[:-1] // given, faces[:-1] // cells)
    return sparse.csr_array((np.diff(faces) / given, places), (cells, given))


def _looked_at_closely(problem: Problem, expr: Expr, values: Reals, grid: Grid, axis: int) -> Reals:
    """Along a single axis it is cheap to replace the values beside the largest jumps by means."""
    line, cells = values.astype(float).ravel(), grid.axes[axis]
    if len(line) != cells.cells:
        return values
    with np.errstate(invalid="ignore"):
        bends = np.nan_to_num(abs(np.diff(np.pad(line, 1, mode="edge"), 2)))
    chosen = np.argpartition(-bends, min(_CLOSER_LOOKS, len(line) - 1))[:_CLOSER_LOOKS]
    chosen = chosen[bends[chosen] >= 0.01 * bends.max()]
    offsets = Axis(-cells.spacing / 2, cells.spacing / 2, _CLOSER_SAMPLES // len(chosen)).centres
    places = (cells.centres[chosen, np.newaxis] + offsets).ravel()
    mesh = (grid.mesh[0], places[:, np.newaxis]) if axis else (places[np.newaxis], grid.mesh[1])
    line[chosen] = value_at(problem, expr, *mesh).reshape(len(chosen), -1).mean(axis=1)
    return line.reshape(values.shape)


def _cell_means(values: Reals, grid: Grid) -> Reals:
    rows, columns = np.minimum(values.shape, grid.shape)
    means = values.reshape(rows, -1, columns, values.shape[1] // columns).mean(axis=(1, 3))
    return np.broadcast_to(means, grid.shape)


def cell_means(problem: Problem, expr: Expr, grid: Grid) -> Reals:
    return _cell_means(finely(problem, expr, grid)[0], grid)


def face_conductance(problem: Problem, diffusivity: Expr, grid: Grid, axis: int) -> Reals:
    """1/mean(1/D) from each centre to the next, which carries the right flux over a jump.

    For a jump on the face this is the harmonic mean of FiPy's harmonicCellToFaceVariable.py.
    """
    with np.errstate(divide="ignore"):
        resistance = _between_centres(problem, ONE / diffusivity, grid, axis)
        return np.asarray(_cell_means(1 / _means_along(resistance, grid, axis), grid))


def _between_centres(problem: Problem, expr: Expr, grid: Grid, axis: int) -> Reals:
    """Fine values, moved by half a cell along `axis` so that each cell's share spans a face."""
    values, fine = finely(problem, expr, grid)
    parts = fine.axes[axis]
    if values.shape[-1 - axis] < parts.cells:
        return values
    shift = parts.cells // grid.axes[axis].cells // 2
    return np.take(values, parts.fold(np.arange(parts.cells) + shift), -1 - axis)


def _means_along(values: Reals, grid: Grid, axis: int) -> Reals:
    moved = np.moveaxis(values, -1 - axis, -1)
    cells = min(moved.shape[-1], grid.axes[axis].cells)
    return np.asarray(
        np.moveaxis(moved.reshape(len(moved), cells, -1).mean(axis=-1), -1, -1 - axis)
    )


def jumps_at_faces(problem: Problem, expr: Expr, grid: Grid, axis: int) -> Flags:
    """Whether the expression jumps between each centre and the next."""
    found = np.zeros(grid.shape, bool)
    for part in walk([expr]):
        if is_jump(problem, part):
            values = _between_centres(problem, part, grid, axis)
            changes = np.diff(values, axis=-1 - axis, append=np.take(values, [-1], -1 - axis))
            found |= _cell_means((changes != 0).astype(float), grid) > 0
    return found
