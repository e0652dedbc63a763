"""Stages of fixed length in a run: none entered before it, and a cohort leaves as one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from solver.errors import InputError
from solver.model.calculus import derivative, without
from solver.model.expression import (
    ONE,
    ZERO,
    Expr,
    T,
    number,
    parameter,
    rewrite,
    substitute,
    variable,
    walk,
)
from solver.model.flows import started_equations
from solver.model.model import Stage
from solver.model.operators.delays import FixedDelay
from solver.model.program import evaluate
from solver.simulate.problem.formulas import constant
from solver.simulate.problem.inputs import Inputs
from solver.simulate.problem.problem import Event, Problem, Series, series_at
from solver.simulate.problem.schedule import AFTER_EVENT, FIRST_EVENT, SAME_TIME

_STARTED = "#started"


def equations_of(inputs: Inputs) -> tuple[Expr, ...]:
    model = inputs.model
    if not model.stages:
        return inputs.written_out(model.equations, "model.equations")
    inputs.series[_STARTED] = Series(np.array([-np.inf, 0.0]), np.array([0.0, 1.0]))
    gate = parameter(_STARTED)
    equations = inputs.written_out(started_equations(model, gate), "model.flows")
    return substitute(equations, {gate: series_at(_STARTED, T)})


def cohorts(inputs: Inputs, events: Sequence[Event], t_end: float) -> Iterator[Event]:
    """Those in a stage at the start, or put there by an event, as they leave it and later ones."""
    moment = 2 * AFTER_EVENT * t_end
    for stage in inputs.model.stages:
        yield from _leaving(inputs, stage, variable(stage.source), (0.0,))
        for event in events:
            if stage.source in dict(event.variables):
                added = _added(stage.source, event, events)
                # A little later, so that an event which repeats with this period comes first.
                entries = tuple(
                    max(t, FIRST_EVENT * t_end) + SAME_TIME * t_end / 2 for t in event.times
                )
                yield from _leaving(inputs, stage, _before(added, moment, inputs), entries)


def retimed(problem: Problem) -> tuple[Event, ...]:
    """Its events, after the length of a stage has changed."""

    def moved(event: Event, age: float) -> Event:
        return replace(event, times=tuple(t + age for t in event.entries))

    return tuple(moved(e, constant(problem, e.age)) if e.age else e for e in problem.events)


def _leaving(
    inputs: Inputs, first: Stage, entered: Expr, entries: tuple[float, ...]
) -> Iterator[Event]:
    """The delays in each amount read `entered` just after those times."""
    stages, stand_in = {stage.source: stage for stage in inputs.model.stages}, variable("#entered")
    stage: Stage | None = first
    age, left = ZERO, stand_in
    while stage:
        age, left = age + stage.duration, stage.survivors(left)
        (amount,) = substitute(inputs.written_out([left], stage.field), {stand_in: entered})
        moves = [(stage.source, variable(stage.source) - amount)]
        if stage.target is not None:
            moves.append((stage.target, variable(stage.target) + amount))
        times = tuple(t + float(evaluate(age, inputs.numbers)) for t in entries)
        yield Event(None, tuple(moves), times=times, entries=entries, age=age)
        stage = stages.get(stage.target or "")


def _added(name: str, event: Event, events: Sequence[Event]) -> Expr:
    """What the event adds to a stage. Any other change would lose the times of entry."""
    value, leaf = dict(event.variables)[name], variable(name)
    added, field = without(leaf, value), f"events.{event.index}.set.{name}"
    if (
        event.condition
        or derivative(value, leaf) is not ONE
        or added.kind == "neg"
        or added.value < 0
    ):
        raise InputError(
            f'{name} is a stage of fixed length, so an event can only add to it, as in "{name} + '
            '0.1*S", and only at given times. Or set a parameter of a flow into it or out of it.',
            field,
        )
    read, times = {part.name for part in walk([added])}, {f"{t:.9g}" for t in event.times}
    for other in events[: event.index]:
        changed = read.intersection(dict((*other.variables, *other.parameters)))
        if changed and times.intersection(f"{t:.9g}" for t in other.times):
            raise InputError(
                f"{field} adds to a stage of fixed length, from {min(changed)}, which events."
                f"{other.index} sets at the same time. Make the two one event.",
                field,
            )
    return added


def _before(expr: Expr, moment: float, inputs: Inputs) -> Expr:
    """With all that events set read a moment earlier."""

    def rule(part: Expr) -> Expr:
        is_set = part.kind == "series" and inputs.series[part.name].start is not None
        return FixedDelay.use([part, number(moment)]) if is_set or part.kind == "variable" else part

    return rewrite([expr], rule)[0]


def check_stages(problem: Problem) -> None:
    """Where they leave is known from the heat kernel, which knows only plain walls."""
    for stage in problem.model.stages:
        name = stage.source
        walls = problem.boundary[problem.variables.index(name)]
        is_open = problem.mask is None and not problem.barriers
        if stage.spreads and (any(wall.has_value for wall in walls) or not is_open):
            raise InputError(
                f"The stage {name} diffuses, and who leaves it is known only on open ground within "
                "no-flux or periodic walls. Let it stay in place, or give its flow a rate.",
                stage.field,
            )
