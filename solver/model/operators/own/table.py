"""A density on a line as panels of exp(straight line)*polynomial, and its transform.

The transform of such a panel is exact at any exponent, as in Filon's quadrature, so neither a short
wave nor a fat tail costs more.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import Indices, Reals
from solver.heartbeat import heartbeat

TERMS = 24
NODES, WEIGHTS = legendre.leggauss(TERMS)
_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(2 * TERMS)
_BY_PARTS = 36.0
"""Up to this |exponent|*half-width the fine nodes are exact; past it, integration by parts is."""
_AT_RIGHT_END = np.array(
    [legendre.legval(1.0, legendre.legder(np.eye(TERMS + 1), n)) for n in range(TERMS + 1)]
).T
"""Indexed [Legendre polynomial, derivative]."""
_AT_LEFT_END = _AT_RIGHT_END * (-1.0) ** np.add.outer(np.arange(TERMS + 1), np.arange(TERMS + 1))
NEGLIGIBLE = 42.0
"""So many factors of e below the largest, a part is lost in round-off."""
_BATCH = 20_000
"""Pairs of an exponent and a panel at a time: 15 MB."""


@dataclass(frozen=True, eq=False)
class Table:
    """Of mass 1. In a panel it is exp(logs, interpolated linearly)*(Legendre series)."""

    edges: Reals
    logs: Reals
    """A row for each panel: at its left and its right edge."""
    series: Reals
    decay_rates: tuple[float, float]
    goes_on: tuple[bool, bool]
    """Whether each tail was cut off."""
    landmarks: Reals
    places: Reals
    log_masses: Reals
    """Roughly, that to the left and that to the right of each of `places`."""
    log_total: float = 0.0
    """Of the mass that the profile had."""

    def density(self, steps: Reals) -> Reals:
        panel = np.clip(np.searchsorted(self.edges, steps) - 1, 0, len(self.logs) - 1)
        share = np.clip((steps - self.edges[panel]) / np.diff(self.edges)[panel], 0, 1)
        values = series_at(self.series, panel, 2 * share - 1)
        values *= np.exp(self.logs[panel, 0] * (1 - share) + self.logs[panel, 1] * share)
        inside = (self.edges[0] <= steps) & (steps <= self.edges[-1])
        return np.where(inside, np.maximum(values, 0), 0.0)

    def mirrored(self) -> "Table":
        return Table(
            -self.edges[::-1],
            self.logs[::-1, ::-1],
            self.series[::-1] * (-1.0) ** np.arange(TERMS),
            self.decay_rates[::-1],
            self.goes_on[::-1],
            -self.landmarks[::-1],
            -self.places[::-1],
            self.log_masses[::-1, ::-1],
            self.log_total,
        )

    def quantile(self, share: float) -> float:
        return float(np.interp(share, np.exp(self.log_masses[0]), self.places))

    @cached_property
    def width(self) -> float:
        """Half the span of the middle 68% of the mass, which for a Gaussian is its sd."""
        return (self.quantile(0.8413) - self.quantile(0.1587)) / 2

    def span(self, folds: float) -> tuple[float, float]:
        """Beyond each end lies exp(-folds) of the mass, or less."""
        left, right = self.log_masses > -folds
        low = self.places[max(int(left.argmax()) - 2, 0)]
        high = self.places[min(len(right) + 1 - int(right[::-1].argmax()), len(right) - 1)]
        return float(max(low, self.edges[0])), float(min(high, self.edges[-1]))

    @cached_property
    def features(self) -> float:
        """Further than this from zero, the density is a smooth tail or negligible."""
        low, high = self.span(NEGLIGIBLE)
        marks = self.landmarks[(low <= self.landmarks) & (self.landmarks <= high)]
        return float(np.abs(np.append(marks, self.quantile(0.5))).max())

    def mass_after(self, step: float) -> float:
        if step >= self.edges[-1]:
            return 0.0
        breaks = self.breaks(step, self.edges[-1])
        halves = np.diff(breaks)[:, None] / 2
        return float(
            (self.density(breaks[:-1, None] + halves * (1 + NODES)) * halves).sum(0) @ WEIGHTS
        )

    def mass_before(self, step: float) -> float:
        return self.mirrored().mass_after(-step)

    def breaks(self, low: float, high: float) -> Reals:
        """Between these a short rule of Gauss's integrates it: each panel in parts."""
        edges = np.clip(self.edges, low, high)
        shares = np.diff(edges) / np.diff(self.edges)
        falls = np.minimum(
            np.abs(np.diff(self.logs)[:, 0]) * shares, -math.log(np.finfo(float).tiny)
        )
        counts = np.ceil(falls / 2 + 6 * shares).astype(int)
        parts = map(np.linspace, edges, edges[1:], counts + 1)
        return np.unique(np.concatenate([[low, high], *parts]))

    @np.errstate(all="ignore")
    def transform(self, exponent: Any, moment: int = 0) -> Any:
        """The integral of z^moment*density(z)*exp(-exponent*z); infinite where it diverges."""
        flat = np.ravel(exponent) + 0.0
        total = np.full(len(flat), np.inf, flat.dtype)
        left, right = self.decay_rates
        inside = np.flatnonzero((flat.real == 0) | ((-right < flat.real) & (flat.real < left)))
        for some in np.array_split(inside, 1 + len(inside) * len(self.logs) // _BATCH):
            heartbeat()
            total[some] = self._transform(flat[some], moment)
        return total.reshape(np.shape(exponent))[()]

    def _transform(self, exponents: Any, moment: int) -> Any:
        halves = np.diff(self.edges) / 2
        left = self.logs[:, 0] - exponents[:, None] * self.edges[:-1]
        right = self.logs[:, 1] - exponents[:, None] * self.edges[1:]
        rise = np.diff(self.logs)[:, 0] / 2 - exponents[:, None] * halves
        sizes = np.maximum(left.real, right.real) + self._log_sizes - np.log1p(np.abs(rise.real))
        felt = sizes > sizes.max(axis=1, keepdims=True, initial=-np.inf) - NEGLIGIBLE
        row, panel = np.nonzero(felt)
        at_nodes, at_left, at_right = self._moments[moment]
        parts, rises = np.zeros(len(row), rise.dtype), rise[felt]
        near = np.abs(rises) <= _BY_PARTS
        powers = left[felt][near, None] + rises[near, None] * (1 + _FINE_NODES)
        parts[near] = (np.exp(powers) * at_nodes[panel[near]]).sum(axis=1)
        # The integral of p*exp(w*t) is exp(w*t)*(p/w - p'/w^2 + ...).
        inverse = -np.cumprod(np.repeat(-1 / rises[~near, None], TERMS + 1, axis=1), axis=1)
        for sign, logs, derivatives in ((1, right, at_right), (-1, left, at_left)):
            ends = (inverse * derivatives[panel[~near]]).sum(axis=1)
            parts[~near] += sign * np.exp(logs[felt][~near]) * ends
        total = np.zeros(len(exponents), rise.dtype)
        np.add.at(total, row, parts * halves[panel])
        # A cut-off tail that still counts would have made the transform overflow.
        for end, sign, goes_on in zip((0, -1), (1, -1), self.goes_on, strict=True):
            logs = (left if sign > 0 else right)[:, end].real
            counts = logs + math.log(self.width) > sizes.max(axis=1, initial=-np.inf) - 20
            total[goes_on & counts & (sign * exponents.real > 0)] = np.inf
        return np.where(np.isnan(total), np.inf, total)

    @cached_property
    def _log_sizes(self) -> Reals:
        return np.array(np.log(np.abs(self.series).sum(axis=1) * np.diff(self.edges)))

    @cached_property
    def _moments(self) -> list[tuple[Reals, Reals, Reals]]:
        """For each panel's polynomial, and that times z: as the two ways to integrate need it."""
        plain = np.pad(self.series, ((0, 0), (0, 1)))
        halves, degree = np.diff(self.edges)[:, None] / 2, np.arange(1, TERMS + 1)
        times_t = np.diag(degree / (2 * degree - 1), 1) + np.diag(degree / (2 * degree + 1), -1)
        times_z = (self.edges[:-1, None] + halves) * plain + halves * (plain @ times_t)
        at_nodes = legendre.legvander(_FINE_NODES, TERMS).T * _FINE_WEIGHTS
        return [(p @ at_nodes, p @ _AT_LEFT_END, p @ _AT_RIGHT_END) for p in (plain, times_z)]


def tapered(shares: Reals, order: int = 6) -> Reals:
    """1 up to a third, falling smoothly to 0 at 1.

    What a tail loses to it changes so slowly that on a loop, many times shorter, it is even.
    """
    from scipy.special import betainc  # Slow to import, and few models use it.

    return np.array(betainc(order, order, np.clip(1.5 * (1 - shares), 0, 1)))


def series_at(series: Reals, panel: Indices, t: Reals) -> Reals:
    """Clenshaw's recurrence, with the coefficients of each point's own panel."""
    total = later = np.zeros(t.shape)
    for n in reversed(range(TERMS)):
        ahead = (2 * n + 1) / (n + 1) * t * total - (n + 1) / (n + 2) * later
        total, later = series[:, n][panel] + ahead, total
    return total
