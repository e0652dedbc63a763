"""The ground that each node stands for, and the faces between those control volumes.

A node owns the piece that holds it, and adopts the slivers beside it that hold no node. So no
volume is thin just because an edge clips a cell.
"""

from typing import NamedTuple

import numpy as np

from solver.arrays import Complexes, Flags, Integers
from solver.simulate.discretize.cut_cells.pieces import (
    ON_LINE,
    Frame,
    Pieces,
    lines_in_cells,
    touched_by,
)
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.stencils import REACH
from solver.simulate.problem.contours import at_places, slack_of
from solver.simulate.problem.edges import Edges
from solver.simulate.problem.formulas import HAIR
from solver.simulate.problem.geometry import as_pairs, shapely
from solver.simulate.problem.problem import Problem

_AROUND_CORNER = np.ravel(np.arange(-1.5, 2) + 1j * np.arange(-1.5, 2)[:, np.newaxis])
"""Steps to the cells in which centred formulas give way to the fits that know the corner."""
_LEAST_ROOM = {1: 3, 2: 2}
"""By dimensions. With fewer, a centred formula is of lower order than the fits."""


class Segments(NamedTuple):
    """Parts of faces, each with the node on its left and the node on its right."""

    start: Complexes
    end: Complexes
    left: Integers
    right: Integers
    """-1 at a wall."""
    on_edge: Flags
    barrier: Integers
    """Its number, or -1."""

    def where(self, chosen: Flags) -> "Segments":
        return Segments(*(column[chosen] for column in self))  # type: ignore[arg-type]


