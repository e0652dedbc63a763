"""Every operator of the language as a weighted sum over neighbours in the moving frame.

With xi = c*t - x, the past of a place lies at smaller xi, so delays and kernels are both integrals
of the local interpolant against some measure. Being local, the sums keep their relative accuracy
where prevalence is tiny, which a Fourier method would not.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from solver.arrays import Indices, Reals
from solver.errors import SolverError
from solver.model.expression import Expr
from solver.model.operators import extents_of, operator_of
from solver.model.operators.contact import ContactKernel
from solver.model.operators.delays import Distribution
from solver.model.operators.derivatives import Derivative
from solver.model.operators.operator import MissingCaseError
from solver.model.operators.own.kernel import OwnKernel
from solver.model.operators.own.table import tapered
from solver.waves.interpolation import lagrange

HALF_WIDTH = 5
"""Neighbours on each side in a central difference of tenth order."""
# The weights of neighbours 1 to 5, as from SymPy's finite_diff_weights, after Fornberg (1988).
_OUTER_SLOPE = np.array([5 / 6, -5 / 21, 5 / 84, -5 / 504, 1 / 1260])
# The same for the second derivative.
_OUTER_CURVATURE = np.array([5 / 3, -5 / 21, 5 / 126, -5 / 1008, 1 / 3150])
# Odd about the centre.
_SLOPE = np.r_[-_OUTER_SLOPE[::-1], 0.0, _OUTER_SLOPE]
# Even about the centre, whose weight makes the sum zero.
_CURVATURE = np.r_[_OUTER_CURVATURE[::-1], -2 * _OUTER_CURVATURE.sum(), _OUTER_CURVATURE]
# A tenth difference damps the sawtooth mode, which a class that does not diffuse would otherwise
# be free to carry. At this strength a wrinkle fades fastest, by exp(-0.9) a node, and so faster
# than a leading edge.
_DAMPING = np.array([(-1) ** (j + 1) * math.comb(10, j) for j in range(11)]) / 500

_DERIVATIVES = {1: -_SLOPE, 2: _CURVATURE}
"""By order, and along x, which runs against xi."""
_KERNEL_FOLDS = 60.0
"""A kernel is cut at exp(-60), because the leading edge weights its tail exponentially."""
# At least so many over a density, which may be narrower than a cell.
_PANELS = 24
# Exact to degree 13: the interpolant has degree 9, which leaves 4 for the density.
_GAUSS = np.polynomial.legendre.leggauss(7)
# Cells in one stencil. Its quadrature then has 14 million weights, or 110 MB.
_WIDEST = 200_000
# A tail that goes further round a loop is faded out over so many laps, and the rest spread evenly.
_LAPS = 24
# A rough stencil follows a heavy tail for so many cells, and at least over this share of the mass.
_ROUGH_REACH, _BULK = 200, 0.99


@dataclass(frozen=True)
class Stencil:
    """out[i] = sum over j of weights[j] * values[i + first + j]."""

    first: int
    weights: NDArray[Any]

    @property
    def last(self) -> int:
        return self.first + len(self.weights) - 1

    def __call__(self, values: Reals) -> Reals:
        """Values past either end count as the end value."""
        reached = values.take(np.arange(self.first, len(values) + self.last), mode="clip")
        return np.correlate(reached, self.weights)


@dataclass(frozen=True)
class FadingStencil:
    """A memory on a loop, for a disturbance that grows as exp(growth*t) and so was smaller then."""

    offsets: Indices
    """Each once, from 0 to the number of nodes."""
    lags: Reals
    shares: Any
    """A sparse matrix: what each lag adds to the weight at each offset, without growth."""

    def __call__(self, growth: complex) -> NDArray[Any]:
        """The weight at each offset."""
        return np.asarray(self.shares @ np.exp(-complex(growth) * self.lags))


@dataclass(frozen=True)
class Frame:
    """The grid and its motion. A disturbance exp(i*bloch*xi) * v(xi) changes the stencils that act
    on v."""

    step: float
    speed: float
    period: int | None = None
    """Nodes on the loop, if it is one."""
    bloch: float = 0.0
    reach: float = math.inf
    """On a line: so many cells away every node sees the end values, so a tail may be lumped."""
    is_rough: bool = False
    """Whether to lump a heavy tail far sooner. That is good enough for Newton's matrix."""

    def transport(self) -> Stencil:
        """c * d/dxi."""
        weights = (self.speed * _SLOPE + abs(self.speed) * _DAMPING) / self.step
        return self._adapt(Stencil(-HALF_WIDTH, weights))

    def stencil(self, use: Expr) -> Stencil:
        """For an operator whose extents are numbers."""
        operator = operator_of(use).at([extent.value for extent in extents_of(use)])
        order = operator.order
        if isinstance(operator, Derivative) and order in _DERIVATIVES and len(use.args) == 1:
            weights = _DERIVATIVES[order] * operator.factor(1.0) / self.step**order
            return self._adapt(Stencil(-HALF_WIDTH, weights))
        if isinstance(operator, OwnKernel):
            return self._own(operator)
        if isinstance(operator, ContactKernel):
            distances, masses = _kernel_masses(operator, self.step)
            return self._adapt(_gather(*_nodes_at(distances / self.step), masses))
        if not isinstance(operator, Distribution):
            raise MissingCaseError(use.kind, "in the moving frame")
        pace, reach = self.speed / self.step, self.reach
        if self.is_rough and operator.tail_rate == 0:
            reach = min(reach, max(_ROUGH_REACH, abs(pace) * operator.quantile(_BULK)))
        _, masses, nodes, weights = _past(operator, pace, self.period, reach)
        return self._adapt(_gather(nodes, weights, masses))

    def fading(self, use: Expr, period: int) -> FadingStencil:
        """For a memory whose extents are numbers, on a loop of `period` nodes."""
        operator = operator_of(use).at([extent.value for extent in extents_of(use)])
        lags, masses, nodes, weights = _past(operator, self.speed / self.step, period, math.inf)
        shares = weights * masses[:, None] * np.exp(1j * self.bloch * self.step * nodes)
        offsets, rows = np.unique(nodes.ravel() % period, return_inverse=True)
        columns = np.arange(len(lags)).repeat(nodes.shape[1])
        return FadingStencil(offsets, lags, csr_array((shares.ravel(), (rows, columns))))

    def _own(self, kernel: OwnKernel) -> Stencil:
        near, lacks_tail = _own_stencil(kernel, self.step, self.period, self.reach, self.is_rough)
        stencil = self._adapt(near)
        if not lacks_tail:
            return stencil
        # Only the mean of v feels the far tail, by what the exact transform lacks.
        whole = kernel.factor(-1j * self.bloch) if self.bloch else 1.0
        rest = (whole - stencil.weights.sum()) / len(stencil.weights)
        return Stencil(stencil.first, stencil.weights + (rest if self.bloch else max(rest, 0.0)))

    def _adapt(self, stencil: Stencil) -> Stencil:
        weights = stencil.weights
        offsets = np.arange(stencil.first, stencil.last + 1)
        if self.bloch:
            weights = weights * np.exp(1j * self.bloch * self.step * offsets)
        if self.period is None or max(-stencil.first, stencil.last) < self.period:
            return Stencil(stencil.first, weights)
        half = self.period // 2
        return Stencil(-half, accumulate((offsets + half) % self.period, weights, self.period))


