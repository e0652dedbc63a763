"""Roots without the one that each stage of fixed length adds; `stage_modes` says why."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from solver.arrays import Complexes, Reals
from solver.errors import SolverError
from solver.linear.characteristic.matrix import Characteristic
from solver.linear.characteristic.scales import fastest_rate
from solver.linear.characteristic.stage_modes import true_roots
from solver.linear.spectrum.growth import Mode
from solver.linear.spectrum.roots import Roots, temporal_roots


def false_roots(
    blocks: Sequence[Characteristic], wavenumber: float | None, speed: float = 0.0
) -> list[complex]:
    """In time at a wavenumber, or without one in the frame of a wave."""
    modes = [mode for block in blocks for mode in block.stages]
    if wavenumber is None:
        return [exponent for mode in modes for exponent in mode.exponents(speed)]
    return [mode.rate(1j * wavenumber) for mode in modes]


def without(false: Sequence[complex], found: Roots, count: int, scale: float) -> Roots:
    """`found` must have been asked for as many more than `count` as there are `false` roots."""
    kept = true_roots(found.values.tolist(), false, scale)
    return replace(found, roots=[found.roots[index] for index in kept[:count]])


def true_rates(blocks: Sequence[Characteristic], wavenumbers: Reals, rates: Complexes) -> Complexes:
    """The leading `rates`, with the next root wherever one is a stage's own; NaN if none is."""
    if not any(block.stages for block in blocks):
        return rates
    found, scale = rates.copy(), max(map(fastest_rate, blocks))
    for index, wavenumber in enumerate(wavenumbers.tolist()):
        if not true_roots([rates[index]], false_roots(blocks, wavenumber), scale):
            found[index] = _leading(blocks, wavenumber, scale)
    return found


def true_peak(
    blocks: Sequence[Characteristic], peak: Mode, wavenumbers: Reals, rates: Complexes
) -> Mode:
    """`peak`, or if that is a stage's own, the top of the curve with these `true_rates`."""
    if not any(block.stages for block in blocks) or np.isnan(rates).all():
        return peak
    scale = max(map(fastest_rate, blocks))
    if not math.isfinite(peak.wavenumber) or true_roots(
        [peak.rate], false_roots(blocks, peak.wavenumber), scale
    ):
        return peak
    top = int(np.nanargmax(rates.real.round(12 - math.ceil(math.log10(scale or 1.0)))))
    if top in (0, len(rates) - 1):
        return Mode(float(wavenumbers[top]), complex(rates[top]))
    bounds = wavenumbers[top - 1], wavenumbers[top + 1]
    best = minimize_scalar(lambda k: -_leading(blocks, k, scale).real, bounds=bounds).x
    return Mode(float(best), _leading(blocks, best, scale))


def _leading(blocks: Sequence[Characteristic], wavenumber: float, scale: float) -> complex:
    """Of a conjugate pair, the lower, as in `leading_roots`."""
    false = false_roots(blocks, wavenumber)
    try:
        roots = without(false, temporal_roots(blocks, wavenumber, len(false) + 1), 1, scale).values
    except SolverError:
        return complex(math.nan)
    if not len(roots):
        return complex(math.nan)
    drifts = any(block.drifts for block in blocks)
    return complex(roots[0] if drifts else roots[0].real - 1j * abs(roots[0].imag))
