"""From a finished simulation to its result."""

import math
from typing import Any

import numpy as np

from schemas import simulation as schema
from schemas.interventions import FiredEvent
from solver.simulate.convergence.solution import FieldFrames
from solver.simulate.diagnostics.front import DIRECTIONS
from solver.simulate.diagnostics.pattern import Pattern
from solver.simulate.problem.formulas import constant
from solver.simulate.problem.problem import SIDES, Condition, Problem
from solver.simulate.simulation import Simulation
from workers.operations.contract import Gridded, Outcome
from workers.operations.models import provenance
from workers.operations.simulation.request import Posed, wall_value


def outcome_of(posed: Posed, simulation: Simulation) -> Outcome:
    problem, solution = posed.problem, simulation.solution
    grid, fields = solution.run.grid, problem.fields
    names = ("y", "x")[-problem.dimensions :]
    document = schema.SimulationDocument(
        **provenance(problem.model, problem.stated),
        domain=_domain(simulation),
        summary=_summary(simulation),
        probes=[
            schema.ProbeSeries(x=x, y=y if len(names) == 2 else None, values=_by(fields, values))
            for (x, y), values in zip(problem.probes, simulation.series.probes, strict=True)
        ],
        totals=_by(fields, simulation.series.totals),
        events=_events(simulation),
        units=posed.units,
        warnings=[*posed.warnings, *simulation.warnings],
    )
    arrival = problem.t_start + solution.run.arrival[..., : solution.points[0]]
    arrival = arrival.reshape(solution.points[::-1])
    centres = [np.zeros(1)] if problem.is_mixed else [axis.centres for axis in grid.axes]
    return Outcome(
        document,
        coordinates={
            "t": problem.t_start + solution.schedule.times[solution.schedule.frames],
            **dict(zip("xy", centres, strict=False)),
        },
        fields={
            name: Gridded(("t", *names), FieldFrames(solution, n)) for n, name in enumerate(fields)
        },
        maps={"arrival_time": Gridded(names, np.where(np.isfinite(arrival), arrival, np.nan))},
    )


def _by(names: tuple[str, ...], values: Any) -> dict[str, Any]:
    return dict(zip(names, values.tolist(), strict=True))


def _events(simulation: Simulation) -> list[FiredEvent]:
    problem, found = simulation.solution.problem, []
    timetables = [iter(event.times) for event in problem.events]  # Free of the steps' round-off.
    for t, position, values in simulation.solution.run.statistics.firings:
        if (event := problem.events[position]).index is not None:
            fired = FiredEvent(
                t=problem.t_start + next(timetables[position], t),
                event=event.index,
                variables=list(dict(event.variables)),
                parameters=dict(zip(dict(event.parameters), values, strict=True)),
            )
            found.append(fired)
    return found


def _domain(simulation: Simulation) -> schema.SolvedDomain:
    survey, run = simulation.solution.survey, simulation.solution.run
    if survey.problem.is_mixed:
        return schema.SolvedDomain(
            x=[-0.5, 0.5], y=None, points=[1], boundary={}, masked_cells=0, geometry="well-mixed"
        )
    extent = [list(ends) for ends in survey.problem.extent]
    return schema.SolvedDomain(
        x=extent[0],
        y=extent[1] if len(extent) == 2 else None,
        points=list(run.grid.points),
        boundary={
            name: {
                SIDES[side]: _condition(survey.problem, survey.applied(index, side))
                for side in survey.sides
            }
            for index, name in enumerate(survey.problem.variables)
        },
        masked_cells=0 if run.open_cells is None else int((~run.open_cells).sum()),
        geometry="radial" if survey.problem.is_radial else "cartesian",
    )


def _condition(problem: Problem, condition: Condition) -> schema.AppliedCondition:
    robin = condition.type == "robin"
    return schema.AppliedCondition(
        type=condition.type,
        value=wall_value(problem, condition) if condition.has_value else None,
        a=constant(problem, condition.a) if robin else None,
        b=constant(problem, condition.b) if robin else None,
    )


def _summary(simulation: Simulation) -> schema.SimulationSummary:
    problem, solution = simulation.solution.problem, simulation.solution
    tracked, ranges = problem.variables[problem.tracked], solution.ranges()
    return schema.SimulationSummary(
        error_estimate=solution.errors.max(),
        errors=_by(problem.fields, solution.errors),
        tolerance=problem.tolerance,
        tolerance_met=bool(solution.errors.max() <= problem.tolerance),
        minimum=_by(problem.fields, ranges[:, 0]),
        maximum=_by(problem.fields, ranges[:, 1]),
        front=_front(tracked, simulation),
        pattern=_pattern(tracked, simulation.pattern),
        arrival_variable=tracked,
        arrival_level=solution.run.settings.level,
        trials=[
            schema.Trial(
                points=[1] if problem.is_mixed else list(run.settings.points),
                step_tolerance=run.settings.step_tolerance,
                steps=run.statistics.steps,
                evaluations=run.statistics.evaluations,
                methods=run.statistics.methods,
                delivered=run is solution.run,
            )
            for run in solution.runs
        ],
    )


def _front(name: str, simulation: Simulation) -> schema.MeasuredFront | None:
    if (front := simulation.front) is None:
        return None
    return schema.MeasuredFront.model_validate(
        {
            "variable": name,
            "level": simulation.solution.run.settings.level,
            "direction": DIRECTIONS[front.axis, front.sign],
            "t": (simulation.solution.problem.t_start + front.t).tolist(),
            "position": front.position.tolist(),
            "raw_speed": front.raw_speed,
            "speed": front.speed,
            "speed_error": front.speed_error,
            "c_min": simulation.c_min,
            "accelerates": front.accelerates,
            "reached_boundary": front.reached_boundary,
        }
    )


def _pattern(name: str, pattern: Pattern | None) -> schema.MeasuredPattern | None:
    if pattern is None:
        return None
    velocity = pattern.velocity.tolist()
    return schema.MeasuredPattern(
        variable=name,
        wavelength=pattern.wavelength,
        speed=velocity[0] if len(velocity) == 1 else math.hypot(*velocity),
        velocity=velocity,
        amplitude=pattern.amplitude,
    )
