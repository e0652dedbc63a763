"""How fast infection grows under the envelope exp(-decay_rate*x) at the edge of an invasion."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from solver.arrays import Reals
from solver.errors import InputError, SolverError
from solver.heartbeat import heartbeat
from solver.linear.characteristic.matrix import Characteristic, Term
from solver.linear.characteristic.scales import fastest_rate
from solver.linear.spectrum.growth import growth_curve
from solver.linear.spectrum.leading import leading_roots
from solver.model.operators.operator import product_and_slope

# A rate this many doublings above the model's own stands for an overflow.
_DOUBLINGS = 200
# Enough for plain halving to cross all 2,098 binary orders of magnitude that floats have.
_MOST_STEPS = 2200
# The relative Newton step after which only round-off is left.
_CONVERGED = 1e-13
# Lags, and amounts that enter and leave a stage, are equal within this share of round-off.
_SAME_AMOUNT = 1e-12
# A row that is 0/0 is taken this far away, where both its error and its round-off are about 1e-8.
_BESIDE_ZERO = 1e-8


class Edge(NamedTuple):
    """The fastest disturbance exp(rate*t + exponent*x) with Re exponent = -decay_rate."""

    rate: complex
    exponent: complex
    slope: float
    """d Re rate/d decay_rate."""

    @property
    def decay_rate(self) -> float:
        return -self.exponent.real

    @property
    def speed(self) -> float:
        return self.rate.real / self.decay_rate


Envelope = Callable[[float], Edge]
"""From a decay rate to its edge. The rate is not finite where it overflows."""


def is_cooperative(block: Characteristic) -> bool:
    """Whether more infection anywhere, now or earlier, never means less infection here.

    The fastest disturbance then has a real rate and does not oscillate: with nothing negative off
    its diagonal, M + a*Identity is non-negative for a large a, and Perron and Frobenius's theorem
    applies (Wikipedia, "Metzler matrix").
    """
    for term in block.terms:
        diagonal = term.matrix.diagonal()
        if term.order:
            coupled = np.count_nonzero(term.matrix) > np.count_nonzero(diagonal)
            if coupled or term.memory or len(term.space) > 1:
                return False
            if term.order == 2 and diagonal.min() < 0:
                return False
        elif term.memory or term.space:
            if term.matrix.min() < 0:
                return False
        elif block.size > 1 and (term.matrix - np.diag(diagonal)).min() < 0:
            return False
    return True


class PrincipalRoot:
    """The envelope of a cooperative block: the one real solution of rate = Perron root.

    With p(rate) the rightmost eigenvalue of rate*Identity - Delta, Newton's step within a bracket
    is (p - rate)/(1 - p'). For left and right eigenvectors w and v, dp = w . dM . v/(w . v).
    """

    def __init__(self, block: Characteristic) -> None:
        self._block = block
        # Plain floats are many times faster than arrays of one element.
        self._terms: list[tuple[Any, Any, Any]] = [
            (memory, space, matrix.item() if block.size == 1 else matrix)
            for memory, space, matrix in block.terms
        ]
        self._pole = max([block.cut, *block.poles])
        self._last = Edge(0.0, 0.0, 0.0)

    def __call__(self, decay_rate: float) -> Edge:
        terms = []
        for memory, space, matrix in self._terms:
            value, slope = product_and_slope(space, -decay_rate)
            terms.append((memory, value * matrix, -slope * matrix))
        root, _, slope = self._perron(terms, 0.0)
        if len(self._block.memories) > 1 and math.isfinite(root):
            guess = self._last.rate.real + self._last.slope * (decay_rate - self._last.decay_rate)
            root, slope = self._fixed_point(terms, root, guess)
        edge = Edge(root, -decay_rate, slope)
        if math.isfinite(root):
            self._last = edge
        return edge

    def _fixed_point(self, terms: list[Any], undelayed: float, rate: float) -> tuple[float, float]:
        """Memories weaken as the rate rises, so the solution lies between 0 and `undelayed`."""
        low, high = max(min(0.0, undelayed), self._pole), max(0.0, undelayed)
        rate, stride = (rate if low < rate < high else 0.0), math.inf
        for _ in range(_MOST_STEPS):
            root, by_rate, by_decay = self._perron(terms, rate)
            step = (root - rate) / (1 - by_rate)
            if abs(step) <= _CONVERGED * abs(rate) or high - low <= 4e-16 * abs(rate):
                return rate + step, by_decay / (1 - by_rate)
            low, high = (low, rate) if root < rate else (rate, high)
            # On the steep side of exp(-rate*tau) Newton's steps stay 1/tau long.
            if not (low <= rate + step <= high and abs(step) < 0.9 * stride):
                step = _middle(low, high) - rate
            rate, stride = rate + step, abs(step)
        raise SolverError("The growth rate at the edge of the invasion did not converge.")

    def _perron(self, terms: list[Any], rate: float) -> tuple[float, float, float]:
        """The rightmost eigenvalue, and its derivatives by the rate and the decay rate."""
        total: Any = 0.0
        by_rate: Any = 0.0
        by_decay: Any = 0.0
        for memory, matrix, matrix_slope in terms:
            value, slope = product_and_slope(memory, rate)
            total = total + value * matrix
            by_rate = by_rate + slope * matrix
            by_decay = by_decay + value * matrix_slope
        if self._block.size == 1:
            return float(total), float(by_rate), float(by_decay)
        heartbeat()
        if not np.isfinite(total).all():
            return math.inf, math.nan, math.nan
        values, vectors = np.linalg.eig(np.array([total, total.T]))
        top = values.real.argmax(axis=1)
        right, left = vectors[0, :, top[0]].real, vectors[1, :, top[1]].real
        left = left / (left @ right)
        return values[0, top[0]].real, left @ by_rate @ right, left @ by_decay @ right


def _middle(low: float, high: float) -> float:
    """Halve the bracket, in orders of magnitude if it spans many."""
    near, far = sorted((abs(low), abs(high)))
    if far < 1e3 * near:
        return (low + high) / 2
    return math.copysign(math.sqrt(near) * math.sqrt(far) if near else far / 16, low + high)


def smooth_envelope(block: Characteristic) -> Envelope:
    """For any block: the rightmost root among disturbances that do not oscillate in space."""

    def edge(decay_rate: float) -> Edge:
        exponent = np.array([-decay_rate])
        if not np.isfinite(block.by_memory(exponent)).all():
            return Edge(math.inf, -decay_rate, math.nan)
        return edge_at(block, complex(leading_roots(block, exponent)[0]), -decay_rate)

    return edge


def full_envelope(block: Characteristic) -> Envelope:
    """For any block: the rightmost root over all wavenumbers."""

    def edge(decay_rate: float) -> Edge:
        if not np.isfinite(block.by_memory(-decay_rate)).all():
            return Edge(math.inf, -decay_rate, math.nan)
        peak = growth_curve(block, decay_rate=decay_rate).peak
        return edge_at(block, peak.rate, 1j * peak.wavenumber - decay_rate)

    return edge


def edge_at(block: Characteristic, rate: complex, exponent: complex) -> Edge:
    """Along a root det Delta stays zero, so the slope is the ratio of its two derivatives."""
    by_rate, by_exponent = block.log_slopes(rate, exponent)
    return Edge(rate, exponent, float((by_exponent / by_rate).real))


def staged_envelope(block: Characteristic) -> Envelope | None:
    """For a block with stages of fixed length; None unless it is cooperative in its integral form.

    The equation I' = f - exp(-mu*tau)*delay(f, tau) - mu*I has a negative term, but its integral
    form does not: I is the integral of exp(-mu*a)*f(t - a) over ages a below tau. That form is the
    row of Delta divided by rate + mu. If every row is then cooperative, the fastest disturbance has
    a real rate, at which the Perron root of -Delta falls through zero.
    """
    if any(mode.diffusivity for mode in block.stages):
        return _spreading_envelope(block)
    delayed = [term.matrix for term in block.terms if term.memory]
    rows = [row for row in range(block.size) if any(matrix[row].min() < 0 for matrix in delayed)]
    deaths = [_death_rate(block, row) for row in rows]
    if not deaths or None in deaths or not _others_cooperate(block, rows):
        return None
    return partial(_principal_edge, block, rows, np.array(deaths, float))


def _spreading_envelope(block: Characteristic) -> Envelope:
    """Where a stage diffuses, mu becomes mu - D*decay_rate^2. Its own root, at minus that, can
    then lead the true ones, so no other envelope will do."""
    rows = [block.names.index(mode.name) for mode in block.stages]
    gains = -block.matrix(fastest_rate(block), 0.0) * (1 - np.eye(block.size))
    if gains[rows].min() < -_SAME_AMOUNT * gains.max() or not _others_cooperate(block, rows):
        raise InputError(
            f"The stage {block.stages[0].name} diffuses, and some infected class lowers another. "
            "The linear speed of such a model cannot be found; use POST /v1/simulations.",
            "model.flows",
        )

    def edge(decay_rate: float) -> Edge:
        deaths = np.array([-mode.rate(decay_rate) for mode in block.stages])
        return _principal_edge(block, rows, deaths, decay_rate)

    return edge


def _others_cooperate(block: Characteristic, rows: list[int]) -> bool:
    others = ~np.isin(np.arange(block.size), rows)[:, None]
    first, *more = (term._replace(matrix=term.matrix * others) for term in block.terms)
    rest = (first, *(term for term in more if term.matrix.any()))
    return is_cooperative(Characteristic(block.names, rest, block.units))


def _death_rate(block: Characteristic, row: int) -> float | None:
    """The mu with which no more leave this stage than have entered it and lived."""
    terms = [term for term in block.terms if term.matrix[row].any()]
    # Only a single lag, whose factor is exp(-rate*lag), lets short waves through undamped.
    if any(term.order or any(f.short_waves != "delayed" for f in term.memory) for term in terms):
        return None
    guesses = (0.0, -float(block.terms[0].matrix[row, row]))
    return next((mu for mu in guesses if _stays_filled(block, terms, row, mu)), None)


def _stays_filled(block: Characteristic, terms: list[Term], row: int, death_rate: float) -> bool:
    arrivals: dict[object, list[tuple[float, Reals]]] = defaultdict(list)
    arrivals[()].append((0.0, death_rate * np.eye(block.size)[row]))
    for term in terms:
        lag = sum(factor.lag for factor in term.memory)
        arrivals[term.space].append((lag, term.matrix[row] * np.exp(death_rate * lag)))
    for entries in arrivals.values():
        lags, sizes = map(np.array, zip(*entries, strict=True))
        present = (lags <= lags[:, None] * (1 + _SAME_AMOUNT)) @ sizes
        if not (present >= -_SAME_AMOUNT * np.abs(sizes).sum(axis=0)).all():
            return False
    return True


def _principal_edge(
    block: Characteristic, rows: list[int], deaths: Reals, decay_rate: float
) -> Edge:
    scale = fastest_rate(block)

    def perron(rate: float) -> float:
        heartbeat()
        # Where a row is 0/0, its value just beside stands in.
        rate += (
            2 * _BESIDE_ZERO * scale * bool((np.abs(rate + deaths) < _BESIDE_ZERO * scale).any())
        )
        matrix = -block.matrix(rate, -decay_rate)
        matrix[rows] *= scale / (rate + deaths)[:, None]
        if not np.isfinite(matrix).all():
            return math.pi / 2
        return math.atan(np.linalg.eigvals(matrix).real.max() / scale)

    if not np.isfinite(block.by_memory(-decay_rate)).all():
        return Edge(math.inf, -decay_rate, math.nan)
    near, sign = 0.0, math.copysign(1, perron(0.0))
    for far in sign * scale * 2.0 ** np.arange(-3, _DOUBLINGS - 3):
        if perron(far) * sign < 0:
            rate = brentq(perron, near, far, xtol=1e-15 * scale, rtol=1e-15)
            return edge_at(block, complex(rate), -decay_rate)
        near = far
    return Edge(sign * math.inf, -decay_rate, math.nan)
