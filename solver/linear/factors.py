"""What each operator does to exp(rate*t + exponent*x): it multiplies it by a factor."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import iv

_Shape = Callable[[Any], Any]


@dataclass(frozen=True)
class Plane:
    """A plane wave whose coordinate runs at `angle` radians from the x axis."""

    dimensions: int = 1
    angle: float = 0.0

    @property
    def heading(self) -> tuple[float, float]:
        """The unit vector, with exact zeros along the axes."""
        x, y = (0.0 if abs(v) < 1e-15 else v for v in (math.cos(self.angle), math.sin(self.angle)))
        return x, (y if self.dimensions == 2 else 0.0)

    def reversed(self) -> "Plane":
        return Plane(self.dimensions, self.angle + math.pi)


RIGHTWARD = Plane()
LEFTWARD = RIGHTWARD.reversed()


def _near_zero(x: Any, series: tuple[float, ...], exact: _Shape) -> Any:
    """`exact`, or its Taylor series where it would cancel or divide by zero."""
    small = np.abs(x) < 0.02
    if not np.any(small):
        return exact(x)
    total = 0.0
    for coefficient in reversed(series):
        total = total * x + coefficient
    return np.where(small, total, exact(np.where(small, 1.0, x)))[()]


_MEAN_SERIES = tuple((-1) ** n / math.factorial(n + 1) for n in range(8))
_MEAN_SLOPE_SERIES = tuple(n * term for n, term in enumerate(_MEAN_SERIES))[1:]
_ROOT3 = math.sqrt(3)


def _mean(x: Any) -> Any:
    return _near_zero(x, _MEAN_SERIES, lambda z: -np.expm1(-z) / z)


def _mean_slope(x: Any) -> Any:
    return _near_zero(x, _MEAN_SLOPE_SERIES, lambda z: (np.exp(-z) + np.expm1(-z) / z) / z)


def _segment(x: Any) -> Any:
    return _near_zero(_ROOT3 * x, (1, 0, 1 / 6, 0, 1 / 120, 0, 1 / 5040), lambda z: np.sinh(z) / z)


def _segment_slope(x: Any) -> Any:
    series = (0, 1 / 3, 0, 1 / 30, 0, 1 / 840)
    return _ROOT3 * _near_zero(_ROOT3 * x, series, lambda z: (np.cosh(z) - np.sinh(z) / z) / z)


def _disc(x: Any) -> Any:
    return _near_zero(x, (1, 0, 1 / 2, 0, 1 / 12, 0, 1 / 144), lambda z: iv(1, 2 * z) / z)


def _disc_slope(x: Any) -> Any:
    return _near_zero(x, (0, 1, 0, 1 / 3, 0, 1 / 24), lambda z: 2 * iv(2, 2 * z) / z)


# Each kind as a function of x = argument*extent, and its derivative in x.
_SHAPES: dict[str, tuple[_Shape, _Shape]] = {
    "derivative": (lambda x: x, lambda x: 1.0),
    "lap": (lambda x: x * x, lambda x: 2 * x),
    "delay": (lambda x: np.exp(-x), lambda x: -np.exp(-x)),
    "window": (_mean, _mean_slope),
    "gaussian": (lambda x: np.exp(x * x / 2), lambda x: x * np.exp(x * x / 2)),
    "exponential": (
        lambda x: np.reciprocal(1 - x * x / 2),
        lambda x: x * np.power(1 - x * x / 2, -2),
    ),
    "exponential-2d": (
        lambda x: np.power(1 - x * x / 3, -1.5),
        lambda x: x * np.power(1 - x * x / 3, -2.5),
    ),
    "tophat": (_segment, _segment_slope),
    "tophat-2d": (_disc, _disc_slope),
}
_DERIVATIVE_ORDERS = {"derivative": 1, "lap": 2}
_STRIPS = {"exponential": math.sqrt(2), "exponential-2d": _ROOT3}


class Factor(NamedTuple):
    """One operator with its numbers filled in.

    The argument is the rate for delay, erlang and window, and the exponent for the rest.
    `extent` is a duration, a kernel's width, or a derivative's share of the wave's direction.
    """

    kind: str
    extent: float = 1.0
    stages: float = 1.0

    @property
    def order(self) -> int:
        """How many derivatives in space it takes."""
        return _DERIVATIVE_ORDERS.get(self.kind, 0)

    @property
    def strip(self) -> float:
        """A kernel's transform exists only where |Re exponent| is below this."""
        if self.kind in _STRIPS and self.extent > 0:
            return _STRIPS[self.kind] / self.extent
        return math.inf

    def value(self, argument: Any) -> Any:
        x = argument * self.extent
        if self.kind == "erlang":
            return np.power(1 + x / self.stages, -self.stages)
        shape = _SHAPES[self.kind][0](x)
        return shape * self.extent if self.kind == "window" else shape

    def slope(self, argument: Any) -> Any:
        """The derivative of `value` by its argument."""
        power = 2 if self.kind == "window" else 1
        return self.extent**power * self._shape_slope(argument * self.extent)

    def extent_slopes(self, argument: Any) -> tuple[Any, Any]:
        """The derivatives of `value` by `extent` and by `stages`."""
        x = argument * self.extent
        if self.kind == "window":
            return np.exp(-x), 0.0
        by_stages = 0.0
        if self.kind == "erlang":
            by_stages = self.value(argument) * (x / (self.stages + x) - np.log(1 + x / self.stages))
        return argument * self._shape_slope(x), by_stages

    def _shape_slope(self, x: Any) -> Any:
        if self.kind == "erlang":
            return -np.power(1 + x / self.stages, -self.stages - 1)
        return _SHAPES[self.kind][1](x)

    def bound(self, edge: Any, height: Any) -> Any:
        """The most |value| of a memory can be where Re rate >= edge and |Im rate| >= height."""
        if self.kind == "erlang":
            pace = self.extent / self.stages
            return np.hypot(np.maximum(1 + edge * pace, 0), height * pace) ** -self.stages
        if self.kind == "delay":
            return self.value(edge)
        ends = 1 + np.exp(-edge * self.extent)
        return np.minimum(self.value(edge), ends / np.hypot(np.maximum(edge, 0), height))


def operator_factor(kind: str, name: str, extents: Iterable[float], plane: Plane) -> Factor:
    """The factor of an operator, from its node's kind and name and its numbers."""
    if kind in ("dx", "dy"):
        return Factor("derivative", plane.heading[kind == "dy"])
    if kind == "conv":
        kind = f"{name}-2d" if plane.dimensions == 2 and name != "gaussian" else name
    return Factor(kind, *extents)


def product(factors: Iterable[Factor], argument: Any) -> Any:
    total = 1.0
    for factor in factors:
        total = total * factor.value(argument)
    return total


def product_and_slope(factors: Iterable[Factor], argument: Any) -> tuple[Any, Any]:
    total, slope = 1.0, 0.0
    for factor in factors:
        value = factor.value(argument)
        total, slope = total * value, slope * value + total * factor.slope(argument)
    return total, slope
