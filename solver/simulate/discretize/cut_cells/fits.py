"""A polynomial for each node beside an edge, from the nodes on its own side alone.

It passes through the node's own value and fits the others by weighted least squares, with weights
that fall as a power of the distance, as in Devendran, Graves, Johansen and Ligocki's
embedded boundary method. Its degree is the highest that those nodes determine well.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from solver.arrays import Complexes, Flags, Integers, Reals
from solver.heartbeat import heartbeat
from solver.simulate.discretize.cut_cells.corners import TERMS, Wedges
from solver.simulate.discretize.cut_cells.volumes import Volumes

DEGREES = {1: 5, 2: 4}
"""By dimensions. With higher ones, a fit from one side swings so much that it is no closer."""
RADII = {1: 6.0, 2: 4.5}
"""In cells: enough nodes for that degree where three quarters of them are missing."""
_FALL = 2.0
"""The weights fall as the distance to this power. From 1.5 to 3.5 the error hardly changes."""
_MOST_INFLATION = 1e10
"""Of a coefficient's variance by the other terms. Beyond it the nodes do not determine the fit."""
_MOST_SWING = 25.0
"""Of the value on a face of the node's own cell, over that of the data."""
CORNER_REACH = 6.0
"""In cells. Further from a corner, a polynomial follows its terms closely enough."""
_CORNER_ORDERS = (1.5, 3)
"""Of a corner's terms. The first is the last to go before a plane, since it outweighs the rest."""
_TOGETHER = 256
"""Fits or rows that are worked out at once: a few megabytes."""


@cache
def powers(degree: int, dimensions: int) -> Integers:
    """Of x and of y in each term, by rising degree."""
    pairs = [(n - b, b) for n in range(degree + 1) for b in range(n + 1 if dimensions == 2 else 1)]
    return np.array(pairs).T


def monomials(steps: Complexes, degree: int, dimensions: int, slope: int | None = None) -> Reals:
    """The terms at these steps from a node, or their slopes along an axis."""
    found = []
    for axis, (along, power) in enumerate(
        zip((steps.real, steps.imag), powers(degree, dimensions), strict=True)
    ):
        table = np.ones((degree + 1, *along.shape))
        for n in range(degree):
            np.multiply(table[n], along, out=table[n + 1, ...])
        if axis == slope:
            found.append(np.moveaxis(table[np.maximum(power - 1, 0)], 0, -1) * power)
        else:
            found.append(np.moveaxis(table[power], 0, -1))
    return np.asarray(found[0] * found[1])


@cache
def window(radius: float, dimensions: int) -> Complexes:
    """The steps to the nodes within reach, the first of which is zero."""
    reach = np.arange(-int(radius), int(radius) + 1)
    steps = np.ravel(reach + 1j * reach[:, np.newaxis] if dimensions == 2 else reach + 0j)
    steps = steps[abs(steps) <= radius]
    return np.asarray(steps[np.argsort(abs(steps), kind="stable")])


def neighbourhoods(volumes: Volumes, nodes: Integers, radius: float) -> tuple[Integers, Flags]:
    """For rising nodes and each step of the window: the cell, and if a short path leads to it."""
    frame, reach = volumes.frame, int(radius)
    high = reach * (frame.dimensions - 1)
    square = np.arange(-reach, reach + 1) + 1j * np.arange(-high, high + 1)[:, np.newaxis]
    cells = frame.cell_at(square[..., np.newaxis] + frame.centres(nodes))
    links = [
        (linked[:, 1:].T if axis else linked[:, 1:]).ravel()[cells] & (cells >= 0)
        for axis, linked in enumerate(volumes.linked)
    ]
    found = np.zeros(cells.shape, bool)
    found[high, reach] = True
    own, other = volumes.oblique[:, np.isin(volumes.oblique[0], nodes)]
    step = np.round(frame.offsets(frame.centres(other), own))
    own, step = own[abs(step) <= reach], step[abs(step) <= reach]
    at = (step.imag.astype(int) + high, step.real.astype(int) + reach)
    found[*at, np.searchsorted(nodes, own)] = True
    for _ in range(round(radius * frame.dimensions**0.5)):
        before = found.copy()
        for axis, link in enumerate(links):
            now, then, link = (np.moveaxis(one, 1 - axis, 0) for one in (found, before, link))
            now[1:] |= then[:-1] & link[:-1]
            now[:-1] |= then[1:] & link[:-1]
    steps = window(radius, frame.dimensions)
    chosen = (steps.imag.astype(int) + high, steps.real.astype(int) + reach)
    return np.where(found[chosen], cells[chosen], nodes).T, found[chosen].T


