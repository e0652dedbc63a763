"""The rates and times that bound a run's steps, as far as they are known before it starts."""

import math
from typing import NamedTuple

from solver.model.expression import T, walk
from solver.simulate.discretize.durations import modes_of
from solver.simulate.discretize.plan import Plan
from solver.simulate.grid import Grid
from solver.simulate.problem.formulas import constant, is_rough
from solver.simulate.survey.survey import Survey

_DRIFT_SYMBOL = 1.74
"""The largest value that the wide first derivative takes on a wave of unit size, per cell."""


class TimeScales(NamedTuple):
    """What bounds the step, as far as is known before a run."""

    t_end: float
    growth_rate: float
    drift: float
    """The largest imaginary part that drift gives the eigenvalues of the Jacobian."""
    damped_drift: float
    """speed^2/(2*diffusivity): long steps are stable under drift below the inverse of this."""
    is_forced: bool
    """Whether the equations, their walls or the conditions of events are formulas in time."""
    shortest_window: float
    transport: float
    """The spectral radius of diffusion and drift alone; infinite if it is not known."""
    least_radius: float
    """What the spectral radius is known to reach. Beside edges its estimate settles too soon."""
    components: int
    values: int
    """In one state."""


def time_scales(
    survey: Survey, plan: Plan, grid: Grid, growth_rate: float | None = None
) -> TimeScales:
    problem, spacings = survey.problem, [axis.spacing for axis in grid.axes]
    radius = survey.transport_radius(spacings)
    return TimeScales(
        problem.t_end,
        survey.growth_rate if growth_rate is None else growth_rate,
        *_drift_rates(survey, grid),
        _is_forced(plan),
        min((constant(problem, length) for length in plan.windows), default=math.inf),
        radius if survey.is_plain_transport else math.inf,
        radius if survey.edges and survey.has_steady_diffusion else 0.0,
        len(plan.names),
        len(plan.names) * grid.cells,
    )


def _is_forced(plan: Plan) -> bool:
    """A series does not count, since steps land wherever it turns."""
    return T in walk(plan.stepped, stop=lambda part: part.kind == "series")


def settling_time(survey: Survey, grid: Grid) -> float:
    """When the ripples that a rough start leaves on the grid have died away."""
    problem, wait = survey.problem, math.inf if survey.problem.has_point_release else 0.0
    for initial, transports in zip(problem.initial, survey.transport, strict=True):
        for along, axis in zip(transports, grid.axes, strict=True):
            if (along.spreads or along.carried) and is_rough(problem, initial):
                wait = max(wait, 2 * axis.spacing**2 / max(along.least_diffusivity, 1e-300))
    return min(wait, problem.t_end / 100)


def _drift_rates(survey: Survey, grid: Grid) -> tuple[float, float]:
    drift = damped = 0.0
    for row in survey.transport:
        if moving := [(one, axis) for one, axis in zip(row, grid.axes, strict=True) if one.drift]:
            drift = max(drift, sum(_DRIFT_SYMBOL * m.drift / axis.spacing for m, axis in moving))
            rates = (m.drift**2 / (2 * max(m.least_diffusivity, 1e-200)) for m, _ in moving)
            damped = max(damped, sum(rates))
    # They swing as they decay, just as drift makes waves do.
    for modes in modes_of(survey).values():
        poles = modes.poles
        drift = max(drift, float(abs(poles.imag).max()))
        damped = max(damped, float((poles.imag**2 / (-2 * poles.real)).max()))
    return drift, damped
