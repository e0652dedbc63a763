"""Cutting a grid's cells along the edges."""

from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Complexes, Flags, Integers, Reals
from solver.heartbeat import heartbeat
from solver.simulate.grid import Grid
from solver.simulate.problem.geometry import as_lines, as_pairs, chords_of, places_in, shapely

ON_LINE = 1e-9
"""In cells. An edge this near a line of the grid is on it, but for round-off."""


class Frame(NamedTuple):
    """A grid as unit cells. A line is one row of them."""

    columns: int
    rows: int
    origin: complex
    spacing: complex
    wraps: tuple[bool, bool]
    dimensions: int

    @staticmethod
    def of(grid: Grid) -> "Frame":
        x, y = grid.axes[0], grid.axes[-1]
        flat = len(grid.axes) == 1
        origin = complex(x.lower, 0 if flat else y.lower)
        spacing = complex(x.spacing, 1 if flat else y.spacing)
        wraps = (x.periodic, y.periodic and not flat)
        return Frame(*grid.shape[::-1], origin, spacing, wraps, len(grid.axes))

    @property
    def size(self) -> int:
        return self.rows * self.columns

    def in_cells(self, places: Complexes) -> Complexes:
        moved = places - self.origin
        return np.asarray(moved.real / self.spacing.real + 1j * (moved.imag / self.spacing.imag))

    def stretched(self, steps: Complexes) -> Complexes:
        """From cells to the problem's own lengths."""
        return np.asarray(steps.real * self.spacing.real + 1j * steps.imag * self.spacing.imag)

    def on_ground(self, places: Complexes) -> Complexes:
        return np.asarray(self.origin + self.stretched(places))

    def centres(self, cells: Integers) -> Complexes:
        row, column = np.divmod(cells, self.columns)
        return np.asarray(column + 1j * row + (0.5 + 0.5j))

    def cell_at(self, places: Complexes) -> Integers:
        """-1 beyond a wall."""
        column, row = (np.floor(part).astype(np.int64) for part in (places.real, places.imag))
        column = column % self.columns if self.wraps[0] else column
        row = row % self.rows if self.wraps[1] else row
        within = (column >= 0) & (column < self.columns) & (row >= 0) & (row < self.rows)
        return np.where(within, row * self.columns + column, -1)

    def offsets(self, places: Complexes, cells: Integers) -> Complexes:
        """From the centres of these cells, the short way round a loop."""
        steps = places - self.centres(cells)
        if self.wraps[0]:
            steps = steps - self.columns * np.rint(steps.real / self.columns)
        if self.wraps[1]:
            steps = steps - 1j * self.rows * np.rint(steps.imag / self.rows)
        return steps


