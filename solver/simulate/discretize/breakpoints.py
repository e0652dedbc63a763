"""The times on which steps must end: at jumps, short pulses, events, and the knots of series.

A jump at time s comes back at s + tau for every delay tau, one derivative higher each time. Steps
land on those echoes as in JiTCDDE's `step_on_discontinuities`, after Shampine and Thompson.

However short a pulse is, it is made of slow parts: exp(-((t - 3)/w)^2) stands where t - 3 is zero,
and sin(t) > 0.9999 where sin(t) turns. So pulses are looked for where any part does either.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Reals
from solver.model.calculus import derivative
from solver.model.expression import ONE, ZERO, Expr, T, node, walk
from solver.simulate.discretize.plan import SAMPLED, Plan
from solver.simulate.grid import Axis
from solver.simulate.problem.formulas import depends_on, is_jump, switch_points, values_at
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import kept, reused
from solver.simulate.problem.schedule import AFTER_EVENT, FIRST_EVENT, SAME_TIME

_ORDER = 5
"""After this many delays a jump is too smooth for a stepper of order 5 to notice."""
_MOST_ECHOES = 300
"""With more in one generation, landing on them would cost more steps than error control does."""
_SCAN = 50_001
"""Times at which switches are looked for: several a day over decades."""
_SCANNED_TOGETHER = 100
"""Switches: their scans take 40 MB."""
_BRIEF = 1 / 400
"""Of the run's length: half the longest step under forcing. A pulse within this could be missed."""
_PLACES = 31
"""Along each axis, at which a pulse that varies with place is looked at."""


class Timetable(NamedTuple):
    firings: list[tuple[float, int]]
    """In order: each time that was given, with the place of its event in the problem."""
    slack: float
    """Times closer than this are one."""
    after: float
    """How much later than it fires an event reads the state."""


def timetable_of(problem: Problem) -> Timetable:
    first, events = FIRST_EVENT * problem.t_end, enumerate(problem.events)
    firings = sorted((max(t, first), position) for position, event in events for t in event.times)
    return Timetable(firings, SAME_TIME * problem.t_end, AFTER_EVENT * problem.t_end)


def breakpoints(problem: Problem, plan: Plan) -> Reals:
    """Steps end on these, the last of which is t_end."""
    events = [t for t, _ in timetable_of(problem).firings]
    return merged([_with_echoes(problem, plan), events, [problem.t_end]], problem.t_end)


@reused
def _with_echoes(problem: Problem, plan: Plan) -> Reals:
    found = np.concatenate([_switches(problem, plan), *_knots(problem, plan), [0.0]])
    return np.append(found, echoes_of(problem, plan, found))


def merged(lists: Sequence[Any], t_end: float, after: float = 0.0) -> Reals:
    """Those of the times that are still to come, rising, and each once."""
    found, slack = np.unique(np.concatenate(lists)), SAME_TIME * t_end
    found = found[(after + slack < found) & (found <= t_end)]
    return np.asarray(found[np.diff(found, append=np.inf) > slack])


def echoes_of(problem: Problem, plan: Plan, times: Reals) -> Reals:
    """When delays bring back what happened at these times."""
    clocks = [T - part.operand for part in plan.lagged]
    clocks += [part.operand for part in plan.series if part.operand is not T]
    found = np.zeros(0)
    for _ in range(_ORDER if clocks else 0):
        # Later ones would echo past t_end, or after too many others.
        earliest = np.sort(times)[: 2 * _MOST_ECHOES]
        times = merged([_when(problem, c, earliest) for c in dict.fromkeys(clocks)], problem.t_end)
        if len(times) > _MOST_ECHOES:
            break
        found = np.append(found, times)
    return found


def _knots(problem: Problem, plan: Plan) -> Iterator[Reals]:
    """Where a series that was given jumps or bends."""
    for part in plan.series:
        if (series := problem.series[part.name]).start is None:
            rises = np.diff(series.values, prepend=series.values[0], append=series.values[-1])
            changes = (rises[:-1] != 0) | (series.is_linear & (rises[1:] != 0))
            times = _when(problem, part.operand, series.times[changes])
            yield times[(times > 0) & (times < problem.t_end)]