def least_squares(
    design: Reals,
    weights: Reals,
    orders: Integers | Reals,
    highest: Integers,
    uses: Reals,
    accept: Callable[[Integers, Reals], Flags],
) -> tuple[Reals, Integers]:
    """For each fit, the matrix from its data to its coefficients, and its degree.

    `design` is indexed [fit, datum, term], and terms are dropped from the highest `orders` down.
    `uses` are typical sums of the coefficients, as [fit, use, term]. From the weights that those
    put on the data, `accept` says which fits are sound.
    """
    weighted = design * weights[..., np.newaxis]
    sizes = np.sqrt((weighted**2).sum(axis=1))
    # A term that vanishes at every node is left out, as across a strait one node wide.
    scales = np.where(sizes > 1e-9, 1 / np.maximum(sizes, 1e-9), 0.0)
    weighted = (weighted * scales[:, np.newaxis]).transpose(0, 2, 1)
    gram = weighted @ weighted.transpose(0, 2, 1)
    found, degrees = np.zeros(weighted.shape), np.zeros(len(gram), np.int64)
    identity = np.eye(len(orders))
    for order in np.unique(orders)[::-1]:
        (pending,) = np.nonzero((degrees == 0) & (highest >= int(order)))
        used = (orders <= order) & (scales[pending] > 0)
        both = used[:, :, np.newaxis] & used[:, np.newaxis]
        inverse = np.linalg.inv(np.where(both, gram[pending], identity) + 1e-14 * identity) * both
        tried = inverse @ weighted[pending] * scales[pending, :, None] * weights[pending, None]
        sound = abs(inverse).max(axis=(1, 2)) < _MOST_INFLATION
        sound &= accept(pending, uses[pending] @ tried)
        found[pending[sound]], degrees[pending[sound]] = tried[sound], int(order)
    return found, degrees


def _is_steady(_: Integers, weights: Reals) -> Flags:
    return np.asarray(abs(weights).sum(axis=2).max(axis=1) < _MOST_SWING)


def distance_weights(steps: Complexes) -> Reals:
    return np.asarray(np.maximum(abs(steps), 1) ** -_FALL)