class Pieces:
    """The parts into which edges cut the cells that they touch, and the segments around each.

    A piece is numbered from `frame.size`, so that a cell that is whole keeps its own number.
    """

    def __init__(self, frame: Frame, lines: Any, also: Flags) -> None:
        """`also` marks cells that count as touched in any case."""
        self.frame = frame
        edges = lines_in_cells(frame, lines)
        self.touched = also.ravel() | touched_by(frame, edges)
        heartbeat()
        linework = shapely.union_all(np.concatenate([edges, _outlines(frame, self.touched)]))
        polygons = shapely.get_parts(shapely.polygonize(shapely.get_parts(linework)))
        inner, _ = places_in(shapely.point_on_surface(polygons))
        cells = frame._replace(wraps=(False, False)).cell_at(inner)
        real = (cells >= 0) & self.touched[cells]
        self.polygons = shapely.orient_polygons(polygons[real])
        self.inner: Complexes = inner[real]
        """A place inside each piece."""
        self.cells: Integers = cells[real]
        heartbeat()

        rings, ring_owner = shapely.get_rings(self.polygons, return_index=True)
        self.start, self.end, ring = chords_of(rings)
        self.left: Integers = frame.size + ring_owner[ring]
        """The piece that each segment runs round, anticlockwise."""
        self.right = self._beyond()
        """The piece or the whole cell on its other side, or -1 at a wall."""
        middle = (self.start + self.end) / 2
        on_grid = np.any(
            [abs(part - np.rint(part)) < ON_LINE for part in (middle.real, middle.imag)], 0
        )
        self.on_edge: Flags = ~on_grid | self.lie_on(edges, on_grid)

    def lie_on(self, lines: Any, among: Flags) -> Flags:
        """Whether each of some segments is part of these lines, which are in cells."""
        start, end, _ = chords_of(shapely.segmentize(lines, 4))
        (tried,) = np.nonzero(among)
        middle, found = (self.start[tried] + self.end[tried]) / 2, np.zeros(len(among), bool)
        corners = as_pairs(middle) - 3 * ON_LINE, as_pairs(middle) + 3 * ON_LINE
        tree = shapely.STRtree(shapely.linestrings(as_pairs(np.column_stack([start, end]))))
        segment, chord = tree.query(shapely.linestrings(np.stack(corners, axis=1)))
        course = (end - start)[chord]
        aside = abs(((middle[segment] - start[chord]) * course.conj()).imag)
        found[tried[segment[aside <= 3 * ON_LINE * abs(course)]]] = True
        return found

    def _beyond(self) -> Integers:
        frame, middle = self.frame, (self.start + self.end) / 2
        along = self.end - self.start
        neighbour = frame.cell_at(middle - 0.5j * along / abs(along))
        found = np.where((neighbour >= 0) & ~self.touched[neighbour], neighbour, -1)
        # Two pieces that meet share a segment exactly, except across the seam of a loop.
        for axis, (size, unit) in enumerate(((frame.columns, 1), (frame.rows, 1j))):
            if frame.wraps[axis]:
                place = (middle / unit).real
                on_seam = (abs(place) < ON_LINE) | (abs(place - size) < ON_LINE)
                middle = np.where(on_seam, np.round(middle - place * unit, 9), middle)
        order = np.argsort(middle)
        (twins,) = np.nonzero(middle[order[1:]] == middle[order[:-1]])
        one, other = order[twins], order[twins + 1]
        found[one], found[other] = self.left[other], self.left[one]
        return found


def lines_in_cells(frame: Frame, lines: Any) -> Any:
    """On a loop, those that reach its seam are repeated beyond the other end, to cut there too."""
    if not len(lines):
        return lines

    def moved(pairs: Reals) -> Reals:
        found = as_pairs(frame.in_cells(pairs[:, 0] + 1j * pairs[:, 1]))
        return np.where(abs(found - np.rint(found)) < ON_LINE, np.rint(found), found)

    lines = shapely.transform(lines, moved)
    for axis, size in enumerate((frame.columns, frame.rows)):
        if frame.wraps[axis]:
            bounds, period = shapely.bounds(lines), np.eye(2)[axis] * size
            low, high = lines[bounds[:, axis] <= 0], lines[bounds[:, 2 + axis] >= size]
            copies = [_shifted(low, period), _shifted(high, -period)]
            lines = np.concatenate([lines, *copies])
    return lines


def _shifted(lines: Any, step: Reals) -> Any:
    return shapely.transform(lines, lambda pairs: pairs + step)


def touched_by(frame: Frame, lines: Any) -> Flags:
    """Every cell that a line meets, if only at a corner, and a few that it passes closely."""
    touched = np.zeros(frame.size + 1, bool)
    start, end, _ = chords_of(shapely.segmentize(lines, 0.25))
    columns, rows = (
        (np.minimum(a, b) - ON_LINE, np.maximum(a, b) + ON_LINE)
        for a, b in ((start.real, end.real), (start.imag, end.imag))
    )
    for column in columns:
        for row in rows:
            touched[frame.cell_at(column + 1j * row)] = True
    return touched[:-1]


def _outlines(frame: Frame, cells: Flags) -> Any:
    """The faces of these cells, each once."""
    marked, ends = cells.reshape(frame.rows, frame.columns), []
    for padding, direction in ((((0, 0), (1, 1)), 1j), (((1, 1), (0, 0)), 1)):
        padded = np.pad(marked, padding)
        beside = padded[1:] | padded[:-1] if direction == 1 else padded[:, 1:] | padded[:, :-1]
        row, column = np.nonzero(beside)
        ends.append(np.column_stack([column + 1j * row, column + 1j * row + direction]))
    faces = np.concatenate(ends)
    return shapely.linestrings(as_pairs(faces)) if len(faces) else as_lines([])
