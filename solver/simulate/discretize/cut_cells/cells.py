"""One grid's cut cells: how the flux into each control volume changes the values at the nodes.

The sum of the fluxes into a volume is the integral of the rate over it. A centred formula gives not
the true flux through a face but that of Shu and Osher, which is less by (d/dn of the rate)/24, so
the sum is a known functional of the rate: in open ground, its value at the node. Beside an edge a
small fit turns those functionals into values. Any weights w with w.Q = 1, where Q is that map, give
a total that the fluxes keep exactly.
"""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from solver.arrays import Flags, Integers, Reals
from solver.simulate.discretize.cut_cells.corners import Wedges
from solver.simulate.discretize.cut_cells.fits import (
    Fits,
    distance_weights,
    least_squares,
    monomials,
    neighbourhoods,
    powers,
    sparse_rows,
    window,
)
from solver.simulate.discretize.cut_cells.volumes import Volumes
from solver.simulate.grid import Grid

_RATE_DEGREES, _RATE_RADII = {1: 4, 2: 3}, {1: 4.0, 2: 3.2}
"""Of the fit of the rate, by dimensions. One less than that of the values is as close as any."""
_MOST_MIXING = 3.0
"""The weights that a node's rate gives to other volumes add up to less than this."""
_SPRAWL = ((1.6, 2), (4.0, 0))
"""A volume that reaches beyond so many cells along an axis has a fit of at most that degree. It is
one that holds the tip of a wedge, where a constant would err by a hundredth."""
_TOGETHER = 512
"""Nodes whose rates are fitted at once: ten megabytes."""
GAUSS = (1 + np.polynomial.legendre.leggauss(3)[0]) / 2, np.polynomial.legendre.leggauss(3)[1] / 2
"""Places from 0 to 1 and their weights, exact for degree 5."""


