"""Checking that all which changes with time repeats with the period."""

from collections.abc import Iterable

import numpy as np

from solver.arrays import Reals
from solver.errors import InputError
from solver.invasion.sampling import samples
from solver.model.expression import Expr, walk
from solver.simulate.problem.formulas import depends_on
from solver.simulate.problem.problem import Problem

_FRAMES = 49
"""Through a season, with both its ends."""
_LATER = (1, 2, 3, -1, 10, 100, 1000)
"""Periods. The far ones show a trend or a late intervention, and delays read the one before."""
_SAME = 1e-6
"""Of a formula's size, for each period that has passed: a period needs about seven digits."""


def season_times(period: float | None) -> Reals:
    return np.linspace(0, period, _FRAMES) if period else np.zeros(1)


def require_period(problem: Problem, period: float | None) -> None:
    """The problem's `t_end` is the period, if there is one."""
    for field, roots in _inputs(problem).items():
        for part in _forcings(roots):
            if period is None:
                raise InputError(
                    f"{_named(problem, part, field)} changes with t, so growth is defined only "
                    'over a cycle: give its length as "period". For a change that does not '
                    "repeat, use POST /v1/simulations.",
                    "period",
                )
            if (later := _first_change(problem, part)) is not None:
                raise InputError(
                    f"{_named(problem, part, field)} does not have the period {period:.10g}: it "
                    f"differs between t and t {'+-'[later < 0]} {abs(later) * period:.10g}. Give "
                    "its period in full, or repeat it with mod(t, period). For a change that does "
                    "not repeat, use POST /v1/simulations.",
                    "period",
                )


def _inputs(problem: Problem) -> dict[str, Iterable[Expr]]:
    return {
        "model.equations": problem.equations,
        "domain.boundary": [side.value for sides in problem.boundary for side in sides],
        "domain.barriers": [barrier.permeability for barrier in problem.barriers],
    }


def _forcings(roots: Iterable[Expr]) -> list[Expr]:
    """The largest parts that change with time, and not with the state."""
    parts = walk(roots, stop=lambda part: "state" not in depends_on(part))
    return [part for part in parts if depends_on(part) & {"t", "state"} == {"t"}]


def _first_change(problem: Problem, expr: Expr) -> int | None:
    now = samples(problem, expr)
    size = abs(now[np.isfinite(now)]).max(initial=0.0)
    for later in _LATER:
        then = samples(problem, expr, later=later)
        # A step that has moved by round-off is missed by all but a sample or two.
        differs = ~np.isclose(then, now, 0, _SAME * abs(later) * size, equal_nan=True)
        if differs.any() if abs(later) == 1 else differs.mean() > 0.005:
            return later
    return None


def _named(problem: Problem, forcing: Expr, field: str) -> str:
    """The outermost parameter in it that is at fault, if any is."""
    parts = set(walk([forcing]))
    suspects = [
        (_first_change(problem, expr) is not None, expr.size, name)
        for name, expr in problem.landscapes.items()
        if expr in parts and "t" in depends_on(expr)
    ]
    return f"The parameter {max(suspects)[2]}" if suspects else f"A term in {field}"
