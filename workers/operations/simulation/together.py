"""Many well-mixed points of a sweep at once, each with the document that a job of its own has."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from schemas.simulation import SimulationRequest
from solver.limits import SolverLimits
from solver.simulate.convergence.level import arrival_level
from solver.simulate.convergence.together import (
    Solved,
    can_run_together,
    solve_together,
)
from solver.simulate.diagnostics.troughs import well_mixed_troughs
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.schedule import Schedule
from workers.operations.contract import Array, Outcome, RunContext, Together
from workers.operations.simulation.request import pose

_MOST_POINTS = 1000
"""More would be no faster for each, and would leave workers idle."""
_MOST_VALUES = 1_000_000
"""In the series of one batch: some hundred MB at the peak, with both runs and the documents."""
_SECONDS = 3e-4
_Run = Callable[[SimulationRequest, RunContext], Outcome]


def together_with(run_alone: _Run) -> Together[SimulationRequest]:
    return Together(_most_points, partial(_run, run_alone), _SECONDS)


def _most_points(request: SimulationRequest) -> int:
    if request.domain not in (None, "well-mixed") or request.start:
        return 1
    problem = pose(request, SolverLimits()).problem
    values = len(problem.fields) * len(Schedule.of(problem).times)
    return min(_MOST_POINTS, _MOST_VALUES // values) if can_run_together(problem) else 1


def _run(
    run_alone: _Run, request: SimulationRequest, varied: Mapping[str, Array], context: RunContext
) -> list[dict[str, Any] | None]:
    """One point also runs alone. That checks the others' method, and gives all that they share."""
    posed = pose(request, context.limits)
    problem, schedule = posed.problem, Schedule.of(posed.problem)
    points = solve_together(problem, varied)
    if (first := next(filter(None, points), None)) is None:
        return [None] * len(points)
    parameters = {**request.parameters, **{name: first.numbers[name] for name in varied}}
    alone = run_alone(request.model_copy(update={"parameters": parameters}), context)
    shared = alone.document.model_dump(mode="json", by_alias=True)
    if not _agree(shared, first, problem, schedule):
        return [None] * len(points)
    solved = [point for point in points if point]
    tracked = np.array([point.values[problem.tracked] for point in solved])[:, schedule.checks]
    is_infected = problem.variables[problem.tracked] in problem.infected
    troughs = well_mixed_troughs(schedule.times[schedule.checks], tracked * is_infected)
    bases = np.maximum(tracked[:, 0], 0.0) * (not is_infected)
    documents = (
        _document(
            shared, point, problem, schedule, problem.level or arrival_level(base, peak - base)
        )
        | {"warnings": [*posed.warnings, trough.warning(problem)] if trough else posed.warnings}
        for point, trough, base, peak in zip(
            solved, troughs, bases.tolist(), tracked.max(axis=1).tolist(), strict=True
        )
    )
    return [next(documents) if point else None for point in points]


def _agree(alone: dict[str, Any], point: Solved, problem: Problem, schedule: Schedule) -> bool:
    apart = np.abs(np.array(list(alone["totals"].values())) - point.values[:, schedule.frames])
    scales = np.maximum(np.negative(point.least), point.largest)
    allowed = problem.tolerance + max(problem.tolerance, alone["summary"]["error_estimate"])
    return bool((apart.max(axis=1) <= allowed * scales).all())


def _document(
    shared: dict[str, Any], point: Solved, problem: Problem, schedule: Schedule, level: float | None
) -> dict[str, Any]:
    def by_field(values: list[Any]) -> dict[str, Any]:
        return dict(zip(problem.fields, values, strict=True))

    trials = [
        {
            **shared["summary"]["trials"][-1],
            "step_tolerance": tolerance,
            "steps": steps,
            "evaluations": evaluations,
            "methods": ["dormand-prince"],
            "delivered": index == len(point.trials),
        }
        for index, (tolerance, steps, evaluations) in enumerate(point.trials, start=1)
    ]
    summary = {
        "error_estimate": max(point.errors),
        "errors": by_field(point.errors),
        "tolerance_met": max(point.errors) <= problem.tolerance,
        "minimum": by_field(point.least),
        "maximum": by_field(point.largest),
        "arrival_level": level,
        "trials": trials,
    }
    return {
        **shared,
        "parameters": {**shared["parameters"], **point.numbers},
        "summary": {**shared["summary"], **summary},
        "totals": by_field(point.values[:, schedule.frames].tolist()),
    }
