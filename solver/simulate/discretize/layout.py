"""How arrays on a grid lie in memory. docs/generated-code.md has a picture."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from solver.arrays import Flags, Integers, Reals
from solver.simulate.grid import Grid


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


BLOCK = 32
"""Generated code works on whole multiples of this many cells: four vectors, which hide latency."""
ROWS_TOGETHER = 4
"""On a plane, so many rows make whole blocks. That pads a row far less than whole blocks would."""


class Layout:
    """An array holds the grid with ghost cells around it, padded to whole vectors.

    A pass runs over an array from end to end. What it leaves in the padding is never read by a
    cell that counts.
    """

    def __init__(
        self,
        grid: Grid,
        ghosts: tuple[int, int],
        open_cells: Flags | None = None,
        breaks: Sequence[Flags] = (),
    ) -> None:
        """`breaks` has, for each axis, the cells that a closed barrier lies just before."""
        self._breaks = breaks
        self.grid, self.ghosts, self.open_cells = grid, ghosts, open_cells
        rows, columns = grid.shape
        flat = len(grid.axes) == 1
        self.pitch = _round_up(columns + 2 * ghosts[0], BLOCK if flat else BLOCK // ROWS_TOGETHER)
        self.rows = 1 if flat else _round_up(rows + 2 * ghosts[1], ROWS_TOGETHER)
        self.size = self.rows * self.pitch
        # Arrays a power of two apart would all compete for the same few cache lines.
        self.stride = _round_up(self.size, 16) + 8 * 9
        self.interior = (slice(ghosts[1], ghosts[1] + rows), slice(ghosts[0], ghosts[0] + columns))

    @cached_property
    def inside(self) -> Flags:
        """The cells that count: all but those on masked ground."""
        return np.ones(self.grid.shape, bool) if self.open_cells is None else self.open_cells

    def allocate(self, *shape: int) -> Reals:
        """Zeroed arrays, aligned to cache lines, with room around them for stencils to overrun."""
        margin = _round_up((self.ghosts[1] + 1) * self.pitch, 8)
        size = math.prod(shape) * self.stride
        memory = np.zeros(size + 2 * margin + 8)
        first = margin + (-memory.ctypes.data // 8) % 8
        return memory[first : first + size].reshape(*shape, self.stride)

    def padded(self, arrays: Reals) -> Reals:
        """A view of arrays as rows and columns."""
        return arrays[..., : self.size].reshape(*arrays.shape[:-1], self.rows, self.pitch)

    def inner(self, arrays: Reals) -> Reals:
        """A view of the grid's own cells."""
        return self.padded(arrays)[..., self.interior[0], self.interior[1]]

    @cached_property
    def _sources(self) -> tuple[Integers, Integers]:
        x = self.grid.axes[0].fold(np.arange(self.pitch) - self.ghosts[0])
        if len(self.grid.axes) == 1:
            return np.zeros(1, np.int64), x
        return self.grid.axes[1].fold(np.arange(self.rows) - self.ghosts[1]), x

    def extend(self, values: Any) -> Reals:
        """Values on the grid, wrapped or mirrored into the padding."""
        rows, columns = self._sources
        full = np.broadcast_to(np.asarray(values, float), self.grid.shape)
        return np.asarray(full[rows][:, columns])

    def breaks(self, axis: int) -> Flags:
        """Indexed [line, cell] along an axis."""
        found = self._breaks[axis] if self._breaks else np.zeros(self.grid.shape, bool)
        return found.T if axis else found

    def unbroken_lines(self, axis: int) -> tuple[Integers, Integers, Integers]:
        """The stretches of open cells along an axis, as the arrays of `records.LINES`."""
        cells = np.arange(self.size).reshape(self.rows, self.pitch)[self.interior]
        cells, inside = (cells.T, self.inside.T) if axis else (cells, self.inside)
        periodic = axis < len(self.grid.axes) and self.grid.axes[axis].periodic
        begins = ~inside | ~np.roll(inside, 1, axis=1)
        begins |= self.breaks(axis)
        is_loop = periodic & ~begins.any(axis=1)
        if periodic:  # Begin each line at a break, so that no stretch is cut by the seam.
            order = (
                np.arange(cells.shape[1]) + begins.argmax(axis=1)[:, np.newaxis]
            ) % cells.shape[1]
            cells = np.take_along_axis(cells, order, 1)
            inside, begins = (np.take_along_axis(flags, order, 1) for flags in (inside, begins))
        begins[:, 0] = True
        bounds = np.append(np.flatnonzero(begins[inside]), inside.sum())
        wraps = np.repeat(is_loop, (inside & begins).sum(axis=1))
        return cells[inside], bounds, wraps.astype(np.int64)
