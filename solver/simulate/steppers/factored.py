"""A stabilised method for diffusion on fine grids: a chain of Euler steps of unequal length.

Its step multiplies u' = rate*u by a polynomial R(rate*step) that matches the exponential to fourth
order and is small along as much of the negative axis as can be, as in Abdulle's ROCK4. Each real
root of R is one Euler step, and each of two complex pairs a step of two stages, as in Lebedev's
methods. Those two are placed to give order 3 on any equation. The leading edge, whose errors add
up, is linear and gets order 4.

For each evaluation it is stable up to four times as far as Ketcheson's method.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from solver.arrays import Complexes, Reals
from solver.simulate.steppers.contract import END, END_SLOPE, ERROR, START_SLOPE, WORK
from solver.simulate.steppers.method import (
    HERMITE_ERROR,
    HERMITE_SLOPES,
    HERMITE_STATES,
    Method,
    Stage,
    Sum,
    dense_output,
)

NAME = "factored"
REACHES = {10: 30.0, 12: 43.0, 14: 58.0, 16: 74.0, 18: 92.0, 20: 110.0}
"""By stages: the longest region on whose rim R stays below 0.95 in size, found by bisection. With
more stages, those in the middle would magnify the shortest waves too much."""
MARGIN = 1.06
_WIDTH, _FLARE = 0.06, 0.7
"""The region is an ellipse with this half-width, as a share of its length, within a wedge of this
slope. The terms at a coast, or at a strong jump in a diffusivity, have their eigenvalues there."""
_NEAREST = 3.0
"""Closer to zero than this, R follows the exponential and needs no holding down."""
_REWEIGHTINGS = 15
_EARLY = 10
"""The stages before a pair damp the shortest waves this much less than would balance those after
it. The error estimate, which reads the state after the first pair, is then best conditioned."""


def _roots(stages: int) -> Complexes:
    """Of R, by Lawson's reweighted least squares, under its five conditions at zero."""
    length, angles, n = REACHES[stages], np.linspace(0, np.pi, 8 * stages), np.arange(stages + 1)
    depth = _NEAREST + (length - _NEAREST) * (1 - np.cos(angles)) / 2
    height = np.minimum(_FLARE * depth, 2 * _WIDTH * np.sqrt(depth * abs(length - depth)))
    rim = 1 + 2 * (1j * height - depth) / length
    terms, weights = chebyshev.chebvander(rim, stages), np.ones(len(rim))
    # The kth derivative of T_n at 1 is the product of (n^2 - j^2)/(2j + 1) over j < k.
    at_zero = np.cumprod(
        [n * 0 + 1, *((n**2 - j**2) / (2 * j + 1) * 2 / length for j in range(4))], 0
    )
    for _ in range(_REWEIGHTINGS):
        free = np.linalg.solve(((terms.conj().T * weights) @ terms).real, at_zero.T)
        coefficients = free @ np.linalg.solve(at_zero @ free, np.ones(5))
        weights = weights * abs(terms @ coefficients)
        weights = weights / weights.mean() + 1e-4
    return np.asarray(Chebyshev(coefficients, [-length, 0]).roots(), complex)


def _factors(stages: int) -> list[tuple[float, float]]:
    """Each is 1 + a*z + b*z^2. They are ordered so that no partial product grows large."""
    inverses = -1 / _roots(stages)
    left = [(w.real, 0.0) for w in inverses if abs(w.imag) < 1e-12]
    left += [(2 * w.real, abs(w) ** 2) for w in inverses if w.imag >= 1e-12]
    z, found = -REACHES[stages] * np.linspace(0, 1, 400), []
    whole = np.prod([1 + a * z + b * z * z for a, b in left], axis=0)
    product = np.ones_like(z)
    while left:
        tried = np.array([product * (1 + a * z + b * z * z) for a, b in left])
        rest = abs(whole / tried).max(axis=1)
        best = int(np.maximum(_EARLY * abs(tried).max(axis=1), rest).argmin())
        product = tried[best]
        found.append(left.pop(best))
    return found


def _lookahead(factors: list[tuple[float, float]]) -> float:
    """How far the second stage of each pair lies beyond its first, so that sum b*c^2 = 1/3."""
    starts = np.cumsum([0, *(a for a, _ in factors)])[:-1]
    first, second = np.array(factors).T
    return float((1 / 3 - first @ starts**2 - 2 * second @ starts) / second.sum())


def _advanced(series: Reals, first: float, second: float, ahead: float) -> Reals:
    """A state's coefficients of f, f'f, f''ff/2 and f'f'f in the step, after one factor."""

    def slope(of: Reals) -> Reals:
        return np.array([1, of[0], of[0] ** 2, of[1]])

    later = slope(series + ahead * slope(series)) - slope(series)
    return np.asarray(series + first * slope(series) + second / ahead * later)


def _estimate(factors: list[tuple[float, float]], kept: dict[int, int]) -> Sum:
    """The one sum that vanishes to third order, of the ends, their slopes and two `kept` states.

    As in Ketcheson's, it is scaled to the error of the interpolant.
    """
    series, fourth, ahead = [np.zeros(4)], [0.0], _lookahead(factors)
    product = np.eye(5)[0]
    for first, second in factors:
        series.append(_advanced(series[-1], first, second, ahead))
        product = np.convolve(product, [1, first, second])[:5]
        fourth.append(product[4])
    after = [*(index + 1 for index in kept), len(factors)]
    terms = np.column_stack([*(series[n] for n in after), (1, 0, 0, 0), (1, 1, 1, 1 / 2)])
    weights = np.linalg.svd(terms)[2][-1]
    *states, start, end = (
        weights * HERMITE_ERROR / (weights @ [*(fourth[n] for n in after), 0, 1 / 6])
    )
    slopes = {START_SLOPE: start, END_SLOPE: end}
    return Sum(ERROR, dict(zip([*kept.values(), END], states, strict=True)), slopes, True)


@lru_cache(maxsize=8)
def factored(stages: int) -> Method:
    factors = _factors(stages)
    ahead, last = _lookahead(factors), len(factors) - 1
    pair = next(n for n, (_, second) in enumerate(factors) if second)
    choices = [{pair: WORK, other: WORK + 1} for other in range(1, last) if other != pair]
    kept = min(choices, key=lambda one: sum(map(abs, _estimate(factors, one).states.values())))
    table = [Stage(None, sums=[Sum(WORK + 2, slopes={START_SLOPE: factors[0][0]})])]
    source, now = WORK + 2, factors[0][0]
    for index, (first, second) in list(enumerate(factors))[1:]:
        target = END if index == last else kept.get(index, WORK + 2 + index % 2)
        if (
            second
        ):  # The factor is a sum of the state and two Euler steps of length `ahead` from it.
            one, two = first / ahead, second / ahead**2
            mix = Sum(target, {source: 1 - one + two, ERROR: one - 2 * two, END_SLOPE: two})
            table.append(Stage(source, ERROR, now, ahead))
            table.append(Stage(ERROR, END_SLOPE, now + ahead, ahead, [mix]))
        else:
            table.append(Stage(source, target, now, first))
        source, now = target, now + first
    return Method(
        name=NAME,
        order=3,
        error_order=4,
        error_constant=HERMITE_ERROR,
        real_reach=REACHES[stages],
        imaginary_reach=1.0,
        margin=MARGIN,
        stage_costs=(1.0, 1.0),
        stages=[*table, Stage(END, END_SLOPE, 1, sums=[_estimate(factors, kept)])],
        dense=dense_output(HERMITE_STATES, HERMITE_SLOPES),
    )
