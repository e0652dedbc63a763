"""The dispersion curve: the growth rate of the fastest disturbance at each wavenumber."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from solver.arrays import Complexes, Parameters, Reals
from solver.heartbeat import heartbeat
from solver.linear.characteristic.checks import UnconfirmedError, is_root
from solver.linear.characteristic.matrix import Characteristic, WaveDirection, linearise
from solver.linear.characteristic.scales import fastest_rate, scan_wavenumbers, wavenumber_range
from solver.linear.spectrum.growth import GrowthCurve, Mode, growth_curve
from solver.linear.spectrum.leading import is_resolved, leading_roots
from solver.linear.spectrum.roots import temporal_roots
from solver.model.model import Model
from solver.model.operators import operator_of, operators_in

Instability = Literal[
    "none",
    "uniform",
    "oscillatory",
    "stationary-pattern",
    "travelling-pattern",
    "short-wave",
    "ill-posed",
]
Span = tuple[float, float]
# Directions sampled before the best is refined: 15 degrees apart, at a whole curve each.
_ANGLES = 12
# A frequency must be so many times the noise to count. That hides the round-off of a simple real
# root, but not of a double one, which can split by 1e-8 of the rates.
_OSCILLATING = 1e3
# Another sample may exceed the peak by this share of its rate, the residual that a root may have.
_PEAK_SLACK = 1e-6
# Directions whose growth differs by less than so many times the noise grow alike.
_ALIKE = 100
# A given range is sampled evenly too, since it may be narrower than a step of the scan.
_SPAN_SAMPLES = 40


@dataclass(frozen=True)
class Dispersion:
    blocks: list[Characteristic]
    curves: list[GrowthCurve]
    span: Span | None
    """None for all wavenumbers."""

    @property
    def noise(self) -> float:
        return max(curve.noise for curve in self.curves)

    @property
    def unbounded(self) -> bool:
        return self.span is None and any(curve.unbounded for curve in self.curves)

    @property
    def peak(self) -> Mode:
        """Its wavenumber is infinite if growth goes on rising as waves get shorter."""
        peaks = [
            Mode(math.inf, curve.limit)
            if self.span is None and curve.peak.wavenumber and curve.peak == curve.ends[1]
            else curve.peak
            for curve in self.curves
        ]
        top = max(peak.rate.real for peak in peaks)
        tied = (peak for peak in peaks if peak.rate.real >= top - self.noise)
        return min(tied, key=lambda peak: peak.wavenumber)

    @property
    def instability(self) -> Instability:
        """The kind of the fastest-growing disturbance."""
        peak = self.peak
        oscillates = abs(peak.rate.imag) > _OSCILLATING * self.noise
        if self.unbounded:
            return "ill-posed"
        if peak.rate.real <= self.noise:
            return "none"
        if peak.wavenumber == 0:
            return "oscillatory" if oscillates else "uniform"
        if math.isinf(peak.wavenumber):
            return "short-wave"
        return "travelling-pattern" if oscillates else "stationary-pattern"

    @property
    def resolved(self) -> bool:
        pairs = zip(self.blocks, self.curves, strict=True)
        return all(is_resolved(block, 1j * curve.wavenumbers) for block, curve in pairs)

    def rates(self, wavenumbers: Reals) -> Complexes:
        each = np.array([leading_roots(block, 1j * wavenumbers) for block in self.blocks])
        best = np.nan_to_num(each.real, nan=np.inf).argmax(axis=0)
        return np.array(each[best, np.arange(len(wavenumbers))])

    def unstable_bands(self) -> list[Span]:
        """The ranges of wavenumbers that grow; the last may end at infinity."""
        pairs = zip(self.blocks, self.curves, strict=True)
        return union(band for pair in pairs for band in _bands(*pair, self.span))

    def confirm(self, wavenumbers: Reals, rates: Complexes) -> None:
        """Against these other samples of the curve, and a count of the roots at the peak."""
        peak = self.peak
        if self.unbounded:
            return
        allowed = peak.rate.real + 1e6 * self.noise + _PEAK_SLACK * abs(peak.rate)
        if math.isfinite(peak.wavenumber):
            if not any(
                peak.rate == block.least_rate or is_root(block, peak.rate, 1j * peak.wavenumber)
                for block in self.blocks
            ):
                raise UnconfirmedError("The peak", "it does not solve the linearised equations")
            if self.resolved:
                counted = temporal_roots(self.blocks, peak.wavenumber, 1).values
                wavenumbers = np.append(wavenumbers, [peak.wavenumber] * len(counted))
                rates = np.append(rates, counted)
        if (faster := wavenumbers[rates.real > allowed]).size:
            raise UnconfirmedError(
                "The peak",
                f"waves of wavenumber {faster[0]:.6g} grow faster",
                'Give a "range" round that, or ask /v1/analysis/roots.',
            )

    def default_span(self, bands: Sequence[Span]) -> Span:
        """A range of wavenumbers that shows the curve's features."""
        marks = [edge for band in bands for edge in band if math.isfinite(edge)]
        humps = [curve.humps[0].wavenumber for curve in self.curves if curve.humps]
        if not any(marks):
            marks = [1.5 * k for k in humps] or [
                wavenumber_range(b)[1] for b in self.blocks if b.moves
            ]
        return self.span or (0.0, float(f"{1.5 * max(marks, default=1.0):.2g}"))


