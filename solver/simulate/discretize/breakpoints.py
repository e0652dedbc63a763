"""The times on which steps must end: where the equations jump, or hold a short pulse.

A jump at time s comes back at s + tau for every delay tau, one derivative higher each time. Steps
land on those echoes as in JiTCDDE's `step_on_discontinuities`, after Shampine and Thompson.

However short a pulse is, it is made of slow parts: exp(-((t - 3)/w)^2) stands where t - 3 is zero,
and sin(t) > 0.9999 where sin(t) turns. So pulses are looked for where any part does either.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from solver.arrays import Reals
from solver.model.calculus import derivative
from solver.model.expression import ZERO, Expr, T, node, walk
from solver.simulate.discretize.plan import SAMPLED, Plan
from solver.simulate.grid import Axis
from solver.simulate.problem.formulas import constant, depends_on, is_jump, switch_points, values_at
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import kept, reused

_ORDER = 5
"""After this many delays a jump is too smooth for a stepper of order 5 to notice."""
_MOST_ECHOES = 300
"""With more in one generation, landing on them would cost more steps than error control does."""
_SCAN = 50_001
"""Times at which switches are looked for: several a day over decades."""
_SCANNED_TOGETHER = 100
"""Switches: their scans take 40 MB."""
_SAME_TIME = 1e-11
"""Of the run's length. Closer breakpoints differ by round-off, and would make a useless step."""
_BRIEF = 1 / 400
"""Of the run's length: half the longest step under forcing. A pulse within this could be missed."""
_PLACES = 31
"""Along each axis, at which a pulse that varies with place is looked at."""


@reused
def breakpoints(problem: Problem, plan: Plan) -> Reals:
    """Steps end on these, the last of which is t_end."""
    t_end, delays = problem.t_end, sorted({constant(problem, part.operand) for part in plan.lagged})
    found = echoes = np.append(_events(problem, plan), 0.0)
    for _ in range(_ORDER if delays else 0):
        # Later ones would echo past t_end, or after too many others.
        earliest = np.unique(echoes)[: 2 * _MOST_ECHOES]
        echoes = np.unique(np.add.outer(earliest, delays))
        echoes = echoes[echoes < t_end]
        if len(echoes) > _MOST_ECHOES:
            break
        found = np.append(found, echoes)
    found = np.unique(np.append(found, t_end))
    return np.asarray(
        found[np.append(np.diff(found) > _SAME_TIME * t_end, True) & (found > _SAME_TIME * t_end)]
    )


@kept
def _events(problem: Problem, plan: Plan) -> Reals:
    roots = [*plan.rates.results, *plan.rates.boundary_values]
    parts = [part for part in walk(roots) if _is_forcing(part) and depends_on(part) == {"t"}]
    if not parts:
        return np.zeros(0)
    steps = [
        node("floor", part.args[0] / part.args[1]) if part.kind == "mod" else part
        for part in parts
        if is_jump(problem, part)
    ]
    smooth = [part for part in parts if part.args and not is_jump(problem, part)]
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
    gaps[gaps < _SAME_TIME * problem.t_end] = np.inf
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
