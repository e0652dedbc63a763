"""Stages of fixed length in a run: none entered before it, and the first cohort leaves as one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solver.errors import InputError
from solver.model.expression import Expr, T, parameter, substitute, variable
from solver.model.flows import cohorts, started_equations
from solver.model.program import evaluate
from solver.simulate.problem.formulas import constant
from solver.simulate.problem.inputs import Inputs
from solver.simulate.problem.problem import Event, Problem, Series, series_at

_STARTED = "#started"


def equations_of(inputs: Inputs) -> tuple[Expr, ...]:
    model = inputs.model
    if not model.stages:
        return inputs.written_out(model.equations, "model.equations")
    inputs.series[_STARTED] = Series(np.array([-np.inf, 0.0]), np.array([0.0, 1.0]))
    gate = parameter(_STARTED)
    equations = inputs.written_out(started_equations(model, gate), "model.flows")
    return substitute(equations, {gate: series_at(_STARTED, T)})


def first_cohorts(inputs: Inputs) -> Iterator[Event]:
    for cohort in cohorts(inputs.model):
        (amount,) = inputs.written_out([cohort.amount], "model.flows")
        moves = [(cohort.source, variable(cohort.source) - amount)]
        if cohort.target is not None:
            moves.append((cohort.target, variable(cohort.target) + amount))
        yield Event(None, tuple(moves), times=(float(evaluate(cohort.age, inputs.numbers)),))


def retimed(problem: Problem) -> tuple[Event, ...]:
    """Its events, after the length of a stage has changed. The cohorts come first among them."""
    ages = [constant(problem, cohort.age) for cohort in cohorts(problem.model)]
    moved = (replace(event, times=(age,)) for event, age in zip(problem.events, ages, strict=False))
    return (*moved, *problem.events[len(ages) :])


def check_stages(problem: Problem) -> None:
    """Who leaves a stage follows from who entered it, so nothing else may change it."""
    for stage in problem.model.stages:
        name = stage.source
        for event in problem.events:
            if event.index is not None and name in dict(event.variables):
                raise InputError(
                    f"{name} is a stage of fixed length, so an event cannot set it: those in it "
                    "would have no time to leave. Set a parameter of a flow into it or out of it.",
                    f"events.{event.index}.set.{name}",
                )
        walls = problem.boundary[problem.variables.index(name)]
        is_open = problem.mask is None and not problem.barriers
        if stage.spreads and (any(wall.has_value for wall in walls) or not is_open):
            raise InputError(
                f"The stage {name} diffuses, and who leaves it is known only on open ground within "
                "no-flux or periodic walls. Let it stay in place, or give its flow a rate.",
                stage.field,
            )
