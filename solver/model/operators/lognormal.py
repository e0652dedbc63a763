"""Delays with a lognormal distribution.

The Laplace transform has no closed form, and its integral diverges for Re rate < 0. Taken along a
path through the saddle point it converges at every rate off the negative real axis, and so gives
the transform's continuation there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from solver.arrays import Complexes, Reals
from solver.errors import InputError
from solver.model.expression import Expr
from solver.model.operators.delays import (
    NEGLECTED_TAIL,
    Distribution,
    FixedDelay,
    Past,
    Quadrature,
)
from solver.model.operators.operator import Extent
from solver.model.operators.state_space import StateSpace, fitted_system, weighted_past

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_RISE, _LONGEST_LEG = 9.0, 1.6
"""A leg of the path ends where the exponent has changed by about so much, or at this length.
Fourteen nodes then leave round-off."""
_DEPTH = 33.0
"""The path ends where the integrand has fallen by so many factors of e."""
_MOST_LEGS = 200
_FANS = np.exp(1j * np.pi * np.array([np.linspace(0.75, 1.125, 4), np.linspace(-0.5, 0.0, 4)]))
"""The directions that a leg may take, to the left and to the right of the saddle."""
_NO_SPREAD = 1e-9
"""With a smaller sd/mean the factor is that of a fixed delay, to round-off."""
_NARROW, _FAINT = 0.1, 1e-12
"""Below this sd/mean the estimates keep the recent past, as for a fixed delay, out to this mass."""
_PANELS, _GROWTH = 24, 1.5
"""The density is integrated over so many panels at least, each at most this factor long."""
_FOLDS_IN_MEAN = 4.0
"""What fades by so many more factors of e in one mean delay is soon hidden by the tail."""
_WIDEST = 1e6
"""Of sd/mean. The median is then a millionth of the mean."""
_NO_JUMP = 30.0
"""Where the jump across the axis is below exp(-this) of the factor, it counts as none."""


@dataclass(frozen=True, order=True)
class Lognormal(Distribution):
    """The logarithm of the lag is normal. `extent` and `sd` are those of the lag itself."""

    sd: float = 1.0

    name, call, label = "lognormal", "delay", "lognormal delay"
    extents = (Extent("mean", "mean delay"), Extent("sd", "standard deviation of the delay"))

    @classmethod
    def at(cls, numbers: Sequence[float], direction: Sequence[float] = (1.0,)) -> Distribution:
        mean, sd = numbers
        if mean and sd > _WIDEST * mean:
            raise InputError(
                f"A lognormal delay's sd, {sd:g}, is over {_WIDEST:g} times its mean, {mean:g}. "
                "Both are those of the delay itself; check their units.",
                "model.equations",
            )
        return cls(mean, sd) if mean and sd > _NO_SPREAD * mean else _WithoutSpread(mean)

    @classmethod
    def simulated(cls, use: Expr, past: Past) -> Expr:
        """Only without spread."""
        return past.lagged(use, use.args[1])

    @property
    def is_exact(self) -> bool:
        return False

    @property
    def variance(self) -> float:
        """Of the logarithm of the lag."""
        ratio = self.sd / self.extent
        return math.log1p(ratio * ratio)

    @property
    def median(self) -> float:
        return self.extent * math.exp(-self.variance / 2)

    @property
    def lag(self) -> float:
        return self.extent

    @property
    def tail_rate(self) -> float:
        return 0.0

    @property
    def least_rate(self) -> float:
        return self.cut - _FOLDS_IN_MEAN / self.extent

    @cached_property
    def cut(self) -> float:
        """The cut starts at zero, but so faintly that floats show it only left of this rate.

        At rate*median*variance = -w*exp(-w) the integrand has saddles at the two solutions w, and
        the jump is the share of the second: exp(-((w2 - 1)^2 - (w1 - 1)^2)/(2*variance)).
        """
        from scipy.optimize import brentq
        from scipy.special import lambertw

        def excess(second: float) -> float:
            first = -lambertw(max(-second * math.exp(-second), -0.36787944117144)).real
            return float((second - 1) ** 2 - (first - 1) ** 2 - 2 * _NO_JUMP * self.variance)

        second = brentq(excess, 1.0, 3 + math.sqrt(2 * _NO_JUMP * self.variance))
        return float(-second * math.exp(-second) / (self.median * self.variance))

    def factor(self, argument: Any) -> Any:
        """On the cut it is the mean of its two sides.

        A real root that reaches the cut slips through it, to where no count sees it, and still sets
        the pace of decay. With that mean it stays a real root.
        """
        return _transform(np.asarray(argument) * self.median, self.variance)[0]

    def slope(self, argument: Any) -> Any:
        return -self.median * _transform(np.asarray(argument) * self.median, self.variance)[1]

    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        """At a fixed mean, d factor/d variance = rate^2*factor''/2.

        A lognormal density times lag^2 is lognormal again, with a later median.
        """
        x, grown = argument * self.extent, math.exp(self.variance)
        by_variance = x * x * grown * self.factor(argument * grown * grown) / 2
        by_sd = by_variance * 2 * self.sd / (self.extent**2 + self.sd**2)
        return (argument * self.slope(argument) - self.sd * by_sd) / self.extent, by_sd

    def bound(self, edge: Any, height: Any) -> Any:
        """Turn the lags by an angle a: the density grows by exp(a^2/(2*variance)) in modulus.

        What is left is the transform at Re(rate*exp(-i*a)), which is at least
        edge*cos(a) + height*sin(a). Each angle gives a bound.
        """
        edge, height = (part[..., None] for part in np.broadcast_arrays(edge, height))
        least = np.arctan2(np.maximum(-edge, 0), height)
        angles = np.minimum(least + math.sqrt(self.variance) * np.array([0, 1, 2, 4]), np.pi / 2)
        turned = np.maximum(edge * np.cos(angles) + height * np.sin(angles), 0)
        logs = angles**2 / (2 * self.variance) + _log_bound(turned * self.median, self.variance)
        # Right of the cut the lags that would diverge have no weight, so no turn is needed.
        edges, back = np.unique(edge, return_inverse=True)
        level = np.where(edges >= self.cut, self.factor(np.maximum(edges, self.cut)), np.inf)
        with np.errstate(over="ignore"):
            return np.minimum(
                np.exp(logs.min(-1)), (1 + 1e-9) * level[back.reshape(edge.shape[:-1])]
            )

    def state_space(self, height: float) -> StateSpace:
        if self.sd < _NARROW * self.extent:
            lags, masses = self.masses(_gauss)
            kept = masses > _FAINT
            return weighted_past(lags[kept], masses[kept], height)
        unit = _fitted(self.sd / self.extent)
        return StateSpace(unit.dynamics / self.extent, unit.input / self.extent, unit.output)

    def density(self, lags: Reals) -> Reals:
        safe = np.where(lags > 0, lags, self.median)
        bell = np.exp(-(np.log(safe / self.median) ** 2) / (2 * self.variance))
        return np.where(lags > 0, bell / (safe * math.sqrt(2 * math.pi * self.variance)), 0.0)

    def quantile(self, p: Any) -> Any:
        from scipy.special import ndtri  # Slow to import, and few models use it.

        return self.median * np.exp(math.sqrt(self.variance) * ndtri(p))

    def survival(self, lag: float) -> float:
        return math.erfc(math.log(lag / self.median) / math.sqrt(2 * self.variance)) / 2

    def breaks(self) -> Reals:
        shortest = self.quantile(NEGLECTED_TAIL)
        count = max(_PANELS, math.ceil(2 * math.log(self.median / shortest, _GROWTH)))
        return np.geomspace(shortest, self.median**2 / shortest, count + 1)

    def masses(self, quadrature: Quadrature) -> tuple[Reals, Reals]:
        return self.masses_until(quadrature, math.inf)


class _WithoutSpread(FixedDelay):
    name = "lognormal without spread"

    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        return *super().extent_slopes(argument), 0 * argument


def _gauss(*breaks: float) -> tuple[Reals, Reals]:
    halves = np.diff(breaks)[:, None] / 2
    nodes = np.array(breaks[:-1])[:, None] + halves * (1 + _NODES)
    return nodes.ravel(), (halves * _WEIGHTS).ravel()


@lru_cache(maxsize=64)
def _fitted(spread: float) -> StateSpace:
    """For a mean of 1."""
    unit = Lognormal(1.0, spread)
    highest = 10 / min(unit.quantile(1e-8), math.sqrt(unit.variance))
    frequencies = np.geomspace(0.1 / unit.quantile(1 - 1e-6), highest, 400)
    return fitted_system(unit.factor, frequencies)


def _log_bound(x: Reals, variance: float) -> Reals:
    """For x >= 0 the integral through the saddle is at most 1, which leaves its value there."""
    from scipy.special import lambertw

    w = lambertw(x * variance).real
    return np.array(-w * (w + 2) / (2 * variance))


def _transform(x: Any, variance: float) -> Any:
    """The mean of exp(-x*exp(y)) over normal y of mean 0, and that of exp(y) times it."""
    both = _in_upper_half(np.asarray(x.real + 1j * np.abs(x.imag), complex).tobytes(), variance)
    both = both.reshape(2, *x.shape)
    if np.isrealobj(x):
        return both.real.copy()
    return np.where(x.imag == 0, both.real, np.where(x.imag < 0, both.conj(), both))


@lru_cache(maxsize=1)  # Newton's method asks for the factor and then for its slope.
@np.errstate(all="ignore")
def _in_upper_half(points: bytes, variance: float) -> Complexes:
    """The exponent has a saddle at y = -w, where w = W(x*variance) is Lambert's function.

    Counted from there, the mean is exp(-w*(w + 2)/(2*variance)) times the integral of
    exp(-rise(y))/sqrt(2*pi*variance), with rise = (w*(exp(y) - 1 - y) + y^2/2)/variance.
    """
    from scipy.special import lambertw

    scaled, back = np.unique(np.frombuffer(points, complex) * variance, return_inverse=True)
    w = np.where(scaled == -1 / math.e, -1.0, lambertw(scaled, tol=1e-14))
    both = _through_saddle(w, variance) / math.sqrt(2 * math.pi * variance)
    both *= np.exp(-w * (w + 2) / (2 * variance) - [0 * w, w])
    both[:, scaled == 0] = [[1.0], [math.exp(variance / 2)]]
    return np.array(both[:, back])


def _through_saddle(w: Complexes, variance: float) -> Complexes:
    """Along straight legs from the saddle into the valleys on both sides, each steeply down."""

    def rise(w: Any, y: Any) -> tuple[Any, Any]:
        """And exp(y). The complex expm1 is slow, and only a narrow distribution needs it."""
        growth = np.expm1(y) if variance < 0.01 else np.exp(y) - 1
        return (w * (growth - y) + y * y / 2) / variance, growth + 1

    total = np.zeros((2, 2, len(w)), complex)
    side, entry = np.nonzero(np.broadcast_to(np.isfinite(w), total.shape[1:]))
    y, allowed = np.zeros(len(side), complex), _RISE * variance
    for _ in range(_MOST_LEGS):
        if not len(y):
            break
        own = w[entry]
        third = own * np.exp(y)
        length = np.minimum(
            np.minimum(allowed / np.abs(third - own + y), np.sqrt(2 * allowed / np.abs(third + 1))),
            np.minimum(np.cbrt(3 * allowed / np.abs(third)), _LONGEST_LEG),
        )
        legs = length[:, None] * _FANS[side]
        heights = rise(own[:, None], y[:, None] + legs)[0].real
        best = np.arange(len(y)), heights.argmax(axis=1)
        leg = legs[best]
        rises, lags = rise(own[:, None], y[:, None] + leg[:, None] * (_NODES + 1) / 2)
        values = np.exp(-rises)
        total[:, side, entry] += np.array([values, values * lags]) @ _WEIGHTS * leg / 2
        going = heights[best] < _DEPTH + np.maximum(y.real, 0)
        side, entry, y = side[going], entry[going], (y + leg)[going]
    return np.array(total[:, 1] - total[:, 0])
