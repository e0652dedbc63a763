"""Reading events: when each fires, and what it sets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from solver.errors import InputError, LimitError, suggest
from solver.model.expression import Expr, X, Y, walk
from solver.model.names import canonical_keys
from solver.model.operators import extents_of, is_integral
from solver.model.parameters import check_range
from solver.simulate.problem.formulas import constant, depends_on
from solver.simulate.problem.inputs import Inputs
from solver.simulate.problem.problem import Event, Problem, holds_state
from solver.simulate.problem.series import require_rising
from solver.simulate.problem.specification import Intervention, Specification

_COMPARISONS = ("<", "<=", "step")


def read_events(given: Specification, inputs: Inputs) -> tuple[Event, ...]:
    limits, events, firings = inputs.limits, [], 0
    if len(given.events) > limits.events:
        raise LimitError(
            "events", limits.events, f"There are {len(given.events):,} events", "events"
        )
    for index, one in enumerate(given.events):
        field = f"events.{index}"
        _check_form(one, field)
        times = _times(one, given, field, limits.event_firings - firings, limits.event_firings)
        firings += len(times)
        condition = None if one.when is None else _condition(one.when, f"{field}.when", inputs)
        values = list(_values(one, field, inputs))
        variables = tuple(pair for pair in values if pair[0] in inputs.model.variables)
        parameters = tuple(pair for pair in values if pair not in variables)
        events.append(Event(index, variables, parameters, times, condition))
    return tuple(events)


def with_ranges_of_settings(problem: Problem) -> Problem:
    """Each parameter that events set is surveyed at its least and largest value, as far as those
    are known before the run."""
    series = dict(problem.series)
    lags = {part.name for part in walk(e for use in walk(problem.roots) for e in extents_of(use))}
    for name, one in problem.series.items():
        if one.start is None:
            continue
        values = [constant(problem, one.start)]
        for event in problem.events:
            if (value := dict(event.parameters).get(name)) is None:
                continue
            field = f"events.{event.index}.set.{name}"
            if name in lags and depends_on(value):
                raise InputError(f"{name} sets a delay, so {field} must be a number.", field)
            if not holds_state(value):
                values.append(_checked(problem, name, value, field))
        times = problem.t_end * np.arange(3) / 3
        series[name] = replace(
            one, times=times, values=np.array([values[0], min(values), max(values)])
        )
    return replace(problem, series=series)


def _checked(problem: Problem, name: str, value: Expr, field: str) -> float:
    found = constant(problem, value)
    try:
        check_range(name, found, problem.model.source.parameter_info.get(name))
    except InputError as error:
        raise InputError(f"In {field}: {error}", field) from None
    return found


def _check_form(one: Intervention, field: str) -> None:
    if (one.at is None) == (one.when is None):
        message = f'{field} needs either "at", its time, or "when", a condition; not both.'
        raise InputError(message, field)
    if one.every is not None and (one.at is None or len(one.at) != 1):
        message = f'{field}.every repeats an event from one first time, which "at" must give.'
        raise InputError(message, f"{field}.every")
    if one.until is not None and one.every is None:
        message = f'{field}.until ends a repeat, so it needs "every". A condition may hold t.'
        raise InputError(message, f"{field}.until")


def _times(
    one: Intervention, run: Specification, field: str, room: int, limit: int
) -> tuple[float, ...]:
    """Those within the run, counted from its start. One at its very end would change nothing."""
    times: Sequence[float] = one.at or ()
    require_rising(np.array(times), f"{field}.at")
    slack = 1e-10 * (run.t_end - run.t_start)
    if one.every is not None:
        if one.until is not None and one.until < times[0]:
            message = f"{field} is out of order: until, {one.until:g}, is before at, {times[0]:g}."
            raise InputError(message, f"{field}.until")
        end = min(run.t_end, math.inf if one.until is None else one.until)
        if (count := (end - max(times[0], run.t_start)) / one.every) > room + 1:
            excess = f"With {field}, events fire {limit - room + count:.6g} times"
            raise LimitError("event_firings", limit, excess, f"{field}.every")
        early = run.t_start - slack - times[0]
        first = times[0] if early <= 0 else run.t_start - slack + -early % one.every
        repeats = first + one.every * np.arange(max(count, 0) + 2)
        times = repeats[repeats <= end + slack].tolist()
    within = [t for t in times if run.t_start - slack <= t < run.t_end - slack]
    if len(within) > room:
        excess = f"With {field}, events fire {limit - room + len(within):,} times"
        raise LimitError("event_firings", limit, excess, f"{field}.at")
    return tuple(max(t - run.t_start, 0.0) for t in within)


def _condition(text: str, field: str, inputs: Inputs) -> Expr:
    typed = inputs.read_with_state(text, field)
    if not any(part.kind in _COMPARISONS for part in walk([typed], stop=is_integral)):
        raise InputError(f"{field} must be a comparison, such as integral(I) > 0.05.", field)
    return _uniform(typed, field, inputs)


def _uniform(typed: Expr, field: str, inputs: Inputs) -> Expr:
    (expr,) = inputs.written_out([typed], field)
    for part in () if inputs.is_mixed else walk([expr], stop=is_integral):
        if part.kind == "variable":
            hint = f"Use a total, such as integral({part.name}) or integral({part.name}*(x < 10))"
        elif part.kind == "data" or part in (X, Y):
            hint = "To act on one place, set a number k in a parameter such as b*(1 - k*(x < 10))"
        else:
            continue
        name = part.name.removeprefix("parameters.")
        message = f"{field} must be the same at all places, and {name} is not. {hint}."
        raise InputError(message, field)
    return expr


def _values(one: Intervention, field: str, inputs: Inputs) -> Iterator[tuple[str, Expr]]:
    model = inputs.model
    for name, text in canonical_keys(one.set, f"{field}.set").items():
        where = f"{field}.set.{name}"
        if name in model.variables:
            yield name, inputs.written_out([inputs.read_with_state(text, where)], where)[0]
        elif name in inputs.series and inputs.series[name].start is not None:
            yield name, _uniform(inputs.read_with_state(text, where), where, inputs)
        elif name in inputs.stated:
            raise InputError(
                f"{name} already varies with place or time, so an event cannot set it. Multiply it "
                "by a parameter that is one number, and set that.",
                where,
            )
        else:
            role = "is a definition, and" if name in model.definitions else "is"
            hint = suggest(name, [*model.variables, *inputs.stated])
            raise InputError(f"{name} in {field}.set {role} no variable or parameter.{hint}", where)
