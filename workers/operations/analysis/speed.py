"""The linear spreading speed."""

import math

import numpy as np

from schemas.analysis.speed import SpeedCurve, WaveSpeedRequest, WaveSpeedResult
from solver.arrays import Parameters
from solver.heartbeat import heartbeat
from solver.limits import SolverLimits
from solver.linear.spreading.assumptions import host_warnings
from solver.linear.spreading.speed import SpreadingSpeed, spreading_speed
from solver.model.formulas import through_formulas
from solver.model.model import Model
from workers.operations.analysis.common import finite, wave_direction, within_float_range
from workers.operations.contract import Analysis
from workers.operations.models import provenance, resolve

NOTE = (
    "This is the linear speed, set by the leading edge alone. A pulled front travels at it and a "
    "pushed front faster; POST /v1/fronts says which this is."
)


@within_float_range
def wave_speed(request: WaveSpeedRequest, limits: SolverLimits) -> WaveSpeedResult:
    model, parameters = resolve(request, limits)
    direction = wave_direction(request)
    right = spreading_speed(model, parameters, direction, sensitivity=True)
    left = spreading_speed(model, parameters, direction.reversed()) if right.drifts else right
    return WaveSpeedResult(
        **provenance(model, parameters),
        c_min=right.speed,
        decay_rate=right.decay_rate,
        c_left=left.speed,
        c_right=right.speed,
        sensitivity=right.sensitivity and _total_slopes(model, parameters, right.sensitivity),
        reason=right.reason,
        kind="linear",
        note=NOTE,
        curve=_curve(right, request.points) if request.points else None,
        warnings=host_warnings(model, parameters, direction) + _warnings(right, left),
    )


def _warnings(right: SpreadingSpeed, left: SpreadingSpeed) -> list[str]:
    own = [warning for warning in left.warnings if warning not in right.warnings]
    own += [left.reason] if left.reason and left.reason != right.reason else []
    return [*right.warnings, *(f"To the left: {warning}" for warning in own)]


def _total_slopes(
    model: Model, parameters: Parameters, slopes: dict[str, float | None]
) -> dict[str, float | None]:
    partials = {name: math.nan if slope is None else slope for name, slope in slopes.items()}
    totals = through_formulas(model.formulas, parameters, partials)
    return {name: finite(slope) for name, slope in totals.items()}


def _curve(found: SpreadingSpeed, points: int) -> SpeedCurve | None:
    if found.envelope is None or found.decay_rate is None:
        return None
    curve = SpeedCurve(decay_rate=[], speed=[])
    steepest = min(3 * found.decay_rate, found.decay_rate + 0.9 * (found.strip - found.decay_rate))
    for decay_rate in np.linspace(0.15 * found.decay_rate, steepest, points).tolist():
        heartbeat()
        if math.isfinite(speed := found.envelope(decay_rate).speed):
            curve.decay_rate.append(decay_rate)
            curve.speed.append(float(speed))
    return curve


WAVE_SPEED = Analysis(WaveSpeedRequest, WaveSpeedResult, wave_speed)
