"""Operators that read the past: the integral over lags s of density(s)*u(t - s).

The factor on exp(rate*t) is the Laplace transform of the density. SymPy's `stats` has each as a
moment generating function, at minus the rate.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Protocol

import numpy as np

from solver.arrays import Reals
from solver.model.expression import TWO, Expr
from solver.model.operators.operator import Extent, MissingCaseError, Operator, near_zero
from solver.model.operators.state_space import StateSpace, sliding_past

NEGLECTED_TAIL = 1e-18
"""The mass left out at either end: below round-off, even where a leading edge magnifies it."""

Quadrature = Callable[..., tuple[Reals, Reals]]
"""From the ends of a span, with any breaks between them, to nodes and weights on it."""


class Past(Protocol):
    """The ways in which a simulation can read the past of a use's operand."""

    def lagged(self, use: Expr, lag: Expr) -> Expr: ...

    def integral(self, use: Expr, length: Expr) -> Expr:
        """Over the last `length` of time."""

    def chain(self, use: Expr, mean: Expr, stages: Expr) -> Expr:
        """The last of so many equal stages in a row, which take `mean` to pass."""


class Distribution(Operator):
    """A distribution of lags. Its first extent is a duration, which may be zero."""

    label: ClassVar[str]
    """What messages call it."""

    @classmethod
    def mean(cls, use: Expr) -> Expr:
        """The mean lag."""
        return use.args[1]

    @classmethod
    @abstractmethod
    def simulated(cls, use: Expr, past: Past) -> Expr: ...

    @classmethod
    def typical_lags(cls) -> Reals:
        """As shares of the duration: lags of equal weight that stand for it in a rough survey."""
        return np.ones(1)

    @property
    def is_exact(self) -> bool:
        """Whether `simulated` gives it exactly. If not, it has the next four methods."""
        return True

    def density(self, lags: Reals) -> Reals:
        raise MissingCaseError(self.name, "as a density")

    def quantile(self, p: Any) -> Any:
        raise MissingCaseError(self.name, "as a density")

    def survival(self, lag: float) -> float:
        """The share of lags that are longer."""
        raise MissingCaseError(self.name, "as a density")

    def breaks(self) -> Reals:
        """From the shortest lag that counts to the longest. Between them the density is gentle."""
        raise MissingCaseError(self.name, "as a density")

    def masses_until(self, quadrature: Quadrature, longest: float) -> tuple[Reals, Reals]:
        """Like `masses`, but the last holds all the lags beyond `longest`."""
        breaks = np.unique(np.minimum(self.breaks(), longest))
        lags, weights = quadrature(*breaks) if len(breaks) > 1 else np.zeros((2, 0))
        ends = 1 - self.survival(breaks[0]), self.survival(breaks[-1])
        masses = np.r_[ends[0], weights * self.density(lags), ends[1]]
        return np.r_[breaks[0], lags, breaks[-1]], masses / masses.sum()

    @property
    def cut(self) -> float:
        """The factor jumps across the real axis to the left of this rate."""
        return -math.inf

    @property
    def tail_rate(self) -> float:
        """With a cut, nothing that passes through fades faster than exp(tail_rate*t) for ever."""
        return self.cut

    @property
    def least_rate(self) -> float:
        """With a cut, a root further left says nothing about how fast a disturbance fades."""
        return self.cut

    @property
    def singularities(self) -> Mapping[float, float]:
        """The poles and branch points at which the factor is infinite, with their orders."""
        return self.poles

    @property
    @abstractmethod
    def lag(self) -> float:
        """The T with which the factor turns like exp(-rate*T); 0 if it is a power of the rate."""

    @abstractmethod
    def bound(self, edge: Any, height: Any) -> Any:
        """The most that |factor| can be where Re rate >= edge and |Im rate| >= height."""

    @abstractmethod
    def state_space(self, height: float) -> StateSpace:
        """A system whose transfer function is the factor, at least up to |Im rate| = height."""

    @abstractmethod
    def masses(self, quadrature: Quadrature) -> tuple[Reals, Reals]:
        """Lags, and the weight that it gives to each."""


class FixedDelay(Distribution):
    """u(t - tau). factor = exp(-rate*tau)."""

    name = call = label = "delay"
    extents = (Extent("tau", "delay"),)
    short_waves = "delayed"

    @classmethod
    def simulated(cls, use: Expr, past: Past) -> Expr:
        return past.lagged(use, use.args[1])

    @property
    def lag(self) -> float:
        return self.extent

    def factor(self, argument: Any) -> Any:
        return np.exp(-(argument * self.extent))

    def slope(self, argument: Any) -> Any:
        return -self.extent * self.factor(argument)

    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        return (-argument * self.factor(argument),)

    def bound(self, edge: Any, height: Any) -> Any:
        return self.factor(edge)

    def state_space(self, height: float) -> StateSpace:
        return sliding_past(self.extent, height)

    def masses(self, quadrature: Quadrature) -> tuple[Reals, Reals]:
        return np.array([self.extent]), np.ones(1)


# Of (1 - exp(-x))/x, and of its derivative.
_MEAN_SERIES = tuple((-1) ** n / math.factorial(n + 1) for n in range(8))
_MEAN_SLOPE_SERIES = tuple(n * term for n, term in enumerate(_MEAN_SERIES))[1:]


class Window(Distribution):
    """The integral of u over the last omega of time. factor = (1 - exp(-rate*omega))/rate."""

    name = call = label = "window"
    extents = (Extent("omega", "length of the window"),)

    @classmethod
    def weight(cls, use: Expr) -> Expr:
        return use.args[1]

    @classmethod
    def mean(cls, use: Expr) -> Expr:
        return use.args[1] / TWO

    @classmethod
    def simulated(cls, use: Expr, past: Past) -> Expr:
        return past.integral(use, use.args[1])

    @classmethod
    def typical_lags(cls) -> Reals:
        """The midpoint rule, with enough points for a history that swings a few times."""
        return (np.arange(16) + 0.5) / 16

    @property
    def lag(self) -> float:
        return self.extent

    def factor(self, argument: Any) -> Any:
        mean = near_zero(argument * self.extent, _MEAN_SERIES, lambda x: -np.expm1(-x) / x)
        return mean * self.extent

    def slope(self, argument: Any) -> Any:
        return self.extent**2 * near_zero(
            argument * self.extent,
            _MEAN_SLOPE_SERIES,
            lambda x: (np.exp(-x) + np.expm1(-x) / x) / x,
        )

    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        return (np.exp(-(argument * self.extent)),)

    def bound(self, edge: Any, height: Any) -> Any:
        """By the integral of |exp(-rate*s)|, or by the formula's numerator over its denominator."""
        ends = 1 + np.exp(-edge * self.extent)
        return np.minimum(self.factor(edge), ends / np.hypot(np.maximum(edge, 0), height))

    def state_space(self, height: float) -> StateSpace:
        past = sliding_past(self.extent, height)
        return past._replace(output=self.extent * np.eye(len(past.input))[0])

    def masses(self, quadrature: Quadrature) -> tuple[Reals, Reals]:
        return quadrature(0.0, self.extent)
