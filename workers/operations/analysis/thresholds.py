"""Where stability changes along one parameter."""

import math
from collections.abc import Callable
from typing import Any

from schemas.analysis.thresholds import (
    GrowthCurves,
    HopfThreshold,
    PatternThreshold,
    Threshold,
    ThresholdsRequest,
    ThresholdsResult,
)
from solver.errors import InputError, suggest
from solver.limits import SolverLimits
from solver.linear.arrays import Parameters
from solver.linear.crossings import Crossing, Growth
from solver.linear.steady import disease_free_state, invasion_gap
from solver.linear.thresholds import ParameterScan, Thresholds, sample_values
from solver.linear.uniform import require_homogeneous
from solver.model.model import Model
from solver.model.names import canonical_name
from solver.model.parameters import bind_parameters
from workers.operations.analysis.common import (
    degrees,
    finite,
    state_choice,
    wave_figures,
    within_float_range,
)
from workers.operations.contract import Analysis
from workers.operations.models import provenance, resolve


@within_float_range
def thresholds(request: ThresholdsRequest, limits: SolverLimits) -> ThresholdsResult:
    model, parameters = resolve(request, limits)
    name = canonical_name(request.parameter)
    _check(model, parameters, name, *request.range)
    angle = None if request.angle is None else math.radians(request.angle)
    scan = ParameterScan(model, parameters, name, state_choice(request), request.dimensions, angle)
    values = sample_values(request.range[0], request.range[1], request.points)
    found = scan.thresholds(values)
    return ThresholdsResult(
        **provenance(model, parameters),
        parameter=name,
        invasion=[Threshold(**_place(crossing)) for crossing in found.invasion],
        hopf=list(map(_hopf, found.hopf)),
        steady=[Threshold(**_place(crossing)) for crossing in found.steady],
        pattern=[_pattern(crossing, scan.uniform(crossing.value)) for crossing in found.pattern],
        state_exists=list(map(list, found.exists)),
        curve=GrowthCurves(
            value=found.values,
            invasion=_rates(scan.invasion, found.values),
            uniform=_rates(scan.uniform, found.values),
            pattern=_rates(scan.pattern, found.values),
        ),
        warnings=_warnings(model, found, any(map(scan.invasion, values))),
    )


def _check(model: Model, parameters: Parameters, name: str, low: float, high: float) -> None:
    if name not in model.parameters:
        message = f"The model has no parameter {name[:64]!r}.{suggest(name, model.parameters)}"
        raise InputError(message, "parameter")
    require_homogeneous(model)
    if model.disease_free is not None:
        disease_free_state(model, parameters)
    # An end may be a value that is itself excluded, as in [0, 1] for a rate that must be positive.
    margin = 1e-9 * (high - low)
    for value in (low + margin, high - margin):
        try:
            bind_parameters(model, {**parameters, name: value})
        except InputError as error:
            raise InputError(f"The range leaves the values allowed: {error}", "range") from None


def _place(crossing: Crossing) -> dict[str, Any]:
    return {"value": crossing.value, "unstable": "above" if crossing.rising else "below"}


def _hopf(crossing: Crossing) -> HopfThreshold:
    frequency = abs(crossing.growth.rate.imag)
    return HopfThreshold(**_place(crossing), frequency=frequency, period=2 * math.pi / frequency)


def _pattern(crossing: Crossing, uniform: Growth | None) -> PatternThreshold:
    growth = crossing.growth
    return PatternThreshold(
        **_place(crossing),
        **wave_figures(growth.wavenumber, growth.rate),
        angle=degrees(growth.angle),
        uniformly_stable=None if uniform is None else uniform.sign < 0,
    )


def _rates(measure: Callable[[float], Growth | None], values: list[float]) -> list[float | None]:
    return [growth and finite(growth.rate.real) for growth in map(measure, values)]


def _warnings(model: Model, found: Thresholds, invasion_defined: bool) -> list[str]:
    warnings = []
    if gap := invasion_gap(model):
        warnings.append(f'Invasion thresholds need "{gap}" in the model.')
    elif not invasion_defined:
        warnings.append("The disease-free state cannot be linearised, so it has no threshold.")
    if not found.exists:
        warnings.append("Nowhere in the range does the state exist alone and have a linearisation.")
    if not found.resolved:
        warnings.append(
            "In part of the range a delay is so long that the fastest oscillations were not "
            "resolved, so thresholds there may be missing. /v1/analysis/roots counts the roots."
        )
    if found.jumps:
        places = ", ".join(f"{value:.6g}" for value in found.jumps)
        warnings.append(f"Stability changes by a jump at {places}, where another state takes over.")
    return warnings


THRESHOLDS = Analysis(ThresholdsRequest, ThresholdsResult, thresholds)
