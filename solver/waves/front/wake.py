"""What a front leaves behind."""

from dataclasses import dataclass

import numpy as np

from solver.errors import EpiwaveError
from solver.linear.characteristic import Characteristic
from solver.linear.growth import growth_curve
from solver.linear.spectrum import newton
from solver.linear.steady import nearest_steady_state
from solver.waves.front.refinement import Refined
from solver.waves.front.setting import Setting
from solver.waves.interpolation import Array

_GONE = 1e-6


@dataclass(frozen=True)
class Wake:
    state: Array | None
    """The steady state that the tail tends to or circles."""
    is_pulse: bool
    stable: bool | None
    oscillating: bool


def wake_of(setting: Setting, front: Refined) -> Wake:
    state = _state_behind(setting, front)
    if state is None:
        return Wake(None, False, None, _crosses_often(front, _tail(front).mean(axis=1)))
    is_pulse = not state[setting.infected].any()
    oscillating = _crosses_often(front, state)
    try:
        characteristic = setting.linearised(state)
        curves = [growth_curve(block) for block in characteristic.blocks()]
        blocks = characteristic.blocks(setting.model.infected)
    except EpiwaveError:
        return Wake(state, is_pulse, None, oscillating)
    stable = all(curve.peak.rate.real <= 1e3 * curve.noise for curve in curves)
    oscillating = oscillating or any(_spirals_in(block, front) for block in blocks)
    return Wake(state, is_pulse, stable, oscillating)


def _tail(front: Refined) -> Array:
    return front.profile.values[:, (front.profile.origin + front.trusted) // 2 : front.trusted]


def _state_behind(setting: Setting, front: Refined) -> Array | None:
    scales, last = front.profile.scales[:, 0], front.profile.values[:, front.trusted - 1].copy()

    def distance(one: Array, other: Array) -> float:
        return float(np.abs((one - other) / scales).max())

    gone = np.abs(last / scales)[setting.infected].max() < _GONE
    may_return = bool(setting.endemic) and setting.invasion_sign > 0
    if gone and (front.settled or not may_return):
        last[setting.infected] = 0.0
        steady = _steady_near(setting, last)
        recovers = distance(last, setting.ahead) < 1e-3 or not front.settled
        return steady if steady is not None else setting.ahead if recovers else last
    if not front.settled:
        mean = _tail(front).mean(axis=1)
        return min(setting.endemic, key=lambda state: distance(state, mean), default=None)
    steady = _steady_near(setting, last)
    return steady if steady is not None and distance(steady, last) < 1e-3 else last


def _steady_near(setting: Setting, state: Array) -> Array | None:
    try:
        return nearest_steady_state(setting.model, setting.parameters, state)
    except EpiwaveError:
        return None


def _crosses_often(front: Refined, state: Array) -> bool:
    """One overshoot is no oscillation, and neither is noise."""
    profile = front.profile
    excess = profile.prevalence[profile.origin : front.trusted] - profile.tracer @ state
    signs = np.sign(excess[np.abs(excess) > max(30 * front.error, 1e-9) * profile.prevalence.max()])
    return bool(np.count_nonzero(np.diff(signs)) >= 4)


def _spirals_in(block: Characteristic, front: Refined) -> bool:
    """Whether the slowest-fading exp(l*xi) that solves the linearised equation has a complex l."""
    speed, step = front.profile.speed, front.profile.step

    def log_slope(roots: Array, _: object) -> Array:
        by_rate, by_exponent = block.log_slopes(speed * roots, -roots)
        return np.asarray(speed * by_rate - by_exponent)

    starts = np.outer(np.geomspace(1e-5, 2, 40), np.exp(1j * np.linspace(1.6, 3.1, 6))) / step
    roots = newton(log_slope, starts.ravel(), 1 / step)  # type: ignore[arg-type]
    fading = roots[(roots.real < -1e-9 / step) & (np.abs(roots) < np.pi / step)]
    if not fading.size:
        return False
    slowest = fading[fading.real.argmax()]
    return bool(abs(slowest.imag) > 1e-6 * abs(slowest))
