"""det Delta as a function of one unknown: the rate at a wavenumber, or l at a wave speed."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solver.arrays import Complexes, Reals
from solver.heartbeat import heartbeat
from solver.linear.characteristic.matrix import Characteristic
from solver.linear.characteristic.scales import fastest_rate, wavenumber_range
from solver.linear.spectrum.bounds import WaveBounds, root_height, root_reach
from solver.linear.spectrum.leading import estimated_roots, resolvable_height

# Matrix entries evaluated at a time: 1.6 MB an array, with a heartbeat between batches.
_BATCH_ENTRIES = 100_000
# Without lag the equation is a polynomial, whose roots lie near the sizes at which two of its terms
# balance. They are counted out to this many times the largest: a margin, not a proof.
_POLYNOMIAL_REACH = 1e4


@dataclass(frozen=True)
class CharacteristicFunction(ABC):
    """det Delta of one block, as a function of a complex unknown z."""

    block: Characteristic

    @abstractmethod
    def arguments(self, z: Any) -> tuple[Any, Any]:
        """The rate and the exponent at z."""

    @abstractmethod
    def log_slope(self, z: Any) -> Any:
        """d log det Delta/dz."""

    @abstractmethod
    def starts(self, count: int) -> Complexes:
        """First guesses for the `count` rightmost roots."""

    @abstractmethod
    def height(self, edge: float) -> float:
        """A bound on |Im z| of the roots with Re z >= edge: 0 if there are none, inf if unknown."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """A bound on Re z of every root; without lag, on |z|. Infinite if there is none."""

    @property
    @abstractmethod
    def lag(self) -> float:
        """The largest T in a factor exp(-z*T): roots come about 2*pi/T apart."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """A typical |z|, by which round-off in a root near zero is judged."""

    @property
    @abstractmethod
    def poles(self) -> dict[float, float]:
        """Where a factor is infinite, and the highest power with which one is."""

    @property
    @abstractmethod
    def cut(self) -> float:
        """Left of this the function jumps across the real axis."""

    @property
    def leftmost(self) -> float:
        """A bound below Re z of every root."""
        return -math.inf

    @property
    @abstractmethod
    def is_real(self) -> bool:
        """Whether roots come in conjugate pairs."""

    def phase_and_slope(self, z: Complexes) -> tuple[Complexes, Complexes]:
        """det/|det| and `log_slope`, a batch at a time."""
        phases, slopes = [], []
        for part in self._batches(z):
            heartbeat()
            phases.append(np.linalg.slogdet(self.block.matrix(*self.arguments(part))).sign)
            slopes.append(self.log_slope(part))
        return np.concatenate(phases), np.concatenate(slopes)

    def rounding(self, z: Complexes) -> Reals:
        """The relative round-off in det Delta."""
        parts = [self.block.rounding(*self.arguments(part)) for part in self._batches(z)]
        return np.concatenate(parts)

    def _batches(self, z: Complexes) -> list[Complexes]:
        return np.array_split(z, 1 + len(z) * self.block.size**2 // _BATCH_ENTRIES)


@dataclass(frozen=True)
class InTime(CharacteristicFunction):
    """z is the rate of the disturbance exp(z*t + i*wavenumber*x)."""

    wavenumber: float

    def arguments(self, z: Any) -> tuple[Any, Any]:
        return z, 1j * self.wavenumber

    def log_slope(self, z: Any) -> Any:
        return self.block.log_slope_in_rate(*self.arguments(z))

    def starts(self, count: int) -> Complexes:
        exponents = np.array([1j * self.wavenumber])
        if not self.lag:
            return np.array(estimated_roots(self.block, exponents, 0.0)[0])
        height = max(self.height(0.0), math.pi * (count + 2) / self.lag)
        # Each delay adds its own modes, and the search finds whatever the estimates miss.
        height = min(
            height, resolvable_height(self.block) / (self.block.size * len(self.block.memories))
        )
        frozen = np.linalg.eigvals(-self.block.matrix(0.0, exponents[0]))
        return np.concatenate([estimated_roots(self.block, exponents, height)[0], frozen])

    def height(self, edge: float) -> float:
        height = float(root_height(self.block, np.array([1j * self.wavenumber]), edge)[0])
        return math.inf if math.isnan(height) else height

    @cached_property
    def reach(self) -> float:
        # A chain's factor is at most 1 beyond twice the distance of its pole.
        return max(root_reach(self.block, 1j * self.wavenumber), -2 * min(self.poles, default=0.0))

    @property
    def lag(self) -> float:
        return self.block.lag

    @cached_property
    def scale(self) -> float:
        return fastest_rate(self.block) or self.reach or 1.0

    @cached_property
    def poles(self) -> dict[float, float]:
        return self.block.singularities

    @property
    def cut(self) -> float:
        return self.block.cut

    @cached_property
    def leftmost(self) -> float:
        """A lognormal's factor is bounded on the whole plane, unlike a fixed delay's."""
        if self.block.tail_rate < 0:
            return -math.inf
        reach = root_reach(self.block, 1j * self.wavenumber, -1e100)
        return -reach if reach < math.inf else -math.inf

    @property
    def is_real(self) -> bool:
        return not (self.wavenumber and self.block.drifts)


@dataclass(frozen=True)
class InWaveFrame(CharacteristicFunction):
    """z is l in the disturbance exp(l*(x + speed*t)), for a positive speed."""

    speed: float

    def arguments(self, z: Any) -> tuple[Any, Any]:
        return self.speed * z, z

    def log_slope(self, z: Any) -> Any:
        by_rate, by_exponent = self.block.log_slopes(*self.arguments(z))
        return self.speed * by_rate + by_exponent

    def starts(self, count: int) -> Complexes:
        low, high = self._scales.min() / 10, self._scales.max() * 10
        radii = np.geomspace(low, high, min(math.ceil(4 * math.log10(high / low)), 80))
        rings = np.outer(radii, np.exp(1j * np.linspace(0.05, 3.1, 5))).ravel()
        return np.concatenate([rings, [0.0]])

    def height(self, edge: float) -> float:
        return self._bounds.height(edge)

    @cached_property
    def reach(self) -> float:
        if any(not kernel.poles for term in self.block.terms for kernel in term.kernels):
            return math.inf
        return self._bounds.reach() if self.lag else _POLYNOMIAL_REACH * float(self._scales.max())

    @property
    def lag(self) -> float:
        return self.speed * self.block.lag

    @cached_property
    def scale(self) -> float:
        return float(min(fastest_rate(self.block) / self.speed or math.inf, self._scales.max()))

    @cached_property
    def poles(self) -> dict[float, float]:
        poles = {pole / self.speed: power for pole, power in self.block.singularities.items()}
        for kernel in (kernel for term in self.block.terms for kernel in term.kernels):
            poles |= kernel.poles
        return poles

    @property
    def cut(self) -> float:
        return self.block.cut / self.speed

    @property
    def is_real(self) -> bool:
        return True

    @cached_property
    def _bounds(self) -> WaveBounds:
        return WaveBounds(self.block, self.speed, self.scale)

    @cached_property
    def _scales(self) -> Reals:
        """The sizes of z at which two terms balance."""
        block, speed = self.block, self.speed
        scales = [fastest_rate(block) / speed, *map(abs, self.poles)]
        scales += wavenumber_range(block) if block.moves else []
        for term in (term for term in block.terms if term.order):
            # A nearly singular matrix of diffusivities acts as a very small one.
            singular = np.linalg.svd(term.matrix, compute_uv=False)
            sizes = np.append(
                np.abs(term.matrix[term.matrix != 0]), singular[singular > 1e-13 * singular[0]]
            )
            if term.order > 1:
                scales += list((speed / sizes) ** (1 / (term.order - 1)))
            else:  # A class that drifts at nearly the wave's speed has a very steep root.
                gaps = np.abs(speed - term.space[-1].extent * np.linalg.eigvals(term.matrix))
                scales += list(fastest_rate(block) / gaps[gaps > 1e-14 * speed])
        return np.array([mark for mark in scales if mark > 0] or [1.0])
