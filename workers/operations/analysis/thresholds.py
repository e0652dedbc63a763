"""Where stability changes along one parameter."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from schemas.analysis.thresholds import (
    Fold,
    GrowthCurves,
    HopfThreshold,
    PatternThreshold,
    Threshold,
    ThresholdsRequest,
    ThresholdsResult,
)
from solver.arrays import Parameters
from solver.errors import InputError, suggest
from solver.limits import SolverLimits
from solver.linear.bifurcation import thresholds as solver
from solver.linear.bifurcation.scan import Growth, ParameterRange, ParameterScan
from solver.linear.characteristic.uniform import require_homogeneous
from solver.linear.equilibria.disease_free import (
    disease_free_state,
    invasion_gap,
    natural_state_hint,
)
from solver.linear.equilibria.states import state_text
from solver.linear.spreading.assumptions import host_warnings
from solver.model.formulas import with_value
from solver.model.model import Model
from solver.model.names import canonical_name
from solver.model.parameters import bind_parameters
from workers.operations.analysis.common import (
    degrees,
    finite,
    named,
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
    span = request.range[0], request.range[1]
    varied = ParameterRange(model, parameters, name, span, request.dimensions, angle)
    found = solver.find_thresholds(varied, state_choice(request), request.points)
    curves = [_curves(scan, values) for scan, values in found.samples]
    return ThresholdsResult(
        **provenance(model, parameters),
        parameter=name,
        invasion=[Threshold(**_place(model, one)) for one in found.invasion],
        hopf=[_hopf(model, one) for one in found.hopf],
        steady=[Threshold(**_place(model, one)) for one in found.steady],
        pattern=[_pattern(model, one) for one in found.pattern],
        folds=[Fold(value=value, state=named(model, state)) for value, state in found.folds],
        state_exists=list(map(list, found.exists)),
        curve=curves[0],
        further_curves=curves[1:],
        warnings=_invasion_warnings(varied, found) + _state_warnings(request, model, found),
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
            bind_parameters(model, with_value(model.formulas, parameters, name, value))
        except InputError as error:
            raise InputError(f"The range leaves the values allowed: {error}", "range") from None


def _place(model: Model, threshold: solver.Threshold) -> dict[str, Any]:
    return {
        "value": threshold.crossing.value,
        "unstable": "above" if threshold.crossing.rising else "below",
        "state": named(model, threshold.state),
    }


def _hopf(model: Model, threshold: solver.Threshold) -> HopfThreshold:
    frequency = abs(threshold.crossing.growth.rate.imag)
    period = 2 * math.pi / frequency
    return HopfThreshold(**_place(model, threshold), frequency=frequency, period=period)


def _pattern(model: Model, threshold: solver.Threshold) -> PatternThreshold:
    growth, uniform = threshold.crossing.growth, threshold.uniform
    return PatternThreshold(
        **_place(model, threshold),
        **wave_figures(growth.wavenumber, growth.rate),
        angle=degrees(growth.angle),
        uniformly_stable=None if uniform is None else uniform.sign < 0,
    )


def _curves(scan: ParameterScan, values: list[float]) -> GrowthCurves:
    return GrowthCurves(
        value=values,
        invasion=_rates(scan.invasion, values),
        uniform=_rates(scan.uniform, values),
        pattern=_rates(scan.pattern, values),
    )


def _rates(measure: Callable[[float], Growth | None], values: list[float]) -> list[float | None]:
    return [growth and finite(growth.rate.real) for growth in map(measure, values)]


def _invasion_warnings(varied: ParameterRange, found: solver.Thresholds) -> list[str]:
    model, name = varied.model, varied.name
    if gap := invasion_gap(model):
        hint = natural_state_hint(model, varied.parameters)
        return [f'Invasion thresholds need "{gap}" in the model.{hint}']
    scan, values = found.samples[0]
    defined = [value for value in values if scan.invasion(value)]
    if not defined:
        return [
            "The disease-free state cannot be linearised, so it has no threshold.",
            *host_warnings(model, varied.parameters),
        ]
    for value in [*(one.crossing.value for one in found.invasion), defined[0], defined[-1]]:
        if doubts := host_warnings(model, varied.values_at(value)):
            return [f"At {name} = {value:.6g}: {warning}" for warning in doubts]
    return []


def _state_warnings(
    request: ThresholdsRequest, model: Model, found: solver.Thresholds
) -> list[str]:
    warnings = []
    if not found.exists:
        advice = (
            ""
            if isinstance(request.state, str)
            else " Values are followed from where they are steady: at the parameter's own value, "
            "or at one in the range. /v1/analysis/equilibria lists the steady states."
        )
        warnings.append(
            f"Nowhere in the range does the state exist alone and have a linearisation.{advice}"
        )
    if not found.resolved:
        warnings.append(
            "In part of the range a delay is so long that the fastest oscillations were not "
            "resolved, so thresholds there may be missing. /v1/analysis/roots counts the roots."
        )
    if found.jumps:
        places = _listed(found.jumps)
        warnings.append(f"Stability changes by a jump at {places}, where another state takes over.")
    if found.folds:
        warnings.append(
            f"The branch turns back at {_listed(value for value, _ in found.folds)}. Thresholds "
            "are listed for all of it, each with its state."
        )
    if found.lost:
        warnings.append(f"The state could not be followed past {_listed(found.lost)}.")
    if found.unconfirmed:
        warnings.append(
            f"A growth rate changes sign near {_listed(found.unconfirmed)}, but no threshold is "
            "listed: it could not be located, or failed the check against the roots there. "
            "/v1/analysis/roots counts the roots at any one value."
        )
    if found.negative:
        places = "; ".join(
            f"at {one.crossing.value:.6g}, where {state_text(model, one.state)}"
            for one in found.negative
        )
        warnings.append(
            f"Hopf or pattern points of steady states with negative values are left out: {places}. "
            'To list them, give a "state" as values, which are then followed.'
        )
    return warnings


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


THRESHOLDS = Analysis(ThresholdsRequest, ThresholdsResult, thresholds)
