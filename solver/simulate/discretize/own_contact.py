"""A model's own kernel as weights on a grid. Lengths here are in cells.

Where the kernel changes within a few cells it is integrated against the grid's interpolant, as the
built-in ones are. Elsewhere its values at the centres do as well, by Poisson's summation formula,
and a smooth step joins the two.

A fat tail is never cut off. Once it has gone many times round the wrapped or mirrored domain it
lands evenly, so from there on it is faded out and the mass that this loses is spread evenly.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from solver.arrays import Flags, Integers, Reals
from solver.heartbeat import heartbeat
from solver.model.operators.own.kernel import OwnKernel
from solver.model.operators.own.plane import Plane
from solver.model.operators.own.table import Table, tapered
from solver.simulate.grid import Axis
from solver.simulate.interpolation import WIDTH, lagrange_weights

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROUGH = 8.0
"""The table's panels are shorter than this where values at the centres would not do."""
_BLEND, _MARGIN = 1.5, 12
"""The sd of the step between the two rules, and the cells in which it falls to round-off."""
_FOLDING = {1: (12, 6), 2: (3, 2)}
"""By dimensions: the laps of the mirrored domain that a tail is followed, and the taper's order."""
_UNFOLDED = 10
"""Times that distance. Up to there a thin tail is kept whole for a caller that does not fold it."""
_TOGETHER, _NODE_BYTES = 1 << 18, 500
"""Values of the formula at a time, and what a node takes while it is spread."""
_POWERS = (1.0, 0.85, 0.7, 0.6, 0.5)
"""A Gaussian allows the first, exp(-distance) the third, and any kernel the last."""


class Rule:
    """Nodes and weights along one axis, over the steps at which a kernel counts."""

    def __init__(
        self, table: Table, axis: Axis, dimensions: int, folds: float, masked: bool
    ) -> None:
        self.table, self.spacing, self.cells = table, axis.spacing, axis.cells
        laps, self._order = _FOLDING[dimensions]
        furthest = 2 * laps * axis.cells
        furthest *= math.ceil(max(3 * table.features / axis.spacing / furthest, 1))
        span = np.array(table.span(folds)) / axis.spacing
        is_fat = 0 in table.decay_rates
        span = np.where(np.equal(table.decay_rates, 0), table.edges[[0, -1]] / axis.spacing, span)
        self.is_cut = abs(span).max() > furthest * (_UNFOLDED if masked and not is_fat else 1)
        self._furthest = furthest if self.is_cut else math.inf
        self.low, self.high = np.clip(span, -self._furthest, self._furthest).tolist()
        self.radius = furthest if self.is_cut else math.ceil(abs(span).max())
        self.radius += WIDTH // 2
        edges = table.edges / axis.spacing
        falls = abs(np.diff(table.logs)[:, 0])
        counts = (edges[1:] > self.low) & (edges[:-1] < self.high)
        rough = np.flatnonzero(counts & (np.diff(edges) < _ROUGH * np.maximum(falls / 10, 1)))
        marks = np.r_[edges[rough], edges[rough + 1], table.landmarks / axis.spacing]
        marks = np.clip(marks, self.low, self.high)
        if dimensions == 1 and not self.is_cut and 0 < table.decay_rates[0] < math.inf:
            # With one rule in whole cells an exponential tail's weights are geometric, and cheap.
            self.low, self.high = math.floor(self.low), math.ceil(self.high)
            marks = np.array([self.low, self.high])
        self._rough = marks.min() - _MARGIN, marks.max() + _MARGIN

    @cached_property
    def breaks(self) -> Reals:
        """Of the panels of Gauss's rule."""
        low, high = (
            max(self.low, self._rough[0] - _MARGIN),
            min(self.high, self._rough[1] + _MARGIN),
        )
        own = self.table.breaks(low * self.spacing, high * self.spacing) / self.spacing
        return np.union1d(own, np.arange(math.ceil(low), high))

    @property
    def size(self) -> float:
        """About how many nodes it has."""
        rough = self._rough[1] - self._rough[0] + len(self.table.edges)
        return float(self.high - self.low + len(_NODES) * rough)

    def taper(self, places: Reals) -> Reals:
        return tapered(abs(places) / self._furthest, self._order)

    def gauss(self, low: Reals, high: Reals) -> tuple[Reals, Reals]:
        halves = (high - low)[:, np.newaxis] / 2
        places = (low[:, np.newaxis] + halves * (1 + _NODES)).ravel()
        return places, (halves * _WEIGHTS).ravel() * (1 - self._smooth_share(places))

    def nodes(self) -> tuple[Reals, Reals]:
        """Those of Gauss's rule come first."""
        places, weights = self.gauss(self.breaks[:-1], self.breaks[1:])
        centres = np.arange(math.ceil(self.low), math.floor(self.high) + 1.0)
        shares = self._smooth_share(centres)
        shares[abs(centres) == self._furthest] /= 2  # The other half lies beyond, for `lost`.
        return np.append(places, centres), np.append(weights, shares)

    def spreading(self, places: Reals, weights: Reals, fold: bool = False) -> Any:
        """From values at these steps to centred weights. A step z reads the field at -z."""
        first = np.floor(1 - WIDTH / 2 - places).astype(np.int64)
        shares = lagrange_weights(-places - first, WIDTH) * (weights * self.taper(places))[:, None]
        offsets, radius = first[:, np.newaxis] + np.arange(WIDTH), self.radius
        if fold and radius > self.cells:
            offsets, radius = (offsets + self.cells) % (2 * self.cells) - self.cells, self.cells
        cells = np.minimum(offsets + radius, 2 * radius)
        starts = np.arange(0, cells.size + 1, WIDTH)
        shape = 2 * radius + 1, len(places)
        matrix = sparse.csc_array((shares.ravel(), cells.ravel(), starts), shape)
        matrix.eliminate_zeros()
        return matrix

    def density(self, places: Reals) -> Reals:
        return self.table.density(places * self.spacing) * self.spacing

    def lost(self) -> float:
        """The mass that the taper takes. As 1 less the rest, a tiny one would be round-off."""
        places, weights = self.nodes()
        faded = weights * self.density(places) @ (1 - self.taper(places))
        low, high = self.low * self.spacing, self.high * self.spacing
        return float(faded + self.table.mass_before(low) + self.table.mass_after(high))

    def even(self) -> Reals:
        """Weights of sum 1 that fold to a constant: the taper is a box of whole laps, blurred."""
        weights = self.taper(np.arange(-self.radius, self.radius + 1.0))
        return np.asarray(weights / weights.sum())

    def _smooth_share(self, places: Reals) -> Reals:
        beyond = np.maximum(self._rough[0] - places, places - self._rough[1])
        return np.where(beyond > -_MARGIN, ndtr(beyond / _BLEND), 0.0)