@lru_cache(maxsize=8)
def _past(
    memory: Distribution, cells_per_time: float, period: int | None, reach: float
) -> tuple[Reals, Reals, Indices, Reals]:
    pace = abs(cells_per_time)
    quadrature = partial(_quadrature, cells_per_unit=pace)
    longest = (reach if period is None else _LAPS * period) / pace if pace else math.inf
    if memory.is_exact or memory.breaks()[-1] <= longest:
        lags, masses = memory.masses(quadrature)
    else:
        lags, masses = memory.masses_until(quadrature, longest)
        if period is not None:
            masses = masses * tapered(lags / longest)
            lap, shares = quadrature(longest * (1 - 1 / _LAPS), longest)
            rest = max(1 - masses.sum(), memory.survival(longest))
            lags, masses = np.r_[lags, lap], np.r_[masses, rest * shares / shares.sum()]
    return lags, masses, *_nodes_at(-cells_per_time * lags)


def _kernel_masses(kernel: ContactKernel, step: float) -> tuple[Reals, Reals]:
    distances, weights = _quadrature(0.0, kernel.reach(_KERNEL_FOLDS), cells_per_unit=1 / step)
    masses = weights * kernel.density(distances)
    return np.r_[-distances, distances], np.r_[masses, masses] / (2 * masses.sum())


