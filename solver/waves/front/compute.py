"""A front from start to finish."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from solver.arrays import Reals
from solver.linear.characteristic.checks import UnconfirmedError
from solver.waves.equation import WAVE_RESIDUAL
from solver.waves.front.newton import GIVEN_SPEED
from solver.waves.front.problem import FrontProblem, NoWaveError
from solver.waves.front.profile import UNDERSHOOT, Profile
from solver.waves.front.refinement import Refined, refine
from solver.waves.front.selection import CoarseFront, Selection, front_at, selected_front
from solver.waves.front.wake import Wake, wake_of
from solver.waves.interpolation import highest, interpolate

_FAINTEST = 1e-12
"""The delivered profile starts where it departs this much from the state ahead."""
# Nodes added ahead for a precursor that fades slowly, which bounds the size of the result.
_LONGEST_LEAD = 50_000
# The checks allow so many times the estimated error, which is itself only an estimate.
_ERROR_MARGIN = 10
# The decay rate is measured at this share of the peak: linear there, yet above round-off.
_LINEAR_EDGE = 1e-8


@dataclass(frozen=True)
class Front:
    speed: float
    speed_unit: float
    """What the error in the speed is relative to."""
    selection: Selection | None
    xi: Reals
    values: Reals
    """One row for each variable."""
    peaks: Reals
    decay_rate: float | None
    wake: Wake
    residual: float
    error: float

    @property
    def settled(self) -> bool:
        return self.wake.reached


def compute_front(
    problem: FrontProblem, speed: float | None = None, tolerance: float = 1e-7
) -> Front:
    """Raises NoWaveError if there is none, and SolverError if none converges."""
    if problem.linear.accelerates:
        raise NoWaveError(f"No travelling front exists. {problem.linear.reason}")
    if speed is not None:
        problem.require_possible(speed)
    coarse = selected_front(problem) if speed is None else front_at(problem, speed)
    refined = refine(coarse.profile, coarse.unknowns, tolerance)
    profile = refined.profile
    values, first = _delivered(refined)
    front = Front(
        speed=profile.speed,
        speed_unit=profile.typical_speed,
        selection=coarse.selection,
        xi=(np.arange(first, refined.trusted) - _half_rise(refined)) * profile.step,
        values=values,
        peaks=np.maximum([highest(row) for row in values], problem.ahead),
        decay_rate=_decay_rate(problem, coarse, profile),
        wake=wake_of(problem, refined),
        residual=profile.sample().relative_residual(profile.frame),
        error=refined.error,
    )
    _confirm(problem, front)
    return front


def _confirm(problem: FrontProblem, front: Front) -> None:
    least, slack = problem.linear.speed, max(_ERROR_MARGIN * front.error, 1e-9)
    lowest = (front.values.min(axis=1) / front.peaks.clip(1e-300))[problem.infected].min()
    if not front.residual <= WAVE_RESIDUAL:
        failure = f"it misses the wave equation by {front.residual:.1g} of its terms"
    elif least is not None and front.speed < least - slack * front.speed_unit:
        failure = f"its speed is below c_min = {least:.8g}"
    elif least is not None and lowest < -max(slack, UNDERSHOOT):
        failure = "an infected class is negative in it"
    else:
        return
    raise UnconfirmedError("The front", failure, "Simulate the invasion.")


def _delivered(refined: Refined) -> tuple[Reals, int]:
    """The values from where they first depart from the state ahead, and that node."""
    profile = refined.profile
    slowest = min(profile.edge.precursors.values(), default=np.inf)
    lead = min(int(-np.log(_FAINTEST) / (slowest * profile.step)), _LONGEST_LEAD)
    values = profile.with_lead(lead).values[:, : lead + refined.trusted]
    departure = np.abs((values - profile.invasion.ahead[:, None]) / profile.scales).max(axis=0)
    first = max(int(np.argmax(departure > _FAINTEST)) - 1, 0)
    used_up = list(profile.invasion.cusps)
    values[used_up] = np.maximum(values[used_up], 0.0)
    return values[:, first:], first - lead


def _half_rise(refined: Refined) -> float:
    """The position, in cells, at which prevalence first reaches half its peak."""
    prevalence = refined.profile.prevalence[: refined.trusted]
    excess = prevalence - highest(prevalence) / 2
    if not (after := int(np.argmax(excess > 0))):
        raise UnconfirmedError("The front", "it does not rise from the state ahead", "Simulate it.")
    return float(brentq(lambda at: interpolate(excess, np.array([at]))[0], after - 1, after))


def _decay_rate(problem: FrontProblem, coarse: CoarseFront, profile: Profile) -> float | None:
    if coarse.unknowns == GIVEN_SPEED:
        return problem.slow_decay_rate(profile.speed)
    prevalence = profile.prevalence[: profile.origin] / profile.prevalence.max()
    node = int(np.argmax(prevalence > _LINEAR_EDGE))
    if node == 0 or prevalence[node - 1] <= 0:
        return None
    measured = float(np.log(prevalence[node] / prevalence[node - 1])) / profile.step
    return problem.decay_rate_near(profile.speed, measured)
