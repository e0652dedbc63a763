"""Reading values between cell centres, from nearby cells only, so that zeros stay zeros.

This is Lagrange's interpolation: the weight of node n is the product over the other nodes m of
(x - m)/(n - m), as in SymPy's `interpolating_poly`.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from solver.arrays import Complexes, Flags, Integers, Reals
from solver.simulate.grid import Axis, Grid

WIDTH = 8
"""Cells that a value is read from, which matches the order of the stencils."""
_ON_CENTRE = 1e-11
"""In cells. A place this near a centre is that centre but for round-off, and reads it alone."""


def lagrange_weights(offsets: Reals, width: int) -> Reals:
    """For each offset, the weights of the values at 0, 1, ... width - 1."""
    gaps = offsets - np.arange(width)[:, np.newaxis]
    before, after = np.ones((2, width, len(offsets)))
    np.cumprod(gaps[:-1], axis=0, out=before[1:])
    np.cumprod(gaps[:0:-1], axis=0, out=after[-2::-1])
    scales = [
        (-1) ** (width - 1 - n) * math.factorial(n) * math.factorial(width - 1 - n)
        for n in range(width)
    ]
    return np.asarray((before * after).T / scales)


def neighbours(
    axis: Axis, places: Reals, width: int = WIDTH, lean: int = 0
) -> tuple[Integers, Reals]:
    """The cells that give the value at each place, and their weights.

    With `lean` -1 or 1, half as many cells are used, all on that side.
    """
    index = (places - axis.lower) / axis.spacing - 0.5
    nearest = np.rint(index)
    index = np.where(abs(index - nearest) < _ON_CENTRE, nearest, index)
    width = min(width // (1 + abs(lean)), axis.cells if "open" in axis.ends else width)
    first = np.floor(index + 1 + (lean - 1) * width / 2).astype(np.int64)
    if axis.ends[0] == "open":
        first = np.maximum(first, 0)
    if axis.ends[1] == "open":
        first = np.minimum(first, axis.cells - width)
    cells = axis.fold(first[:, np.newaxis] + np.arange(width))
    return cells, lagrange_weights(index - first, width)


def reading_matrix(axis: Axis, places: Reals, width: int = WIDTH) -> Any:
    return _matrix(*neighbours(axis, places, width), axis.cells)


def nearby_reading(axis: Axis, places: Reals, width: int) -> tuple[Integers, Any]:
    """The cells that are needed, in rising order, and the matrix that reads from those alone."""
    cells, weights = neighbours(axis, places, width)
    used = np.zeros(axis.cells, bool)
    used[cells] = True
    needed = np.flatnonzero(used)
    renumbered = cells if len(needed) == axis.cells else np.searchsorted(needed, cells)
    return needed, _matrix(renumbered, weights, len(needed))


def _matrix(cells: Integers, weights: Reals, columns: int) -> Any:
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    return sparse.csr_array((weights.ravel(), cells.ravel(), starts), (len(cells), columns))


def plane_matrix(grid: Grid, x: tuple[Integers, Reals], y: tuple[Integers, Reals]) -> Any:
    """Reads single places on a plane, from their `neighbours` along each axis."""
    (columns, along_x), (rows, along_y) = x, y
    cells = rows[:, :, np.newaxis] * grid.axes[0].cells + columns[:, np.newaxis]
    weights = along_y[:, :, np.newaxis] * along_x[:, np.newaxis]
    flat = (len(cells), rows.shape[1] * columns.shape[1])
    return _matrix(cells.reshape(flat), weights.reshape(flat), grid.cells)


def apply_along(matrix: Any, values: Reals, axis: int) -> Reals:
    """Apply a matrix along x (0) or y (1) of arrays indexed [..., y, x]."""
    moved = np.moveaxis(values, -1 - axis, 0)
    found = matrix @ moved.reshape(len(moved), -1)
    return np.asarray(np.moveaxis(found.reshape(-1, *moved.shape[1:]), 0, -1 - axis))


def roughness(lines: Reals, stride: int = 1) -> float:
    """About the error of interpolating midway between samples that are `stride` apart.

    For eight points that is 35/32768, or a thousandth, of their eighth difference.
    """
    for _ in range(8):
        lines = lines[..., stride:] - lines[..., :-stride]
    return 1e-3 * float(np.nanmax(abs(lines), initial=0.0))


class Reader:
    """Reads arrays on a grid at other places. Beside masked ground it uses fewer cells."""

    def __init__(
        self,
        grid: Grid,
        open_cells: Flags | None,
        places: list[Reals],
        mesh: bool,
        leans: tuple[int, ...] = (0, 0),
        width: int = WIDTH,
    ) -> None:
        """`places` has coordinates for each axis: of a mesh, or else of single points."""
        self._grid, self._places, self._mesh = grid, places, mesh
        self._open, self._leans = open_cells, leans
        self._wide = self._matrices(width)
        if open_cells is not None:
            self._narrow = self._matrices(2)
            closed = (~open_cells).astype(float)
            self._touches = self._apply([abs(matrix) for matrix in self._wide], closed) > 0
            share = self._apply(self._narrow, 1 - closed)
            self._share = np.where(share > 1e-9, share, np.nan)

    def __call__(self, values: Reals) -> Reals:
        """NaN where no open cell is near."""
        if self._open is None:
            return self._apply(self._wide, values)
        values = np.where(self._open, values, 0.0)
        near = self._apply(self._narrow, values) / self._share
        return np.where(self._touches, near, self._apply(self._wide, values))

    @property
    def places(self) -> Complexes:
        """As x + iy, in the shape of what is read. A line lies at y = 1/2."""
        x, y = (*self._places, np.full(1, 0.5))[:2]
        return np.asarray(x + 1j * (y[:, np.newaxis] if self._mesh else y))

    def reaches(self, cells: Flags) -> Flags:
        """Whether the wide formula at each place spans one of these cells."""
        spans = [matrix.copy() for matrix in self._wide]
        for matrix in spans:
            matrix.data[:] = 1
        return self._apply(spans, cells.astype(float)) > 0

    def _matrices(self, width: int) -> list[Any]:
        axes = self._grid.axes if width == WIDTH else [mirrored(axis) for axis in self._grid.axes]
        leans = self._leans if width == WIDTH else (0, 0)
        found = [
            neighbours(axis, at, width, lean)
            for axis, at, lean in zip(axes, self._places, leans, strict=False)
        ]
        if self._mesh or len(axes) == 1:
            return [_matrix(*pair, axis.cells) for pair, axis in zip(found, axes, strict=True)]
        return [plane_matrix(self._grid, *found)]

    def _apply(self, matrices: list[Any], values: Reals) -> Reals:
        if not self._mesh:
            flat = values.reshape(-1, self._grid.cells)
            return np.asarray(matrices[0] @ flat.T).T.reshape(*values.shape[:-2], -1)
        for axis in reversed(range(len(matrices))):
            values = apply_along(matrices[axis], values, axis)
        return values


def mirrored(axis: Axis) -> Axis:
    return axis if axis.periodic else Axis(axis.lower, axis.upper, axis.cells, ("mirror",) * 2)
