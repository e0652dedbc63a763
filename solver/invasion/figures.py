"""R0 and the speed, from growth rates at other shares of new infections and at other tilts."""

import math
from collections.abc import Callable
from functools import cache

from scipy.optimize import brentq, minimize_scalar

from solver.invasion.ground import NoSpeedError

LEAST_R0, _GREATEST_R0 = 1e-6, 1e9
"""Beyond these R0 counts as zero, or as infinite."""
_WIDEST_STEP = 1.4
"""In the log of R0. A wider step could overshoot into a problem that is far stiffer."""
_NEAR_STEP, _FAR_STEP = 0.01, 0.4
"""The first step in a log, from a coarser grid's answer and from a guess."""
_FOLDS_OF_TILT = 7.0
"""How far from its guess a decay rate is sought."""


def reproduction_number(
    growth: Callable[[float], float], guess: float | None, tolerance: float
) -> float:
    """The R0 for which growth(1/R0) is zero; infinite if infection lasts without new infections."""

    @cache
    def at(log_r0: float) -> float:
        return growth(math.exp(-log_r0))

    near = guess is not None and LEAST_R0 < guess < math.inf
    inner = math.log(guess) if guess and near else 0.0
    step = math.copysign(_NEAR_STEP if near else _FAR_STEP, at(inner))
    while at(inner) * at(outer := inner + step) > 0:
        if not LEAST_R0 < math.exp(outer) < _GREATEST_R0:
            return 0.0 if step < 0 else math.inf
        inner, step = outer, math.copysign(min(3 * abs(step), _WIDEST_STEP), step)
    return math.exp(brentq(at, inner, outer, xtol=tolerance))


def least_speed(
    growth: Callable[[float], float], guess: float, is_near: bool, strip: float, tolerance: float
) -> tuple[float, float]:
    """The least of growth(z)/z over the decay rates z below `strip`, and that z.

    Growth is convex in z and positive at zero, so there is one minimum, unless it is at infinity.
    """
    start = strip * math.atanh(min(guess / strip, 0.99)) if strip < math.inf else guess

    def decay_rate(place: float) -> float:
        """Brent's tolerance is relative to the place, so the search is made near 10."""
        free = start * math.exp(place - 10)
        return strip * math.tanh(free / strip) if strip < math.inf else free

    @cache
    def speed(place: float) -> float:
        return growth(decay_rate(place)) / decay_rate(place)

    step = 3 * _NEAR_STEP if is_near else _FAR_STEP
    low, middle, high = 10 - step, 10.0, 10 + step
    while not speed(low) > speed(middle) < speed(high):
        step = min(2 * step, 2 * _FAR_STEP)
        if speed(low) < speed(high):
            low, middle, high = low - step, low, middle
        else:
            low, middle, high = middle, high, high + step
        if abs(middle - 10) > _FOLDS_OF_TILT:
            raise NoSpeedError(
                "Ever steeper edges are ever slower, as when infection only drifts, so the front "
                "becomes a jump. Follow it with POST /v1/simulations."
            )
    found = minimize_scalar(speed, (low, middle, high), tol=math.sqrt(tolerance) / 20)
    return float(found.fun), decay_rate(found.x)