class Fits:
    """Those of some nodes. A fit is named by its place among them."""

    def __init__(
        self, volumes: Volumes, wedges: Wedges, nodes: Integers, highest: Integers
    ) -> None:
        """`nodes` rise, and `highest` has the most degree for each."""
        self.nodes, self._frame, self._wedges = nodes, volumes.frame, wedges
        self._degree = DEGREES[dimensions := volumes.frame.dimensions]
        self._cells, near = neighbourhoods(volumes, nodes, RADII[dimensions])
        self.wedge = self._nearest_wedges()
        """For each fit, the one whose terms it has, or -1."""
        # Along a straight edge, and in any open ground, many nodes have the same fit.
        own = np.where(self.wedge < 0, -1 - highest, np.arange(len(nodes)))
        keys = np.column_stack([np.packbits(near, axis=1), own[:, np.newaxis].view(np.uint8)])
        keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel()
        _, firsts, self._pattern = np.unique(keys, return_index=True, return_inverse=True)

        steps = window(RADII[dimensions], dimensions)
        plain = powers(self._degree, dimensions).sum(axis=0)[1:]
        orders = np.append(plain, _CORNER_ORDERS * bool(len(wedges.tips)))
        self._matrices = np.zeros((len(firsts), 1 + len(orders), len(steps)))
        degrees = np.zeros(len(firsts), np.int64)
        for first in range(0, len(firsts), _TOGETHER):
            heartbeat()
            fits, part = firsts[first : first + _TOGETHER], slice(first, first + _TOGETHER)
            design = self.terms(fits[:, np.newaxis], steps[np.newaxis])[..., 1:]
            weights = near[fits] * distance_weights(steps)
            uses = self.terms(fits[:, np.newaxis], steps[np.newaxis, abs(steps) == 1] / 2)[..., 1:]
            found = least_squares(design, weights, orders, highest[fits], uses, _is_steady)
            self._matrices[part, 1:], degrees[part] = found
        self._matrices[:, :, 0] = -self._matrices.sum(axis=2)
        self._matrices[:, 0, 0] = 1
        self.degrees = degrees[self._pattern]
        few = near.sum(axis=1) < np.count_nonzero((steps.real >= 0) & (steps.imag >= 0))
        self.is_cramped: Flags = few | (self.degrees < self._degree - 1)
        """Whether it has less room than in a square corner."""
        self.is_doubtful: Flags = few | (self.wedge >= 0) | (self.degrees < self._degree)
        """Whether it may be unstable."""

    def of(self, nodes: Integers) -> Integers:
        return np.searchsorted(self.nodes, nodes)

    def terms(self, fits: Integers, steps: Complexes, slope: int | None = None) -> Reals:
        """At these steps from the fits' nodes. All but the first vanish at the node itself."""
        fits, steps = np.broadcast_arrays(fits, steps)
        plain = monomials(steps, self._degree, self._frame.dimensions, slope)
        if not len(self._wedges.tips):
            return plain
        singular, cornered = np.zeros((*steps.shape, TERMS)), self.wedge[fits] >= 0
        frame, fits = self._frame, fits[cornered]
        wedge, unit = self.wedge[fits], abs(frame.spacing)
        node = -frame.offsets(frame.in_cells(self._wedges.tips)[wedge], self.nodes[fits])
        values, slopes = self._wedges.terms(wedge, frame.stretched(node + steps[cornered]) / unit)
        if slope is None:
            singular[cornered] = values - self._wedges.terms(wedge, frame.stretched(node) / unit)[0]
        else:
            slopes = frame.stretched(slopes) / unit
            singular[cornered] = slopes.imag if slope else slopes.real
        return np.concatenate([plain, singular], axis=-1)

    def rows(self, fits: Integers, shares: Reals) -> Any:
        """The sparse matrix from values in the cells to these sums of each fit's coefficients."""
        weights = np.empty((len(fits), self._cells.shape[1]))
        for first in range(0, len(fits), _TOGETHER):
            part = slice(first, first + _TOGETHER)
            matrices = self._matrices[self._pattern[fits[part]]]
            weights[part] = (shares[part, np.newaxis] @ matrices)[:, 0]
        return sparse_rows(self._cells[fits], weights, self._frame.size)

    def _nearest_wedges(self) -> Integers:
        frame, wedges = self._frame, self._wedges
        found = np.full(len(self.nodes), -1)
        if not (len(wedges.tips) and len(self.nodes)):
            return found
        tips = frame.in_cells(wedges.tips)
        cells = frame.cell_at(tips[:, np.newaxis] + window(CORNER_REACH + 1, 2))
        fits = np.minimum(self.of(cells), len(self.nodes) - 1)
        wedge, place = np.nonzero(self.nodes[fits] == cells)
        steps = -frame.offsets(tips[wedge], cells[wedge, place])
        bearing = abs(np.angle(frame.stretched(steps) / wedges.middles[wedge]))
        within = (bearing <= wedges.angles[wedge] / 2) & (abs(steps) <= CORNER_REACH)
        order = np.flatnonzero(within)[np.argsort(-abs(steps[within]), kind="stable")]
        found[fits[wedge, place][order]] = wedge[order]
        return found


def sparse_rows(columns: Integers, weights: Reals, size: int) -> Any:
    """From the columns and weights of each row, with the zeros left out."""
    used = weights != 0
    starts = np.append(0, np.cumsum(used.sum(axis=1)))
    return sparse.csr_array((weights[used], columns[used], starts), (len(weights), size))
