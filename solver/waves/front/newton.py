"""Newton's method for a front.

It solves F(U) - c*U' = 0. A front can slide, so each unknown beside U comes with a condition, of
which the first fixes the phase. BifurcationKit's docs state this as the freezing method, after
Beyn, with an integral for the phase where this has the value at one node.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from solver.arrays import Reals
from solver.heartbeat import heartbeat
from solver.waves.front.banded import LineMatrix
from solver.waves.front.profile import Profile

Unknown = Literal["amplitude", "speed"]
Unknowns = tuple[Unknown, ...]

GIVEN_SPEED: Unknowns = ("amplitude",)
"""The front stays at its origin, and its leading edge takes the amplitude that fits."""
WALLED: Unknowns = ("speed",)
"""Nothing comes in from ahead, which only one speed allows."""
STEEP: Unknowns = ("amplitude", "speed")
"""The leading edge is a single exponential. A wall says the same only when it is far away
compared with the gap between the two decay rates, which closes where pushed turns to pulled."""

# A good guess needs a few. After these it is cheaper to try a shorter stride or a finer grid.
_ITERATIONS = 14
# Convergence is quadratic, so after a relative change this small the error is near round-off.
_CONVERGED = 1e-7
# A step is damped to this share of a variable's size, so that a poor guess is not thrown far.
_LARGEST_CHANGE = 0.7
# For the derivative by the speed: near the square root of round-off, as suits a forward difference.
_DIFFERENCE_STEP = 1e-7


def solve(guess: Profile, unknowns: Unknowns = (), start: int = 0) -> Profile | None:
    """The front near a guess, or None. Nodes before `start` are taken as known."""
    profile = guess
    for _ in range(_ITERATIONS * (5 if guess.invasion.cusps else 1)):
        moved = newton_step(profile, unknowns, start)
        if moved is None:
            return None
        change = np.abs(moved.values - profile.values) / moved.weights()
        profile = moved
        if change.max() < _CONVERGED:
            return profile
    return None


def newton_step(
    profile: Profile, unknowns: Unknowns, start: int = 0, past: tuple[Reals, float] | None = None
) -> Profile | None:
    """With `past`, earlier values and the time since, this is a step of implicit Euler."""
    heartbeat()
    with np.errstate(all="ignore"):
        try:
            change, extras = _direction(profile, unknowns, start, past)
        except np.linalg.LinAlgError:
            return None
        largest = np.abs(change / np.maximum(profile.scales, profile.invasion.sizes[:, None])).max()
    if not (np.isfinite(largest) and np.isfinite(extras).all()):
        return None
    fraction = _LARGEST_CHANGE / max(largest, _LARGEST_CHANGE)
    values = profile.values.copy()
    change *= fraction
    for index, cusp in profile.invasion.cusps.items():
        change[index] = cusp.step(values[index, start:], change[index])
    values[:, start:] += change
    for unknown, amount in zip(unknowns, extras, strict=True):
        profile = _nudged(profile, unknown, fraction * float(amount))
    return replace(profile, values=values)


def _direction(
    profile: Profile, unknowns: Unknowns, start: int, past: tuple[Reals, float] | None
) -> tuple[Reals, Reals]:
    sample, weights = profile.sample(start), profile.weights()[:, start:]
    residual = sample.residual(profile.frame)
    fading = {index: rate * profile.step for index, rate in profile.edge.precursors.items()}
    stencils = sample.expressions.stencils(replace(profile.frame, is_rough=True))
    matrix = LineMatrix(sample.jacobian(profile.frame, stencils), weights, {} if start else fading)
    infected = profile.invasion.infected
    leader = infected[
        int(np.argmax((profile.prevalence_weights * profile.values[:, profile.origin])[infected]))
    ]
    columns, nudges = np.zeros((len(unknowns), *residual.shape)), np.zeros(len(unknowns))
    for slot, unknown in enumerate(unknowns):
        if unknown == "speed":
            slowest = 1e-3 * profile.step * matrix.rate(leader, profile.origin)
            nudges[slot] = _DIFFERENCE_STEP * (abs(profile.speed) + slowest)
        else:
            nudges[slot] = (weights[:, 0] @ profile.prevalence_weights) / (
                profile.edge.shape @ profile.prevalence_weights
            )
        other = _nudged(profile, unknown, nudges[slot])
        columns[slot] = other.sample().residual(other.frame) - residual
    if past is not None:
        matrix.shift(-1 / past[1])
        residual -= (profile.values - past[0]) / past[1]
    rows, targets = _conditions(profile, len(unknowns))
    pin = (leader, profile.origin) if "speed" in unknowns else None
    change, extras = matrix.solve(-residual, columns, rows[:, :, start:], targets, pin)
    return change, extras * nudges


def _conditions(profile: Profile, count: int) -> tuple[Reals, Reals]:
    """Prevalence at the origin stays; and y0*y2 = y1^2 at three probes ahead."""
    rows, targets = np.zeros((2, *profile.values.shape)), np.zeros(2)
    rows[0, :, profile.origin] = profile.prevalence_weights
    if count == 2:
        probes = profile.probes()
        far, middle, near = profile.prevalence[probes]
        ratio = (far / middle) * (near / middle)
        slopes = np.array([near / middle, -2 * ratio, far / middle]) / middle
        rows[1][:, probes] = np.outer(profile.prevalence_weights, slopes)
        targets[1] = 1 - ratio
    return rows[:count], targets[:count]


def _nudged(profile: Profile, unknown: Unknown, amount: float) -> Profile:
    if unknown == "speed":
        return replace(profile, speed=profile.speed + amount)
    return replace(profile, edge=replace(profile.edge, amplitude=profile.edge.amplitude + amount))