def rules_for(kernel: OwnKernel, axes: Sequence[Axis], folds: float, masked: bool) -> list[Rule]:
    directions = [(1.0,)] if len(axes) == 1 else [(1.0, 0.0), (0.0, 1.0)]
    return [
        Rule(kernel.along(direction).table, axis, len(axes), folds, masked)
        for direction, axis in zip(directions, axes, strict=True)
    ]


def own_terms(
    kernel: OwnKernel, axes: Sequence[Axis], folds: float, masked: bool
) -> list[list[Reals]]:
    rules = rules_for(kernel, axes, folds, masked)
    if len(rules) == 1:
        return [[_on_line(rules[0])]]
    return _on_plane(kernel.plane, rules[0], rules[1], folds, not masked)


def own_bytes(rules: Sequence[Rule], fold: bool) -> float:
    """About the most memory that the weights take to make. A value of the formula counts too, so
    that the limit also bounds the time."""
    radii = [min(rule.radius, rule.cells) if fold else rule.radius for rule in rules]
    along = sum(_NODE_BYTES * rule.size + 40 * rule.radius for rule in rules)
    return along + 32 * math.prod(2 * r for r in radii) + math.prod(rule.size for rule in rules)


def _on_line(rule: Rule) -> Reals:
    places, weights = rule.nodes()
    found = rule.spreading(places, weights) @ rule.density(places)
    if rule.is_cut:
        found += rule.lost() * rule.even()
    return np.asarray(found / found.sum())