class Volumes:
    """Arrays of faces are indexed [line, face] for each axis: face f lies before cell f."""

    def __init__(
        self,
        problem: Problem,
        edges: Edges,
        layout: Layout,
        closed: tuple[bool, ...],
        tips: Complexes,
    ) -> None:
        """`closed` sides are treated as coasts. No centred formula is used near the `tips`."""
        self.frame = frame = Frame.of(layout.grid)
        self.inside, self._problem, self._sides = layout.inside.ravel(), problem, edges.sides
        rough = np.append(_beside_walls(frame, closed), False)
        rough[frame.cell_at(frame.in_cells(tips)[:, np.newaxis] + _AROUND_CORNER)] = True
        self.pieces = pieces = Pieces(frame, edges.lines, rough[:-1])
        self._tree = shapely.STRtree(pieces.polygons)
        self._barriers = np.full(len(pieces.start), -1)
        self.fenced = np.zeros(frame.size, bool)
        """The cells that a barrier touches."""
        for index, lines in enumerate(edges.barriers):
            lines = lines_in_cells(frame, lines)
            self._barriers[pieces.lie_on(lines, pieces.on_edge)] = index
            self.fenced |= touched_by(frame, lines)
        self.owner = self._owners()
        """For each cell that is whole and then each piece, its node or -1; and last, -1 again."""
        pairs = self._adjoining()
        self.linked = [self._linked(axis, pairs) for axis in range(frame.dimensions)]
        """Whether the nodes on either side of a face lie on one side of every edge."""
        self.oblique = pairs[:, ~self.beside(self.linked)[pairs[0]]]
        """Nodes with no such face, as in the tip of a wedge, each with one that it adjoins."""
        self.clear = [self._clear(axis, closed) for axis in range(frame.dimensions)]
        """The same, with the ghosts beyond a wall counted as nodes."""
        self.room = [self._room(axis) for axis in range(frame.dimensions)]
        """Nodes on each side that a centred formula may read; 0 on a face that needs fits."""

    def lines(self, values: Integers | Flags, axis: int) -> Integers:
        """From an array of the cells, to [line, cell] along an axis."""
        grid = values[: self.frame.size].reshape(self.frame.rows, self.frame.columns)
        return np.asarray(grid.T if axis else grid)

    def on_faces(self, values: Integers | Flags, axis: int) -> tuple[Integers, Integers]:
        """Those of the cells before and after each face. A wall has its one cell on both sides."""
        mode = "wrap" if self.frame.wraps[axis] else "edge"
        padded = np.pad(self.lines(values, axis), ((0, 0), (1, 1)), mode)  # type: ignore[call-overload]
        return padded[:, :-1], padded[:, 1:]

    def beside(self, faces: list[Flags]) -> Flags:
        """The nodes that have one of these faces."""
        found = np.zeros((self.frame.rows, self.frame.columns), bool)
        for axis, chosen in enumerate(faces):
            (found.T if axis else found)[...] |= chosen[:, 1:] | chosen[:, :-1]
        return np.asarray(found.ravel() & self.inside)

    def folded(self, axis: int, faces: Integers) -> Integers:
        """The faces that those beyond the ends stand for."""
        cells = (self.frame.columns, self.frame.rows)[axis]
        if self.frame.wraps[axis]:
            return faces % cells
        return np.asarray(cells - abs(faces % (2 * cells) - cells))

    def locate(self, places: Complexes) -> Integers:
        """The piece or whole cell at each place. On an edge, the formulas say which side it is."""
        frame, pieces = self.frame, self.pieces
        inset = np.clip(places.real, ON_LINE, frame.columns - ON_LINE)
        found = frame.cell_at(inset + 1j * np.clip(places.imag, ON_LINE, frame.rows - ON_LINE))
        (cut,) = np.nonzero(pieces.touched[found])
        spacings = (frame.spacing.real, frame.spacing.imag)[: frame.dimensions]
        doubt = 3 * ON_LINE + 2 * slack_of(self._problem) / min(spacings)
        points = shapely.points(as_pairs(places[cut]))
        point, piece = self._tree.query(points, "dwithin", doubt)
        misfit = shapely.distance(points[point], pieces.polygons[piece]) / (2 * doubt)
        (unsure,) = np.nonzero(np.bincount(point)[point] > 1)
        both = frame.on_ground(np.stack([places[cut[point[unsure]]], pieces.inner[piece[unsure]]]))
        for side, weight in self._sides if len(unsure) else ():
            here, there = at_places(self._problem, side, both)
            misfit[unsure] += weight * (here != there)
        order = np.argsort(-misfit, kind="stable")  # The last to be written stays.
        found[cut[point[order]]] = frame.size + piece[order]
        return found

    def segments(self) -> Segments:
        """All that no centred formula serves, once each, apart from those on a coast."""
        pieces, owner = self.pieces, self.owner
        left, right = owner[pieces.left], owner[pieces.right]
        cut = Segments(pieces.start, pieces.end, left, right, pieces.on_edge, self._barriers)
        once = (pieces.right < pieces.left) & (left >= 0) & (left != right)
        parts = [cut.where(once & ((right >= 0) | self._on_wall()))]
        for axis, room in enumerate(self.room):
            before, after = self.on_faces(np.arange(self.frame.size), axis)
            whole = (owner[before] >= 0) & (owner[after] >= 0) & (room == 0)
            whole[:, 0] &= not self.frame.wraps[axis]
            line, face = np.nonzero(whole)
            start = line + 1 + 1j * face if axis else face + 1j * line
            end = start + (-1 if axis else 1j)
            at_wall = before[whole] == after[whole]
            first = face == 0  # The ground is on the other side of the first wall.
            right, none = np.where(at_wall, -1, after[whole]), np.zeros(len(line), bool)
            ends = np.where(first, end, start), np.where(first, start, end)
            parts.append(Segments(*ends, before[whole], right, none, none - 1))
        return Segments(*map(np.concatenate, zip(*parts, strict=True)))

    def _on_wall(self) -> Flags:
        pieces, frame = self.pieces, self.frame
        middle = (pieces.start + pieces.end) / 2
        sides = ((middle.real, frame.columns), (middle.imag, frame.rows))[: frame.dimensions]
        near = [np.minimum(place, size - place) < ON_LINE for place, size in sides]
        return np.asarray((pieces.right < 0) & np.any(near, axis=0))

    def _owners(self) -> Integers:
        frame, pieces, problem = self.frame, self.pieces, self._problem
        owner = np.full(frame.size + len(pieces.cells) + 1, -1)
        (whole,) = np.nonzero(self.inside & ~pieces.touched)
        owner[whole] = whole
        is_open = np.zeros(len(owner), bool)
        is_open[frame.size : -1] = problem.mask is None or ~(
            at_places(problem, problem.mask, frame.on_ground(pieces.inner)) > 0
        )
        (nodes,) = np.nonzero(self.inside & pieces.touched)
        owner[self.locate(frame.centres(nodes) + HAIR)] = nodes
        lengths = abs(pieces.end - pieces.start)
        # A region too small to hold a node goes to the one around it, but not across a barrier.
        self._foreign = np.zeros(len(owner), bool)
        hairs = shapely.area(pieces.polygons)[pieces.left - frame.size] < 100 * ON_LINE
        for passable in (~pieces.on_edge, (self._barriers < 0) | hairs):
            waiting = is_open & (owner < 0)
            while True:
                needy = is_open[pieces.left] & (owner[pieces.left] < 0)
                (offers,) = np.nonzero(passable & needy & (owner[pieces.right] >= 0))
                if not len(offers):
                    break
                offers = offers[np.argsort(np.round(lengths[offers], 6), kind="stable")]
                owner[pieces.left[offers]] = owner[pieces.right[offers]]
            self._foreign = waiting & (owner >= 0)
        return owner

    def _adjoining(self) -> Integers:
        """Pairs of nodes, both ways round, whose cut volumes meet on one side of every edge."""
        pieces = self.pieces
        native = ~(pieces.on_edge | self._foreign[pieces.left] | self._foreign[pieces.right])
        pairs = self.owner[np.array([pieces.left[native], pieces.right[native]])]
        pairs = pairs[:, (pairs >= 0).all(axis=0)]
        return np.hstack([pairs, pairs[::-1]])

    def _linked(self, axis: int, pairs: Integers) -> Flags:
        pieces, owner, size = self.pieces, self.owner, self.frame.size
        before, after = self.on_faces(np.arange(size), axis)
        linked = (owner[before] >= 0) & (owner[after] >= 0)
        cut = pieces.touched[before] | pieces.touched[after]
        linked[cut] = np.isin(before[cut] * size + after[cut], pairs[0] * size + pairs[1])
        return np.asarray(linked & (before != after))

    def _clear(self, axis: int, closed: tuple[bool, ...]) -> Flags:
        clear = self.linked[axis].copy()
        if not self.frame.wraps[axis]:
            whole = self.lines(self.inside & ~self.pieces.touched, axis)
            clear[:, 0] = whole[:, 0] & (not closed[2 * axis])
            clear[:, -1] = whole[:, -1] & (not closed[2 * axis + 1])
        return clear

    def reach(self, axis: int, most: int) -> Integers:
        """For each face, how many nodes on both sides are clear of edges, up to `most`."""
        clear = self.clear[axis]
        count = clear.shape[1]
        padded = clear[:, self.folded(axis, np.arange(-most, count + most))]
        unbroken, reach = clear.copy(), clear.astype(np.int8)
        for shift in range(1, most):
            unbroken &= padded[:, most - shift :][:, :count] & padded[:, most + shift :][:, :count]
            reach += unbroken
        return reach  # type: ignore[return-value]

    def _room(self, axis: int) -> Integers:
        room = self.reach(axis, REACH)
        before, after = self.on_faces(self.pieces.touched, axis)
        room[before | after | (room < _LEAST_ROOM[self.frame.dimensions])] = 0
        return room


def _beside_walls(frame: Frame, closed: tuple[bool, ...]) -> Flags:
    found = np.zeros((frame.rows, frame.columns), bool)
    for side, is_closed in enumerate(closed):
        (found if side // 2 else found.T)[-(side % 2)] |= is_closed
    return found
