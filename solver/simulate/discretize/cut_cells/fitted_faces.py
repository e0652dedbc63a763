"""Fluxes through the faces beside an edge, from the fits of the nodes on either side.

With a normal slope g and a value u from each side, at distances l inside,

    flux = sum over sides of share*D*(g + (u_right - u_left)/(l_left + l_right)),

and the shares go as l/D. That is exact wherever the value and the flux are continuous, and with
fits of degree 0 it is the harmonic mean between two points. It is the weighted interior penalty
flux of Ern, Stephansen and Zunino. A barrier is one more resistance
in series.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solver.arrays import Complexes, Integers, Reals
from solver.simulate.discretize.cut_cells.cells import GAUSS, CutCells
from solver.simulate.discretize.cut_cells.pieces import ON_LINE
from solver.simulate.discretize.cut_cells.volumes import Segments

_DEPTH = 0.5
"""l in cells, as between two whole cells."""
_TIGHT, _TIGHTER = 0.6, 0.3
"""Times l, across an edge. The first draws the edge's eigenvalues toward the real axis at little
cost to the step. The second, for a stiff run, doubles the spectral radius, but brings them as near
the axis as the Chebyshev stepper needs."""
_LEAN = 0.8
"""How far l follows each node's true distance from an edge. With `_TIGHT` this cuts the error of a
front that crosses a jump about threefold, measured over the places of the jump within a cell."""
_MOST_EXCHANGE = 12.0
"""A volume's faces over its size and l: 8 for a whole cell. A thinner one gets a longer l, so that
it never shortens the time step."""
_GRADING = np.append(0, 0.4 ** np.arange(12, -1, -1))
"""Breaks in a segment that starts at a corner, where the slope is infinite."""
_NUDGE = 0.25
"""In cells: half the span of the difference that gives a slope of the flux at a vertex."""


class _Points(NamedTuple):
    """Where the fits are read."""

    segment: Integers
    share: Reals
    """Of the way along it."""
    weight: Reals


class FittedFaces:
    """A face is all that two nodes share, on one barrier or on none. Sides are left, then right."""

    def __init__(self, cut: CutCells, is_stiff: bool) -> None:
        self.cut, frame, fits = cut, cut.frame, cut.fits
        segments = cut.volumes.segments()
        self.walls: Segments = segments.where(segments.right < 0)
        self.segments = segments = segments.where(segments.right >= 0)
        keys = (segments.left * frame.size + segments.right) * 128 + segments.barrier + 1
        _, firsts, self.face = np.unique(keys, return_index=True, return_inverse=True)
        """Of each segment."""
        self.nodes = np.array([segments.left[firsts], segments.right[firsts]])
        self.barrier, self.on_edge = segments.barrier[firsts], segments.on_edge[firsts]
        self.course: Complexes = segments.end - segments.start
        self.lengths: Reals = np.abs(self.course)
        self.normals: Complexes = -1j * self.course / self.lengths
        self._fits = fits.of(self.nodes)
        self._starts = frame.offsets(segments.start, self.nodes[:, self.face])
        self._points = self._quadrature()
        middles = self._starts + self.course / 2
        self._middles = np.array([self.mean(m.real) + 1j * self.mean(m.imag) for m in middles])
        self.depths = self._depths(middles, _TIGHTER if is_stiff else _TIGHT)
        """l, indexed [side, face]."""

    def mean(self, values: Reals) -> Reals:
        """Over each face, of values on its segments."""
        count = self.nodes.shape[1]
        total = np.bincount(self.face, values * self.lengths, count)
        return np.asarray(total / np.bincount(self.face, self.lengths, count))

    def values(self, side: int) -> Any:
        """The matrix that reads a field in the middle of each face."""
        fits = self.cut.fits
        return fits.rows(self._fits[side], fits.terms(self._fits[side], self._middles[side]))

    def flux(self, side: int, scales: dict[int, float], open_share: Reals, of_slope: bool) -> Reals:
        """The flux of a vector through each face, as shares of the fit's coefficients.

        Along each axis the vector is `scales` times the field, or times its slope along that axis.
        """
        total: Any = 0.0
        for axis, scale in scales.items():
            slope = axis if of_slope else None
            across = (self.normals.imag if axis else self.normals.real) * self.lengths
            total = total + self.integral(side, scale * across * open_share, slope)
            total = total + scale * self._turning(side, axis, slope)
        return np.asarray(total)

    def integral(self, side: int, weights: Reals, slope: int | None = None) -> Reals:
        """Of the field or its slope over each face, with these `weights` on its segments."""
        segment, share, weight = self._points
        steps = self._starts[side, segment] + share * self.course[segment]
        return self._summed(side, segment, steps, weight * weights[segment], slope)

    def rows(self, side: int, shares: Reals) -> Any:
        return self.cut.fits.rows(self._fits[side], shares)

    def _summed(
        self, side: int, segment: Integers, steps: Complexes, weights: Reals, slope: int | None
    ) -> Reals:
        faces = self.face[segment]
        terms = self.cut.fits.terms(self._fits[side, faces], steps, slope)
        shape = (self.nodes.shape[1], len(faces))
        return np.asarray(
            sparse.csc_array((weights, faces, np.arange(len(faces) + 1)), shape) @ terms
        )

    def _turning(self, side: int, axis: int, slope: int | None) -> Reals:
        """Centred fluxes differ from true ones also by the curl of (dq_x/dy - dq_y/dx)/24.

        It cancels round a cell whose faces are all centred. Where those meet a fitted face, that
        one must carry the rest, or the order would fall to two.
        """
        segments, across = self.segments, 1j ** (1 - axis) * (-1) ** axis
        segment, steps, weights = [], [], []
        for sign, places, course in ((1, segments.start, 0), (-1, segments.end, 1)):
            (chosen,) = np.nonzero(self._is_centred_vertex(places))
            for way in (1, -1):
                at = self._starts[side, chosen] + course * self.course[chosen]
                segment.append(chosen)
                steps.append(at + way * _NUDGE * across)
                weights.append(np.full(len(chosen), sign * way / (48 * _NUDGE)))
        return self._summed(side, *map(np.concatenate, (segment, steps, weights)), slope)  # type: ignore[call-arg, arg-type]

    def _is_centred_vertex(self, places: Complexes) -> Any:
        """Whether a face with a centred formula ends there, away from the walls."""
        frame, vertex = self.cut.frame, np.round(places)
        found = np.zeros(len(places), bool)
        if frame.dimensions == 1:
            return found
        around = frame.cell_at(vertex + np.array([[0.5 + 0.5j], [-0.5 + 0.5j], [0.5 - 0.5j]]))
        rows, columns = np.divmod(around, frame.columns)
        along_x, along_y = self.cut.volumes.room
        found |= (along_x[rows[0], columns[0]] > 0) | (along_x[rows[2], columns[2]] > 0)
        found |= (along_y[columns[0], rows[0]] > 0) | (along_y[columns[1], rows[1]] > 0)
        return found & (around >= 0).all(axis=0) & (abs(places - vertex) < ON_LINE)

    def _quadrature(self) -> _Points:
        cut, count = self.cut, len(self.face)
        wedge = cut.fits.wedge[self._fits[:, self.face]].max(axis=0)
        (near,) = np.nonzero(wedge >= 0)
        tips = cut.frame.in_cells(cut.wedges.tips)[wedge[near]]
        nearest = np.clip(((tips - self.segments.start[near]) / self.course[near]).real, 0, 1)
        gap = abs(self.segments.start[near] + nearest * self.course[near] - tips)
        close = gap < 2 * self.lengths[near]
        graded, nearest = near[close], nearest[close, np.newaxis]
        breaks = np.hstack([nearest * (1 - _GRADING[::-1]), nearest + (1 - nearest) * _GRADING])
        plain = np.setdiff1d(np.arange(count), graded)
        segment = np.concatenate([plain, np.repeat(graded, breaks.shape[1] - 1)])
        lower = np.concatenate([np.zeros(len(plain)), breaks[:, :-1].ravel()])
        span = np.concatenate([np.ones(len(plain)), np.diff(breaks).ravel()])
        segment, lower, span = (one[span > 0, np.newaxis] for one in (segment, lower, span))
        shares = (lower + span * GAUSS[0]).ravel()
        return _Points(np.repeat(segment, len(GAUSS[0])), shares, (span * GAUSS[1]).ravel())

    def _depths(self, middles: Complexes, tight: float) -> Reals:
        cut, fits = self.cut, self._fits
        apertures = np.bincount(self.face, self.lengths, fits.shape[1])
        around = np.bincount(fits.ravel(), np.tile(apertures, 2), len(cut.nodes))
        thin = (around / cut.sizes)[fits] / _MOST_EXCHANGE
        # A node with no slope is read where it is.
        normal = np.array([self.mean(abs((one / self.normals).real)) for one in middles])
        own = np.maximum(np.maximum(normal, abs(self._middles) - 0.75), _DEPTH / 2)
        depths = np.maximum(np.where(cut.fits.degrees[fits] > 0, _DEPTH, own), thin)
        across = self.on_edge & (cut.fits.degrees[fits] > 1).all(axis=0)
        lean = 1 + _LEAN * np.clip(normal - normal[::-1], -1, 1)
        return np.asarray(depths * np.where(across, tight * lean, 1))