def _when(problem: Problem, clock: Expr, marks: Reals) -> Reals:
    """The times at which a function of time, such as t - tau, passes any of the rising `marks`."""

    def reading(times: Any) -> Any:
        return values_at(problem, [clock], 0.0, 0.0, times)[0]

    if derivative(clock, T) is ONE and not any(_is_uneven(problem, p) for p in walk([clock])):
        return np.asarray(marks - reading(0.0))
    scan = np.linspace(0, problem.t_end, _SCAN)
    return switch_points(lambda times: np.searchsorted(marks, reading(times), "right"), scan)


def _is_uneven(problem: Problem, part: Expr) -> bool:
    """Whether it changes in a way that its derivative does not show."""
    return (part.kind == "series" or is_jump(problem, part)) and "t" in depends_on(part)


@kept
def _switches(problem: Problem, plan: Plan) -> Reals:
    roots = plan.stepped
    parts = [part for part in walk(roots) if _is_forcing(part) and depends_on(part) == {"t"}]
    if not parts:
        return np.zeros(0)
    steps = [
        node("floor", part.args[0] / part.args[1]) if part.kind == "mod" else part
        for part in parts
        if is_jump(problem, part)
    ]
    smooth = [part for part in parts if part.args and not _is_uneven(problem, part)]
    slopes = (derivative(part, T) for part in smooth if part.kind not in ("exp", "neg"))
    signs = [node("<", ZERO, part) for part in (*smooth, *slopes) if depends_on(part)]
    floors = [step for step in steps if step.kind == "floor"]
    marks = _changes(problem, [*dict.fromkeys(signs), *floors], np.zeros(0))
    forcings = [part for part in walk(roots, stop=_is_forcing) if _is_forcing(part)]
    return np.union1d(_changes(problem, steps, marks), _pulses(problem, forcings, marks))


def _changes(problem: Problem, pieces: Sequence[Expr], marks: Reals) -> Reals:
    """The scan holds each of the `marks`, and the moment before it."""

    def values(group: Sequence[Expr], times: Reals) -> Reals:
        return np.asarray(np.nan_to_num(np.array(values_at(problem, group, 0.0, 0.0, times))))

    before = np.maximum(marks - 1e-13 * problem.t_end, 0)
    scan = np.unique(np.concatenate([np.linspace(0, problem.t_end, _SCAN), marks, before]))
    groups = (pieces[n : n + _SCANNED_TOGETHER] for n in range(0, len(pieces), _SCANNED_TOGETHER))
    found = [switch_points(partial(values, group), scan) for group in groups]
    return np.unique(np.concatenate([np.zeros(0), *found]))


def _pulses(problem: Problem, forcings: list[Expr], marks: Reals) -> Reals:
    """The marks close to which a forcing makes nearly all of its change. A step that ends on the
    top of a pulse sees it, and error control does the rest."""
    gaps = np.diff(marks, prepend=-np.inf, append=np.inf)
    gaps[gaps < SAME_TIME * problem.t_end] = np.inf
    reach = np.minimum(np.minimum(gaps[1:], gaps[:-1]) / 2, _BRIEF * problem.t_end)
    times = marks + np.array([[0], [-0.25], [0.25], [-1], [1]]) * reach
    x, y = (Axis(*ends, _PLACES).centres for ends in (*problem.extent, (0, 0))[:2])
    found = np.zeros(len(marks), bool)
    for forcing in forcings:
        for first in range(0, len(marks), 500):
            some = times[:, first : first + 500, np.newaxis, np.newaxis]
            (values,) = values_at(problem, [forcing], x[np.newaxis], y[:, np.newaxis], some)
            near, far = (abs(values[n : n + 2] - values[0]).min(axis=0) for n in (1, 3))
            brief = (near > 0.7 * far) & (far > 1e-9 * abs(values).max(axis=0))
            found[first : first + 500] |= brief.any(axis=(1, 2))
    return np.asarray(marks[found])


def _is_forcing(part: Expr) -> bool:
    """Whether it is a formula that changes with time, and not with the state."""
    if "t" not in depends_on(part) or "state" in depends_on(part):
        return False
    lowered = {"lagged", "stencil", "edge", *SAMPLED} - {"coordinate", "data"}
    return not any(one.kind in lowered or one.name.startswith("#") for one in walk([part]))
