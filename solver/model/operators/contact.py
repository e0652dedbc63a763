"""Contact kernels: the integral over steps z of density(z)*u(x - z).

Each has mass 1 and the standard deviation ell along every axis. Its factor on exp(exponent*x) is
its moment generating function, which depends only on x = exponent*ell. Those on a line are in
SymPy's `stats`, as Normal, Laplace and Uniform; a disc seen from the side is its WignerSemicircle.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from solver.arrays import Reals
from solver.model.expression import Expr
from solver.model.operators.operator import Extent, Operator, near_zero

_ROOT3 = math.sqrt(3)
"""The half-width of a uniform distribution whose standard deviation is 1."""


class Product:
    """On a plane, the density on a line along x times that along y."""


class Disc:
    """On a plane, uniform within 2*ell."""


@dataclass(frozen=True)
class GaussianMixture:
    """On a plane, a mixture of Gaussians whose variance has a gamma distribution of this shape."""

    shape: float


@dataclass(frozen=True, order=True)
class ContactKernel(Operator):
    dimensions: int = 1

    call = "conv"
    extents: ClassVar[tuple[Extent, ...]] = (Extent("ell", "width of the kernel"),)
    latex = r"\left({1.plain} \ast {0.power}\right)"
    on_plane: ClassVar[Product | Disc | GaussianMixture | None] = None
    is_analytic: ClassVar[bool] = False
    """Whether the density has no corner or edge, so that a plain sum over cells integrates it."""

    @classmethod
    def at(cls, numbers: Sequence[float], direction: Sequence[float] = (1.0,)) -> "ContactKernel":
        return cls(numbers[0], len(direction))

    @abstractmethod
    def density(self, distance: Reals) -> Reals:
        """On a line, within `reach`, and up to a factor."""

    @abstractmethod
    def reach(self, folds: float) -> float:
        """The distance by which the density on a line has fallen to exp(-folds) of its peak."""

    @abstractmethod
    def transform(self, x: Any) -> Any: ...

    @abstractmethod
    def transform_slope(self, x: Any) -> Any: ...

    @property
    def scale(self) -> float:
        """The distance over which the density changes."""
        return self.extent

    @property
    def strip(self) -> float:
        """The transform exists for an edge exp(-rate*x) only at rates below this: 0 if the tail
        ahead is fat."""
        return math.inf

    @property
    def strip_behind(self) -> float:
        """Likewise for exp(rate*x)."""
        return self.strip

    @property
    def is_even(self) -> bool:
        return True

    @classmethod
    def mirrored(cls, use: Expr) -> Expr:
        """The same use in the mirror image of the model."""
        return use

    @property
    def ripples(self) -> Reals:
        """Wavenumbers that follow the transform's oscillations, if it has any."""
        return np.zeros(0)

    def factor(self, argument: Any) -> Any:
        return self.transform(argument * self.extent)

    def slope(self, argument: Any) -> Any:
        return self.extent * self.transform_slope(argument * self.extent)

    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        return (argument * self.transform_slope(argument * self.extent),)


class Gaussian(ContactKernel):
    """exp(-r^2/(2*ell^2)), with the transform exp(x^2/2)."""

    name = "gaussian"
    on_plane = Product()
    is_analytic = True

    def density(self, distance: Reals) -> Reals:
        return np.exp(-((distance / self.extent) ** 2) / 2)

    def reach(self, folds: float) -> float:
        return self.extent * math.sqrt(2 * folds)

    def transform(self, x: Any) -> Any:
        return np.exp(x * x / 2)

    def transform_slope(self, x: Any) -> Any:
        return x * np.exp(x * x / 2)


class Exponential(ContactKernel):
    """exp(-sqrt(d + 1)*r/ell) in d dimensions. The transform is (1 - x^2/(d + 1))^(-(d + 1)/2).

    That is also the mean of exp(x^2*v/2) over variances v with a gamma distribution of shape
    (d + 1)/2 and mean 1, so the kernel is that mixture of Gaussians.
    """

    name = "exponential"
    on_plane = GaussianMixture(1.5)

    def density(self, distance: Reals) -> Reals:
        return np.exp(-abs(distance) / self.scale)

    def reach(self, folds: float) -> float:
        return folds * self.scale

    def transform(self, x: Any) -> Any:
        if self.dimensions == 1:
            return np.reciprocal(1 - x * x / 2)
        return np.power(1 - x * x / 3, -1.5)

    def transform_slope(self, x: Any) -> Any:
        if self.dimensions == 1:
            return x * np.power(1 - x * x / 2, -2)
        return x * np.power(1 - x * x / 3, -2.5)

    @property
    def scale(self) -> float:
        return self.extent / math.sqrt(2)

    @property
    def strip(self) -> float:
        return math.sqrt(self.dimensions + 1) / self.extent if self.extent > 0 else math.inf

    @property
    def poles(self) -> Mapping[float, float]:
        """On a plane the strip ends at branch points instead."""
        return {self.strip: 1.0, -self.strip: 1.0} if self.dimensions == 1 else {}


class TopHat(ContactKernel):
    """Uniform within sqrt(3)*ell on a line, and within 2*ell on a plane.

    The transforms are sinh(z)/z at z = sqrt(3)*x, and I_1(2*x)/x with the modified Bessel function.
    """

    name = "tophat"
    on_plane = Disc()

    def density(self, distance: Reals) -> Reals:
        return np.ones_like(distance)

    def reach(self, folds: float) -> float:
        return _ROOT3 * self.extent

    def transform(self, x: Any) -> Any:
        if self.dimensions == 1:
            series = (1, 0, 1 / 6, 0, 1 / 120, 0, 1 / 5040)
            return near_zero(_ROOT3 * x, series, lambda z: np.sinh(z) / z)
        return near_zero(x, (1, 0, 1 / 2, 0, 1 / 12, 0, 1 / 144), lambda z: _bessel(1, 2 * z) / z)

    def transform_slope(self, x: Any) -> Any:
        if self.dimensions == 1:
            series = (0, 1 / 3, 0, 1 / 30, 0, 1 / 840)
            slope = near_zero(_ROOT3 * x, series, lambda z: (np.cosh(z) - np.sinh(z) / z) / z)
            return _ROOT3 * slope
        return near_zero(x, (0, 1, 0, 1 / 3, 0, 1 / 24), lambda z: 2 * _bessel(2, 2 * z) / z)

    @property
    def scale(self) -> float:
        return math.inf

    @property
    def ripples(self) -> Reals:
        """Nine to a period of about 3.5/ell, until the swings are down to a hundredth."""
        return np.arange(2, 60, 0.4) / self.extent


def _bessel(order: int, z: Any) -> Any:
    from scipy.special import iv  # Slow to import, and few models use it.

    return iv(order, z)
