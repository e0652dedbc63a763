"""Every operator of the language as a weighted sum over neighbours in the moving frame.

With xi = c*t - x, the past of a place lies at smaller xi, so delays and kernels are both integrals
of the local interpolant against some measure. Being local, the sums keep their relative accuracy
where prevalence is tiny, which a Fourier method would not.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv, gammaincinv, gammaln, xlogy

from solver.errors import SolverError
from solver.model.expression import Expr
from solver.waves.interpolation import Array, lagrange

_OUTER_SLOPE = np.array([5 / 6, -5 / 21, 5 / 84, -5 / 504, 1 / 1260])
_OUTER_CURVATURE = np.array([5 / 3, -5 / 21, 5 / 126, -5 / 1008, 1 / 3150])
_SLOPE = np.r_[-_OUTER_SLOPE[::-1], 0.0, _OUTER_SLOPE]
_CURVATURE = np.r_[_OUTER_CURVATURE[::-1], -2 * _OUTER_CURVATURE.sum(), _OUTER_CURVATURE]
# A tenth difference damps the sawtooth mode, which a class that does not diffuse would otherwise
# be free to carry. At this strength a wrinkle fades fastest, by exp(-0.9) a node, and so faster
# than a leading edge.
_DAMPING = np.array([(-1) ** (j + 1) * math.comb(10, j) for j in range(11)]) / 500

# Half-widths in standard deviations. They are generous because the leading edge weights a
# kernel's tail exponentially.
_KERNEL_REACH = {"gaussian": 11.0, "exponential": 42.0, "tophat": math.sqrt(3)}
_ERLANG_TAIL = 1e-18
_PANELS = 24
_GAUSS = np.polynomial.legendre.leggauss(7)
_WIDEST = 200_000


@dataclass(frozen=True)
class Stencil:
    """out[i] = sum over j of weights[j] * values[i + first + j]."""

    first: int
    weights: NDArray[Any]

    @property
    def last(self) -> int:
        return self.first + len(self.weights) - 1

    def __call__(self, values: Array) -> Array:
        """Values past either end count as the end value."""
        reached = values.take(np.arange(self.first, len(values) + self.last), mode="clip")
        return np.correlate(reached, self.weights)


@dataclass(frozen=True)
class Frame:
    """The grid and its motion. A disturbance exp(growth*t + i*bloch*xi) * v(xi) changes the
    stencils that act on v."""

    step: float
    speed: float
    period: int | None = None
    """Nodes on the loop, if it is one."""
    growth: complex = 0.0
    bloch: float = 0.0

    def transport(self) -> Stencil:
        """c * d/dxi."""
        weights = (self.speed * _SLOPE + abs(self.speed) * _DAMPING) / self.step
        return self._adapt(Stencil(-5, weights))

    def stencil(self, operator: Expr) -> Stencil:
        """For an operator whose extents are numbers."""
        if operator.kind == "lap":
            return self._adapt(Stencil(-5, _CURVATURE / self.step**2))
        if operator.kind == "dx":
            return self._adapt(Stencil(-5, -_SLOPE / self.step))
        if operator.kind == "conv":
            distances, masses = _kernel_measure(operator.name, operator.args[1].value, self.step)
            return self._adapt(_gather(*_nodes_at(distances / self.step), masses))
        lags, masses, nodes, weights = _past(operator, self.speed / self.step)
        faded = masses * np.exp(-self.growth * lags) if self.growth else masses
        return self._adapt(_gather(nodes, weights, faded))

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
def _past(operator: Expr, cells_per_time: float) -> tuple[Array, Array, NDArray[Any], Array]:
    lags, masses = _memory_measure(operator, abs(cells_per_time))
    return lags, masses, *_nodes_at(-cells_per_time * lags)


def _memory_measure(operator: Expr, cells_per_time: float) -> tuple[Array, Array]:
    """Lags, and the weight that a delay or a window gives to each."""
    duration = operator.args[1].value
    if operator.kind == "window":
        return _quadrature(0.0, duration, cells_per_time)
    if operator.kind == "delay" or duration == 0:
        return np.array([duration]), np.ones(1)
    stages = operator.args[2].value
    ends = np.array([gammaincinv(stages, _ERLANG_TAIL), gammainccinv(stages, _ERLANG_TAIL)])
    start, stop = ends * duration / stages
    lags, masses = _quadrature(start, stop, cells_per_time)
    scaled = lags * stages / duration
    masses = masses * np.exp(xlogy(stages - 1, scaled) - scaled - gammaln(stages))
    return lags, masses / masses.sum()


def _kernel_measure(kernel: str, width: float, step: float) -> tuple[Array, Array]:
    if width == 0:
        return np.zeros(1), np.ones(1)
    distances, masses = _quadrature(0.0, _KERNEL_REACH[kernel] * width, 1 / step)
    if kernel == "gaussian":
        masses = masses * np.exp(-((distances / width) ** 2) / 2)
    elif kernel == "exponential":
        masses = masses * np.exp(-math.sqrt(2) * distances / width)
    return np.r_[-distances, distances], np.r_[masses, masses] / (2 * masses.sum())


def _quadrature(start: float, stop: float, cells_per_unit: float) -> tuple[Array, Array]:
    """Gauss nodes on panels that break at every cell edge, where the interpolant changes."""
    if not stop * cells_per_unit < _WIDEST:
        raise SolverError(
            f"A delay or kernel spans more than {_WIDEST:,} cells of the grid that this wave needs."
        )
    edges = np.arange(math.floor(start * cells_per_unit) + 1, stop * cells_per_unit)
    breaks = np.sort(np.r_[np.linspace(start, stop, _PANELS + 1), edges / (cells_per_unit or 1)])
    halves = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()


def _nodes_at(positions: Array) -> tuple[NDArray[Any], Array]:
    if not np.abs(positions).max() < _WIDEST:
        raise SolverError(
            f"A delay spans more than {_WIDEST:,} cells of the grid that this wave needs."
        )
    return lagrange(positions)


def _gather(nodes: NDArray[Any], weights: Array, masses: NDArray[Any]) -> Stencil:
    first = int(nodes.min())
    return Stencil(first, accumulate(nodes - first, weights * masses[:, None], 0))


def accumulate(slots: NDArray[Any], amounts: NDArray[Any], size: int) -> NDArray[Any]:
    """The sum of the amounts, real or complex, that fall in each slot."""
    total = np.bincount(slots.ravel(), amounts.real.ravel(), size)
    if np.iscomplexobj(amounts):
        return total + 1j * np.bincount(slots.ravel(), amounts.imag.ravel(), size)
    return total