def _on_plane(plane: Plane, x: Rule, y: Rule, folds: float, fold: bool) -> list[list[Reals]]:
    whole = plane_weights(plane, x, y, fold)
    terms = _separated(whole, folds)
    if x.is_cut or y.is_cut:
        losses = [rule.lost() for rule in (x, y)]
        lost = np.clip(1 - whole.sum(), max(losses), sum(losses))
        along, across = (rule.even() if rule.is_cut else _on_line(rule) for rule in (x, y))
        terms.append([lost * along, across])
    total = sum(along.sum() * across.sum() for along, across in terms)
    return [[along / total, across] for along, across in terms]


def plane_weights(plane: Plane, x: Rule, y: Rule, fold: bool) -> Reals:
    """Centred, and indexed [x, y]. With `fold`, within one period of the mirrored plane."""

    def density(along: Reals, across: Reals) -> Reals:
        logs = plane.log_density(along * x.spacing, across * y.spacing) - x.table.log_total
        return np.asarray(np.exp(np.where(logs < np.inf, logs, -np.inf)) * x.spacing * y.spacing)

    (columns, widths), (rows, heights) = x.nodes(), y.nodes()
    to_x, to_y = x.spreading(columns, widths, fold), y.spreading(rows, heights, fold)
    whole = np.zeros((to_x.shape[0], to_y.shape[0]))
    for some in np.array_split(np.arange(len(columns)), 1 + len(columns) * len(rows) // _TOGETHER):
        heartbeat()
        values = density(columns[some, np.newaxis], rows)
        edges = plane.crossings((1.0, 0.0), columns[some] * x.spacing) / y.spacing
        is_split, line, places, weights = _split_panels(y, edges)
        values[:, : is_split.shape[1]][is_split] = 0
        extra = sparse.csr_array(
            (density(columns[some][line], places), (np.arange(len(line)), line)),
            (len(line), len(some)),
        )
        lines = to_y @ values.T + (y.spreading(places, weights, fold) @ extra).toarray()
        reached = np.unique(to_x[:, some].indices)
        whole[reached] += to_x[:, some][reached] @ lines.T
    return whole


def _split_panels(rule: Rule, edges: Reals) -> tuple[Flags, Integers, Reals, Reals]:
    """Each row of `edges` is where a line crosses an edge of the kernel, or NaN.

    This gives the nodes of the panels that are crossed, and in their place new ones for the parts
    on each side: their lines, places and weights.
    """
    breaks, lines = rule.breaks, np.arange(len(edges))[:, np.newaxis]
    edges = np.where(np.isin(edges, breaks) | ~(edges > breaks[0]), np.inf, edges)
    is_split = np.zeros((len(edges), len(breaks)), bool)
    is_split[lines, np.searchsorted(breaks, edges) - 1] = True
    is_split[:, -1] = False
    ends = np.sort(np.hstack([np.tile(breaks, (len(edges), 1)), np.minimum(edges, breaks[-1])]))
    line, part = np.nonzero(is_split[lines, np.searchsorted(breaks, ends[:, :-1], "right") - 1])
    places, weights = rule.gauss(ends[line, part], ends[line, part + 1])
    return is_split[:, :-1].repeat(len(_NODES), axis=1), line.repeat(len(_NODES)), places, weights


def _separated(whole: Reals, folds: float) -> list[list[Reals]]:
    """The fewest products of weights along x and along y, by an SVD of a random sample of it.

    What that leaves out would act as a faint contact at any distance. So rows and columns are first
    divided by a power of their largest weights, and the error then fades with the kernel's tail.
    """
    peak = abs(whole).max()
    sizes = [np.maximum(abs(whole).max(axis=axis) / peak, 1e-150) for axis in (1, 0)]
    for power in _POWERS:
        down, across = (size**power for size in sizes)
        scaled = whole / down[:, np.newaxis] / across
        if abs(scaled).max() < 10 * peak:
            break
    least, random = max(1e-14, math.exp(-folds / 4)), np.random.default_rng(0)
    for rank in 32 * 2 ** np.arange(12):
        heartbeat()
        basis = np.linalg.qr(scaled @ random.standard_normal((len(across), rank))).Q
        left, singular, right = np.linalg.svd(basis.T @ scaled, full_matrices=False)
        kept = np.flatnonzero(singular > least * singular[0])
        if len(kept) < rank - 8:
            break
    return [[singular[n] * (basis @ left[:, n]) * down, right[n] * across] for n in kept]
