"""A derivative beside the edges, as sparse matrices between the arrays of a layout.

Each row of `fluxes` is a flux from one volume into the next, so whatever multiplies the rows, the
total is kept.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solver.arrays import Complexes, Flags, Integers, Reals
from solver.simulate.discretize.cut_cells.cells import CutCells
from solver.simulate.discretize.cut_cells.fits import sparse_rows
from solver.simulate.discretize.cut_cells.fitted_faces import FittedFaces
from solver.simulate.discretize.edge_terms import EdgeTerm
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.stencils import REACH, VARYING_REACH, face_weights

_STEP, _MEAN = (0, -1, 1, 0), (0, 0.5, 0.5, 0)
_VARYING_FLUX = (
    ((1 / 24, -27 / 24, 27 / 24, -1 / 24), (-1 / 16, 9 / 16, 9 / 16, -1 / 16), 0),
    (np.multiply(_STEP, 2 / 24), _MEAN, 0),
    ((1 / 24, -1 / 24, 0, 0), (0.5, 0.5, 0, 0), -1),
    ((0, 0, 1 / 24, -1 / 24), (0, 0, 0.5, 0.5), 1),
)
"""D*du/dx less a 24th of its second difference, to fourth order on four nodes: for each product,
the weights of u and of D, and the face that it stands on."""


class Reading(NamedTuple):
    """A factor for each flux: `matrix` times an array, kept between 0 and the sum of two nodes."""

    matrix: Any
    nodes: Integers
    """Indexed [2, flux]."""

    def __call__(self, values: Reals) -> Reals:
        bound = values[self.nodes].sum(axis=0)
        return np.asarray(np.clip(self.matrix @ values, np.minimum(bound, 0), np.maximum(bound, 0)))


class EdgeOperator(NamedTuple):
    """result[targets] = gather @ (fluxes @ operand * factor / (1 + sum of scale*resistance))."""

    fluxes: Any
    anchors: Integers
    totals: Reals
    """A row is summed as differences from its anchor, plus this times the anchor's value, so that
    a uniform state gives exactly zero."""
    factor: Reading | None
    resistances: list[tuple[Reading, Reals]]
    gather: Any
    targets: Integers

    def apply(self, operand: Reals, inputs: Sequence[Reals]) -> Reals:
        """With NumPy, on flat arrays. `inputs` are the factor, if it changes, and resistances."""
        fluxes, rest = self.fluxes @ operand, list(inputs)
        if self.factor:
            fluxes *= self.factor(rest.pop(0))
        for (reading, scales), values in zip(self.resistances, rest, strict=True):
            fluxes /= 1 + scales * reading(values)
        found = np.zeros(len(operand))
        found[self.targets] = self.gather @ fluxes
        return found


class Medium(NamedTuple):
    """What holds still of a term, on the layout's flat arrays."""

    factor: Reals | None
    diffusivities: list[Reals]
    """Of the equation's own variable, along each axis."""
    permeability: Callable[[int, Complexes], Reals]
    """From a barrier's number and places on it."""


class _Fluxes(NamedTuple):
    rows: Any
    left: Integers
    """The volume that each flows into, as a cell, or -1."""
    right: Integers
    factor: Reading | None


