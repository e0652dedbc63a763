"""A whole simulation: the runs that meet the tolerance, and what is measured on the last."""

from dataclasses import dataclass, replace

from solver.simulate.convergence.checkpoints import Host
from solver.simulate.convergence.chosen_grid import on_chosen_grid
from solver.simulate.convergence.error import ErrorEstimate
from solver.simulate.convergence.given_grid import on_given_grid
from solver.simulate.convergence.solution import Solution
from solver.simulate.convergence.study import ConvergenceStudy
from solver.simulate.diagnostics.front import Front, Fronts, measure_fronts
from solver.simulate.diagnostics.pattern import Pattern, measure_pattern
from solver.simulate.diagnostics.series import Series, measure_series
from solver.simulate.diagnostics.theory import kernel_warnings, linear_speed, round_off_warnings
from solver.simulate.diagnostics.warnings import warnings_for
from solver.simulate.problem.problem import Problem
from solver.simulate.survey.survey import Survey


@dataclass(frozen=True)
class Simulation:
    """Its frames are files in the host's workspace."""

    solution: Solution
    series: Series
    front: Front | None
    c_min: float | None
    """Of linear theory, in the front's direction."""
    pattern: Pattern | None
    warnings: list[str]


def simulate(problem: Problem, host: Host) -> Simulation:
    study = ConvergenceStudy(Survey(problem), host)
    solution = Solution(study, _converged(study))
    if problem.is_mixed:
        warnings = warnings_for(solution, Fronts(None, None))
        return Simulation(solution, measure_series(solution), None, None, None, warnings)
    fronts = measure_fronts(solution)
    front = fronts.farthest
    return Simulation(
        solution=solution,
        series=measure_series(solution),
        front=front,
        c_min=None if front is None else linear_speed(problem, front.axis, front.sign),
        pattern=measure_pattern(solution, front is not None and not front.reached_boundary),
        warnings=[
            *round_off_warnings(problem),
            *kernel_warnings(problem),
            *warnings_for(solution, fronts),
        ],
    )


def _converged(study: ConvergenceStudy) -> ErrorEstimate:
    points = study.problem.points
    estimate = on_given_grid(study, points) if points else on_chosen_grid(study)
    settings = estimate.run.settings
    if settings.level is None and study.level is not None:  # It came first, so timed no arrivals.
        timed = study.run(settings.points, settings.step_tolerance, 0.9, needed=True)
        alone = estimate.reference is estimate.run
        return replace(estimate, run=timed, reference=timed if alone else estimate.reference)
    return estimate