@lru_cache(maxsize=8)
def _own_stencil(
    kernel: OwnKernel, step: float, period: int | None, reach: float, is_rough: bool
) -> tuple[Stencil, bool]:
    """And whether it lacks a far tail, which on a loop is to be spread evenly."""
    table, furthest = kernel.table, step * (reach if period is None else _LAPS * period)
    if period is not None:
        furthest = max(furthest, 3 * table.features)
    span = table.span(_KERNEL_FOLDS)
    low, high = np.clip(span, -furthest, furthest)
    if is_rough and not kernel.strip_behind:
        low = max(low, min(-_ROUGH_REACH * step, table.quantile(1 - _BULK)))
    if is_rough and not kernel.strip:
        high = min(high, max(_ROUGH_REACH * step, table.quantile(_BULK)))
    steps, weights = _quadrature(*table.breaks(low, high), cells_per_unit=1 / step)
    masses, is_cut = weights * table.density(steps), (low, high) != span
    if period is not None and is_cut:
        masses = masses * tapered(np.abs(steps) / furthest)
        return _gather(*_nodes_at(steps / step), masses), True
    steps, masses = (
        np.r_[low, steps, high],
        np.r_[table.mass_before(low), masses, table.mass_after(high)],
    )
    return _gather(*_nodes_at(steps / step), masses / masses.sum()), False


def _quadrature(*breaks: float, cells_per_unit: float) -> tuple[Reals, Reals]:
    """Gauss nodes on panels that also break at every cell edge, where the interpolant changes."""
    start, stop = breaks[0], breaks[-1]
    if not max(-start, stop) * cells_per_unit < _WIDEST:
        raise SolverError(
            f"A delay or kernel spans more than {_WIDEST:,} cells of the grid that this wave needs."
        )
    edges = np.arange(math.floor(start * cells_per_unit) + 1, stop * cells_per_unit)
    even = np.linspace(start, stop, _PANELS + 1)
    ends = np.sort(np.r_[even, breaks[1:-1], edges / (cells_per_unit or 1)])
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()


def _nodes_at(positions: Reals) -> tuple[Indices, Reals]:
    if not np.abs(positions).max() < _WIDEST:
        raise SolverError(
            f"A delay spans more than {_WIDEST:,} cells of the grid that this wave needs."
        )
    return lagrange(positions)


def _gather(nodes: Indices, weights: Reals, masses: NDArray[Any]) -> Stencil:
    first = int(nodes.min())
    return Stencil(first, accumulate(nodes - first, weights * masses[:, None], 0))


def accumulate(slots: Indices, amounts: NDArray[Any], size: int) -> NDArray[Any]:
    """The sum of the amounts, real or complex, that fall in each slot."""
    total = np.bincount(slots.ravel(), amounts.real.ravel(), size)
    if np.iscomplexobj(amounts):
        return total + 1j * np.bincount(slots.ravel(), amounts.imag.ravel(), size)
    return total