class EdgeOperators:
    def __init__(self, cut: CutCells, layout: Layout, is_stiff: bool = False) -> None:
        self._is_stiff = is_stiff
        self.cut, self._layout, self._volumes = cut, layout, cut.volumes
        self._places = np.arange(layout.size).reshape(layout.rows, -1)[layout.interior].ravel()

    @cached_property
    def band(self) -> Flags:
        """The nodes whose derivatives are all taken here, if the factor is the same nearby."""
        return self.cut.mixed | self._volumes.beside([room < REACH for room in self._volumes.room])

    @cached_property
    def roomy(self) -> list[Flags]:
        """The faces whose flux the generated code takes, if the factor varies."""
        volumes, found = self._volumes, []
        for axis, room in enumerate(volumes.room):
            before, after = volumes.on_faces(self.cut.mixed, axis)
            wide = volumes.reach(axis, VARYING_REACH) == VARYING_REACH
            found.append(wide & (room > 0) & ~(before | after))
        return found

    def padded_roomy(self, axis: int) -> Reals:
        """On the layout, where a cell stands for the face after it."""
        layout, grid = self._layout, self.cut.grid
        sizes = (layout.pitch, layout.rows)
        faces = self._volumes.folded(axis, np.arange(sizes[axis]) - layout.ghosts[axis] + 1)
        if len(grid.axes) == 1:
            return self.roomy[0][:, faces].astype(float)
        lines = grid.axes[1 - axis].fold(np.arange(sizes[1 - axis]) - layout.ghosts[1 - axis])
        found = self.roomy[axis][lines][:, faces].astype(float)
        return found.T if axis else found

    def diffusion(self, medium: Medium, zone: Flags) -> Any:
        """Among the nodes of `zone`, with zero beyond, over the largest D/cell^2 of all axes."""
        axes, nodes = self.cut.grid.axes, np.flatnonzero(zone)
        term = EdgeTerm("diffusion", tuple(range(len(axes))), (True,) * 2 * len(axes))
        whole = self.operator(term, medium, zone | self.cut.mixed)
        found = (
            whole.gather[np.searchsorted(whole.targets, self._places[nodes])] @ whole.fluxes
        ).tocoo()
        cells = self._layout.extend(np.arange(len(zone)).reshape(self.cut.grid.shape))
        cells = cells.astype(np.int64).ravel()[found.col]
        within, scale = zone[cells], sum(axis.spacing**-2 for axis in axes)
        assert medium.factor is not None
        scale *= max(medium.factor[self._places[nodes]].max(), 1e-300)
        places = (found.row[within], np.searchsorted(nodes, cells[within]))
        return sparse.csr_array((found.data[within] / scale, places), (len(nodes), len(nodes)))

    def operator(self, term: EdgeTerm, medium: Medium, among: Flags | None = None) -> EdgeOperator:
        order = 2 if term.kind == "diffusion" else 1
        scales = {axis: self.cut.grid.axes[axis].spacing ** -order for axis in term.axes}
        is_target = self.band if among is None else among
        if term.varying:
            is_target = self.cut.mixed | self._volumes.beside([~faces for faces in self.roomy])
        (nodes,) = np.nonzero(is_target)
        parts = [self._centred(term, axis, scale, is_target) for axis, scale in scales.items()]
        if term.kind == "slope":
            return self._slope(parts[0], nodes, *next(iter(scales.items())))
        parts += [self._on_walls(term, scales), self._fitted(term, scales, medium)]
        rows, balance = sparse.vstack([p.rows for p in parts], "csr"), _balance(parts, nodes)
        factor = _stacked([part.factor for part in parts if part.factor])
        to_rates, targets = self.cut.to_rates(nodes), self._places[nodes]
        if medium.factor is not None:
            rows = sparse.diags_array(factor(medium.factor)) @ rows
        if medium.factor is not None and not term.resisted:
            rows = balance @ rows
            return EdgeOperator(rows, targets, _totals(term, rows), None, [], to_rates, targets)
        resistances = self._resistances(term, medium, rows.shape[0], factor)
        changing = factor if medium.factor is None else None
        totals, anchors = _totals(term, rows), factor.nodes[0]
        return EdgeOperator(
            rows, anchors, totals, changing, resistances, to_rates @ balance, targets
        )

    @cached_property
    def _faces(self) -> FittedFaces:
        return FittedFaces(self.cut, self._is_stiff)

    def _on_layout(self, matrix: Any) -> Any:
        arrays = (matrix.data, self._places[matrix.indices], matrix.indptr)
        return sparse.csr_array(arrays, (matrix.shape[0], self._layout.size))

    def _rows(self, places: Integers, weights: Any) -> Any:
        return sparse_rows(places, np.broadcast_to(weights, places.shape), self._layout.size)

    def _mean_of(self, one: Integers, other: Integers) -> Reading:
        return Reading(self._rows(np.column_stack([one, other]), 0.5), np.array([one, other]))

    def _centred(self, term: EdgeTerm, axis: int, scale: float, is_target: Flags) -> _Fluxes:
        volumes, step = self._volumes, self._layout.pitch if axis else 1
        before, after = volumes.on_faces(np.arange(self.cut.frame.size), axis)
        chosen = (volumes.room[axis] > 0) & (is_target[before] | is_target[after])
        chosen &= ~self.roomy[axis] if term.varying else True
        chosen[:, 0] &= not self.cut.frame.wraps[axis]
        first = np.nonzero(chosen)[1] == 0
        before, after, room = before[chosen], after[chosen], volumes.room[axis][chosen]
        behind = self._places[before] - step * first  # The last node or ghost before the face.
        left, right = np.where(first, -1, before), np.where((before == after) & ~first, -1, after)
        if not term.varying:
            places = behind[:, np.newaxis] + step * np.arange(1 - REACH, REACH + 1)
            rows = self._rows(places, scale * face_weights(term.kind)[room])
            return _Fluxes(rows, left, right, self._mean_of(*[self._places[before]] * 2))
        places = behind[:, np.newaxis] + step * np.arange(-1, 3)
        rows = sparse.vstack(
            [self._rows(places, np.multiply(u, scale)) for u, _, _ in _VARYING_FLUX]
        )
        factors = [
            Reading(self._rows(places, weights), places.T[1 + face : 3 + face])
            for _, weights, face in _VARYING_FLUX
        ]
        count = len(_VARYING_FLUX)
        return _Fluxes(rows, np.tile(left, count), np.tile(right, count), _stacked(factors))

    def _on_walls(self, term: EdgeTerm, scales: dict[int, float]) -> _Fluxes:
        """Where an edge meets a wall, its flux is that between a node and its ghost."""
        frame, walls = self.cut.frame, self._faces.walls
        outward = np.round(-1j * (walls.end - walls.start) / abs(walls.end - walls.start))
        axis = (outward.real == 0).astype(np.int64)
        sign = (outward.real + outward.imag).astype(np.int64)
        scale = np.array([scales.get(n, 0.0) for n in (0, 1)])[axis] * abs(walls.end - walls.start)
        is_closed = np.array([*term.closed, False, False])[2 * axis + (sign > 0)]
        scale *= ~is_closed & (frame.cell_at(frame.centres(walls.left) + outward) < 0)
        nodes = self._places[walls.left]
        ghosts = nodes + sign * np.where(axis, self._layout.pitch, 1)
        pairs = {"diffusion": (-1, 1), "damping": (-0.5, 0.5), "flux": np.outer(sign, (0.5, 0.5))}
        weights = scale[:, np.newaxis] * pairs[term.kind]
        rows = self._rows(np.column_stack([nodes, ghosts]), weights)
        return _Fluxes(rows, walls.left, walls.right, self._mean_of(nodes, nodes))

    @cached_property
    def _sides(self) -> list[Reading]:
        """A field on each side of each fitted face."""
        nodes = self._places[self._faces.nodes]
        return [
            Reading(
                self._on_layout(self._faces.values(side)),
                np.array([own, np.where(self._faces.on_edge, own, nodes[1 - side])]),
            )
            for side, own in enumerate(nodes)
        ]

    def _conductance(self, medium: Medium) -> tuple[Reals, Reals]:
        """The share of each side in each face, and on each segment D/(l_left + l_right)."""
        faces = self._faces
        normal = np.zeros((2, len(faces.face)))
        for axis, (along, values) in enumerate(
            zip(self.cut.grid.axes, medium.diffusivities, strict=True)
        ):
            weight = ((faces.normals.imag if axis else faces.normals.real) / along.spacing) ** 2
            normal += weight * np.array([side(values)[faces.face] for side in self._sides])
        ease = np.array([faces.mean(np.maximum(one, 0)) for one in normal]) / faces.depths
        ease += 1e-12 * ease.max(initial=0) / faces.depths + 1e-300
        shares = ease[::-1] / ease.sum(axis=0)
        return shares, (shares[:, faces.face] * normal).sum(0) / faces.depths.sum(0)[faces.face]

    def _passage(self) -> Reals:
        """On each segment, what a permeability of 1 is in units of cells."""
        frame, faces = self.cut.frame, self._faces
        stretch = abs(frame.stretched(faces.course)) / faces.lengths
        return np.asarray(stretch / (frame.spacing.real * frame.spacing.imag))

    def _open_shares(self, term: EdgeTerm, medium: Medium, conductance: Reals) -> Reals:
        """What each segment lets through, of what it would with no barrier."""
        segments, found = self._faces.segments, np.ones(len(conductance))
        for index in set(np.unique(segments.barrier).tolist()) - {-1, *term.resisted}:
            on = segments.barrier == index
            places = self.cut.frame.on_ground((segments.start[on] + segments.end[on]) / 2)
            passage = medium.permeability(index, places) * self._passage()[on]
            found[on] = passage / (passage + conductance[on] + 1e-300)
        return found

    def _fitted(self, term: EdgeTerm, scales: dict[int, float], medium: Medium) -> _Fluxes:
        faces = self._faces
        shares, conductance = self._conductance(medium)
        open_shares = self._open_shares(term, medium, conductance)
        normals = (faces.normals.real, faces.normals.imag)
        if term.kind == "diffusion":
            penalty = sum(scale * normals[axis] ** 2 for axis, scale in scales.items())
            penalty = penalty / faces.depths.sum(axis=0)[faces.face]
        else:
            penalty = sum(scale * abs(normals[axis]) / 2 for axis, scale in scales.items())
        # Only the variable's own diffusion may carry its jump across a barrier.
        crosses = term.own if term.kind == "diffusion" else conductance == 0
        penalty = penalty * ((faces.segments.barrier < 0) | crosses) * (term.kind != "flux")
        ends = [faces.integral(side, penalty * open_shares * faces.lengths) for side in (0, 1)]
        jump = faces.rows(1, ends[1]) - faces.rows(0, ends[0])
        blocks = []
        for side in (0, 1):
            block = jump
            if term.kind != "damping":
                own = faces.flux(side, scales, open_shares, term.kind == "diffusion")
                block = block + faces.rows(side, own)
            blocks.append(sparse.diags_array(shares[side]) @ block)
        rows = self._on_layout(sparse.vstack(blocks, "csr"))
        return _Fluxes(
            rows, np.tile(faces.nodes[0], 2), np.tile(faces.nodes[1], 2), _stacked(self._sides)
        )

    def _resistances(
        self, term: EdgeTerm, medium: Medium, count: int, factor: Reading
    ) -> list[tuple[Reading, Reals]]:
        """For barriers whose D/permeability changes: it is read as the run goes."""
        faces, ones = self._faces, np.ones(self._layout.size)
        shares, _ = self._conductance(medium)
        _, unit = self._conductance(
            medium._replace(diffusivities=[ones] * len(medium.diffusivities))
        )
        scales, nodes = faces.mean(unit / self._passage()), self._places[faces.nodes]
        both = sum(
            sparse.diags_array(w) @ s.matrix for w, s in zip(shares, self._sides, strict=True)
        )
        others, found = count - 2 * len(scales), []
        for index in term.resisted:
            on = faces.barrier == index
            read = sparse.diags_array(on * 1.0) @ both
            matrix = sparse.vstack([sparse.csr_array((others, len(ones))), read, read], "csr")
            reading = Reading(matrix, np.hstack([factor.nodes[:, :others], nodes, nodes]))
            found.append((reading, np.concatenate([np.zeros(others), scales * on, scales * on])))
        return found

    def _slope(self, centred: _Fluxes, nodes: Integers, axis: int, scale: float) -> EdgeOperator:
        """A slope that is no flux is that of the node's own fit, with no condition at a coast."""
        cut, fits = self.cut, np.arange(len(self.cut.nodes))
        fitted = cut.fits.rows(
            fits, scale * cut.fits.terms(fits, np.zeros(len(fits), complex), axis)
        )
        plain = ~np.isin(nodes, cut.nodes)
        rows = sparse.vstack(
            [_balance([centred], nodes[plain]) @ centred.rows, self._on_layout(fitted)]
        )
        targets = self._places[np.concatenate([nodes[plain], cut.nodes])]
        gather = sparse.eye_array(len(targets), format="csr")
        return EdgeOperator(
            rows.tocsr(), targets, np.zeros(len(targets)), None, [], gather, targets
        )


def _stacked(readings: list[Reading]) -> Reading:
    matrix = sparse.vstack([one.matrix for one in readings], "csr")
    return Reading(matrix, np.hstack([one.nodes for one in readings]))


def _balance(parts: list[_Fluxes], nodes: Integers) -> Any:
    """From the fluxes to their sum into each of these rising nodes."""
    ends = np.hstack([[part.left, part.right] for part in parts])
    side, flux = np.nonzero(np.isin(ends, nodes))
    places = (np.searchsorted(nodes, ends[side, flux]), flux)
    return sparse.csr_array((1.0 - 2 * side, places), (len(nodes), ends.shape[1]))


def _totals(term: EdgeTerm, rows: Any) -> Reals:
    return np.asarray(rows.sum(axis=1) * (term.kind == "flux"))