def union(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for low, high in sorted(spans):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged


def dispersion(characteristic: Characteristic, span: Span | None = None) -> Dispersion:
    blocks = characteristic.blocks()
    return Dispersion(blocks, [growth_curve(b, _wavenumbers(b, span)) for b in blocks], span)


def fastest_direction(
    model: Model, parameters: Parameters, state: Reals, span: Span | None
) -> tuple[float | None, bool]:
    """The angle of the fastest-growing wave in two dimensions, and whether all grow alike.

    If they do, it is the angle in which drift carries the wave fastest; None without drift.
    """
    if not has_direction(model):
        return None, True

    @cache
    def along(angle: float) -> Dispersion:
        return dispersion(linearise(model, parameters, state, WaveDirection(2, angle)), span)

    def growth(angle: float) -> float:
        return math.inf if along(angle).unbounded else along(angle).peak.rate.real

    noise = _ALIKE * along(0.0).noise
    angle = best_angle(growth, noise)
    alike = angle is None
    if angle is None and 0 < along(0.0).peak.wavenumber < math.inf:
        angle = best_angle(lambda a: abs(along(a).peak.rate.imag), 1e4 * noise)
    if angle is not None and along(angle).peak.rate.imag > noise:
        angle -= math.pi
    return angle, alike


def _wavenumbers(block: Characteristic, span: Span | None) -> Reals:
    if not block.moves:
        return np.array([0.0, 1.0, 2.0] if span is None else np.linspace(*span, 3))
    scan = scan_wavenumbers([block])
    if span is None:
        return scan
    low, high = span
    # A hump just inside an end needs a sample between the two.
    close = low + (high - low) * np.array([1e-5, 1e-3, 1 - 1e-3, 1 - 1e-5])
    return np.unique(
        [*np.linspace(low, high, _SPAN_SAMPLES), *close, *scan[(scan > low) & (scan < high)]]
    )


def _bands(block: Characteristic, curve: GrowthCurve, span: Span | None) -> list[Span]:
    samples = dict(zip(curve.wavenumbers.tolist(), curve.rates.tolist(), strict=True))
    samples |= {hump.wavenumber: hump.rate for hump in curve.humps}
    wavenumbers = sorted(samples)
    floor = 1e-13 * fastest_rate(block)
    growing = [samples[k].real > curve.noise + 1e-14 * abs(samples[k]) for k in wavenumbers]

    def growth(wavenumber: float) -> float:
        return float(leading_roots(block, np.array([1j * wavenumber]))[0].real)

    def edge(inside: float, outside: float) -> float:
        if not growth(outside) < -floor:
            return outside
        return float(brentq(growth, inside, outside, xtol=1e-13 * max(inside, outside)))

    edges = [wavenumbers[0]] if growing[0] else []
    for index in np.flatnonzero(np.diff(growing)):
        pair = wavenumbers[index : index + 2]
        edges.append(edge(*(pair if growing[index] else pair[::-1])))
    if growing[-1]:
        edges.append(math.inf if span is None else span[1])
    return list(zip(edges[::2], edges[1::2], strict=True))


def has_direction(model: Model) -> bool:
    """Only dx, dy and kernels in zx and zy differ from one direction to another."""
    return not all(operator_of(use).is_isotropic for use in operators_in(model.equations))


def best_angle(
    measure: Callable[[float], float], noise: float, sign_only: bool = False
) -> float | None:
    """The angle in [0, pi) at which `measure` is greatest; None if it is the same at all.

    The opposite direction holds the same waves. With `sign_only` the search ends as soon as
    the sign of the greatest value is plain.
    """
    count = _ANGLES // 2 if sign_only else _ANGLES
    step = math.pi / count
    values = np.array([measure(index * step) for index in range(count)])
    top = int(values.argmax())
    if not values[top] - values.min() > noise:
        return None
    drop = values[top] - min(values[top - 1], values[(top + 1) % count])
    if not math.isfinite(values[top]) or (sign_only and abs(values[top]) > drop):
        return top * step

    def shortfall(offset: float) -> float:
        heartbeat()
        return float(min(values[top] - measure(top * step + offset), 1e300))

    tolerance = 1e-4 if sign_only else 1e-7
    best = minimize_scalar(shortfall, bounds=(-step, step), options={"xatol": tolerance})
    return float(top * step + (best.x if best.fun < -noise / 100 else 0.0)) % math.pi
