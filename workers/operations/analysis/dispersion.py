"""Growth rate against wavenumber."""

import math

import numpy as np

from schemas.analysis.dispersion import (
    Band,
    DispersionCurve,
    DispersionRequest,
    DispersionResult,
    Peak,
)
from solver.arrays import Complexes, Reals
from solver.limits import SolverLimits
from solver.linear.bifurcation import dispersion as solver
from solver.linear.characteristic.matrix import WaveDirection, linearise
from solver.linear.equilibria.states import choose_state
from solver.linear.spectrum.growth import Mode
from solver.linear.spectrum.stage_roots import true_peak, true_rates
from solver.linear.spectrum.tails import tail_warnings, without_stand_ins
from workers.operations.analysis.common import (
    degrees,
    finite,
    named,
    state_choice,
    wave_direction,
    wave_figures,
    within_float_range,
)
from workers.operations.contract import Analysis
from workers.operations.models import provenance, resolve


@within_float_range
def dispersion(request: DispersionRequest, limits: SolverLimits) -> DispersionResult:
    model, parameters = resolve(request, limits)
    state = choose_state(model, parameters, state_choice(request))
    span = None if request.range is None else (request.range[0], request.range[1])
    direction, angle, warnings = wave_direction(request), request.angle, []
    if request.dimensions == 2 and angle is None:
        best, alike = solver.fastest_direction(model, parameters, state, span)
        direction, angle = WaveDirection(2, best or 0.0), degrees(best)
        if alike and best is not None:
            warnings.append("Waves grow alike in all directions; along this one they move fastest.")
    found = solver.dispersion(linearise(model, parameters, state, direction), span)
    bands = found.unstable_bands()
    wavenumbers = np.linspace(*found.default_span(bands), request.points)
    rates = found.rates(wavenumbers)
    found.confirm(wavenumbers, rates)
    rates = true_rates(found.blocks, wavenumbers, rates)
    peak = None if found.unbounded else true_peak(found.blocks, found.peak, wavenumbers, rates)
    return DispersionResult(
        **provenance(model, parameters),
        state=named(model, state),
        instability=found.instability,
        peak=_peak(peak) if peak else None,
        unstable_bands=[Band(low=low, high=finite(high)) for low, high in bands],
        angle=angle,
        curve=_curve(wavenumbers, without_stand_ins(found.blocks, rates)),
        warnings=warnings
        + _warnings(found)
        + tail_warnings(found.blocks, np.fmin.reduce(rates.real)),
    )


def _peak(peak: Mode) -> Peak:
    return Peak(
        **wave_figures(peak.wavenumber, peak.rate),
        growth_rate=peak.rate.real,
        frequency=finite(-peak.rate.imag) if math.isfinite(peak.wavenumber) else None,
    )


def _curve(wavenumbers: Reals, rates: Complexes) -> DispersionCurve:
    frequencies = np.where(np.isnan(rates), np.nan, -rates.imag)
    return DispersionCurve(
        wavenumber=wavenumbers.tolist(),
        growth_rate=list(map(finite, rates.real)),
        frequency=list(map(finite, frequencies)),
        phase_speed=list(map(finite, frequencies / wavenumbers)),
    )


def _warnings(found: solver.Dispersion) -> list[str]:
    warnings = []
    if found.unbounded:
        warnings.append("The model is ill-posed: the shorter a wave, the faster it grows.")
    elif found.span is not None and found.peak.wavenumber in set(found.span) - {0}:
        warnings.append("The peak is at an end of the range, so faster growth lies outside it.")
    if np.isnan(without_stand_ins(found.blocks, np.array([found.peak.rate]))).any():
        warnings.append("Every disturbance fades faster than the peak says, which is only a bound.")
    if not found.resolved:
        warnings.append(
            "The delay is so long that the fastest oscillations were not resolved, and growth may "
            "be understated. /v1/analysis/roots counts the roots at any one wavenumber."
        )
    return warnings


DISPERSION = Analysis(DispersionRequest, DispersionResult, dispersion)