class CutCells:
    def __init__(self, grid: Grid, volumes: Volumes, wedges: Wedges, ceilings: Integers) -> None:
        """`ceilings` has the highest degree for each cell's fit."""
        self.grid, self.volumes, self.wedges, self._ceilings = grid, volumes, wedges, ceilings
        self.frame = frame = volumes.frame
        self.nodes = np.flatnonzero(volumes.beside([room == 0 for room in volumes.room]))
        """Those with a face that no centred formula serves."""
        self.fits = self.fits_of(self.nodes)
        self._functionals = self._moments()
        self.sizes: Reals = self._functionals[:, 0]
        """Of their volumes, in cells."""
        parts = [slice(n, n + _TOGETHER) for n in range(0, len(self.nodes) or 1, _TOGETHER)]
        self.rates = sparse.vstack([self._to_rates(part) for part in parts], "csr")
        """Q: from the flux into each volume to the rate at each of `nodes`."""
        self.mixed = np.zeros(frame.size, bool)
        """The volumes that it reads."""
        self.mixed[self.rates.indices] = True

    def fits_of(self, nodes: Integers) -> Fits:
        highest, (owners, start, _) = self._ceilings[nodes], self._outlines
        for reach, degree in _SPRAWL:
            sprawls = np.isin(nodes, owners[np.maximum(abs(start.real), abs(start.imag)) > reach])
            highest[sprawls] = np.minimum(highest[sprawls], degree)
        return Fits(self.volumes, self.wedges, nodes, highest)

    def to_rates(self, nodes: Integers) -> Any:
        """Q among these rising nodes, which hold all that are `mixed`."""
        plain = np.flatnonzero(~np.isin(nodes, self.nodes))
        own = self.rates.tocoo()
        rows = np.concatenate([np.searchsorted(nodes, self.nodes)[own.row], plain])
        columns = np.concatenate([np.searchsorted(nodes, own.col), plain])
        weights = np.concatenate([own.data, np.ones(len(plain))])
        return sparse.csr_array((weights, (rows, columns)), (len(nodes), len(nodes)))

    @cached_property
    def weights(self) -> Reals:
        """Of each cell in a total, in cells. They integrate smooth pieces to fourth order."""
        from scipy.sparse.linalg import spsolve  # Slow to import, and the API never needs it.

        found, (nodes,) = self.volumes.inside.astype(float), np.nonzero(self.mixed)
        if len(nodes):
            found[nodes] = spsolve(self.to_rates(nodes).T.tocsc(), np.ones(len(nodes)))
        return found.reshape(self.grid.shape)

    @property
    def areas(self) -> Reals:
        """Of each cell's volume. As weights they are of second order, and never negative."""
        found = self.volumes.inside.astype(float)
        found[self.nodes] = self.sizes
        return found.reshape(self.grid.shape)

    @cached_property
    def _outlines(self) -> tuple[Integers, Any, Any]:
        """For the segments round each piece: its node, its start from there, and its course."""
        pieces = self.volumes.pieces
        (owned,) = np.nonzero(self.volumes.owner[pieces.left] >= 0)
        nodes = self.volumes.owner[pieces.left[owned]]
        inner = pieces.inner[pieces.left[owned] - self.frame.size]
        start = pieces.start[owned] - inner + self.frame.offsets(inner, nodes)
        return nodes, start, pieces.end[owned] - pieces.start[owned]

    def _moments(self) -> Reals:
        """For each of `nodes`, what the sum of its fluxes is if the rate is each monomial."""
        dimensions, volumes = self.frame.dimensions, self.volumes
        degree = _RATE_DEGREES[dimensions]
        x, y = powers(degree, dimensions)
        square = np.where((x | y) % 2, 0, 0.5 ** (x + y) / ((x + 1) * (y + 1)))
        found: Reals = np.outer(1.0 * ~volumes.pieces.touched[self.nodes], square)
        # Green's theorem: x^a*y^b over a piece is x^(a + 1)*y^b/(a + 1)*dy round it.
        nodes, start, course = self._outlines
        for place, weight in zip(*GAUSS, strict=True):
            at = start + place * course
            shares = (weight * at.real * course.imag)[:, np.newaxis] / (x + 1)
            np.add.at(found, self.fits.of(nodes), shares * monomials(at, degree, dimensions))
        for axis, room in enumerate(volumes.room):
            for sign, centred in ((-1, room[:, :-1] > 0), (1, room[:, 1:] > 0)):
                faces = (centred.T if axis else centred).ravel()[self.nodes]
                found -= np.outer(faces, _shortfall(*((y, x) if axis else (x, y)), sign))
        found[:, 0] = np.maximum(found[:, 0], 1e-12)  # A node may sit on the tip of its piece.
        return found

    def _to_rates(self, part: slice) -> Any:
        dimensions, nodes = self.frame.dimensions, self.nodes
        degree, radius = _RATE_DEGREES[dimensions], _RATE_RADII[dimensions]
        cells, near = neighbourhoods(self.volumes, nodes[part], radius)
        place = np.minimum(self.fits.of(cells), len(nodes) - 1)
        at_node = np.eye(self._functionals.shape[1])[0]
        own = np.where((nodes[place] == cells)[..., None], self._functionals[place], at_node)
        sizes, steps = own[..., 0], window(radius, dimensions)
        means = (own / sizes[..., None]).transpose(1, 0, 2) @ _shifts(degree, radius, dimensions)
        means = means.transpose(1, 0, 2)[..., 1:]
        weights = near * distance_weights(steps) * np.minimum(sizes, 1)
        orders = powers(degree, dimensions).sum(axis=0)[1:]
        highest = np.minimum(degree, self.fits.degrees[part] - 1)
        mine = means[:, :1]

        def is_mild(fits: Integers, shares: Reals) -> Flags:
            """With few nodes, two rows could be alike, unless each is led by its own entry."""
            own, others = 1 + shares.sum(axis=(1, 2)), abs(shares).sum(axis=(1, 2))
            return np.asarray(
                others < np.where(self.fits.is_cramped[part][fits], 0.98 * own, _MOST_MIXING)
            )

        fitted, _ = least_squares(means - mine, weights, orders, highest, mine, is_mild)
        shares = -(mine @ fitted)[:, 0]
        shares[:, 0] = 1 - shares[:, 1:].sum(axis=1)
        return sparse_rows(cells, shares / sizes, self.frame.size)


def _shortfall(along: Integers, across: Integers, sign: int) -> Reals:
    """Of a centred flux out through one face, where the rate f is each monomial.

    It is f_n/24 - 7*f_nnn/5760 + f_ntt/1152, with n outward and t along the face.
    """

    def derivative(order: int) -> Reals:
        falling = np.prod([along - n for n in range(order)], axis=0)
        return np.asarray(sign * falling * (sign / 2) ** np.maximum(along - order, 0))

    plain = (derivative(1) / 24 - 7 * derivative(3) / 5760) * (across == 0)
    return np.asarray(plain + 2 * derivative(1) / 1152 * (across == 2))


@cache
def _shifts(degree: int, radius: float, dimensions: int) -> Reals:
    """From moments about each node of the window to those about its middle, by the binomial."""
    terms = powers(degree, dimensions).T.tolist()
    return np.array(
        [
            [
                [
                    math.comb(a, c)
                    * math.comb(b, d)
                    * step.real ** abs(a - c)
                    * step.imag ** abs(b - d)
                    for a, b in terms
                ]
                for c, d in terms
            ]
            for step in window(radius, dimensions)
        ]
    )
