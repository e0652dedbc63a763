"""Checking that all which changes with time repeats with the period."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from solver.arrays import Reals
from solver.errors import InputError, LimitError
from solver.invasion.sampling import samples
from solver.model.expression import Expr, T, node, number, rewrite, walk
from solver.model.operators import is_memory
from solver.simulate.problem.formulas import depends_on
from solver.simulate.problem.lags import lag_range
from solver.simulate.problem.problem import Problem, Series, series_at

_FRAMES = 49
"""Through a season, with both its ends."""
_LATER = (1, 2, 3, -1, 10, 100, 1000)
"""Periods. The far ones show a trend or a late intervention, and delays read the one before."""
_SAME = 1e-6
"""Of a formula's size, for each period that has passed: a period needs about seven digits."""
_SERIES_SAME = 1e-5
"""The same for a series, whose times may have been rounded too."""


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


def with_repeating_series(problem: Problem) -> tuple[Problem, list[str]]:
    """With each series carried on through the period and the past that delays read; and the names
    of those that were shorter than the period."""
    period, series = problem.t_end, {}
    past = sum(
        lag_range(problem, use.args[1])[1] for use in filter(is_memory, walk(problem.equations))
    )
    for name, given in problem.series.items():
        times, values = _one_cycle(name, given, period)
        cycles = np.arange(-math.ceil(min(past / period, 1e6)) - 2, 2) - times[0] // period
        if (count := len(cycles) * len(times)) > (allowed := 10 * problem.limits.series_times):
            excess = f"Repeated as far back as the delays read, {name} has {count:,} times"
            raise LimitError("series_times", allowed // 10, excess, f"parameters.{name}")
        repeats = np.add.outer(cycles * period, times).ravel()
        series[name] = replace(given, times=repeats, values=np.tile(values, len(cycles)))
    short = [n for n, one in problem.series.items() if 0 < np.ptp(one.times) < (1 - _SAME) * period]
    return replace(problem, series=series), short


def _one_cycle(name: str, series: Series, period: float) -> tuple[Reals, Reals]:
    """Its first period's times and values. As far as it goes on, it must repeat them."""
    times, slack = series.times, _SAME * period
    within = times < times[0] + period - slack
    knots = np.union1d(times, times - period)
    knots = knots[(knots >= times[0]) & (knots <= times[-1] - period + slack)]
    between = (knots[1:] + knots[:-1])[np.diff(knots) > slack] / 2
    places = np.append(between, knots) if series.is_linear else between
    changes = abs(series.at(places + period) - series.at(places))
    if (differs := changes > _SERIES_SAME * abs(series.values).max()).any():
        raise InputError(
            f"The series {name} does not have the period {period:.10g}: it differs between t = "
            f"{places[differs].min():.6g} and a period later. Give one cycle of it, or use POST "
            "/v1/simulations.",
            f"parameters.{name}",
        )
    return times[within], series.values[within]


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
    """The periods after which it first differs. A series is judged by `_one_cycle`."""
    cycle = number(problem.t_end)
    (expr,) = rewrite(
        [expr], lambda e: series_at(e.name, node("mod", T, cycle)) if e.kind == "series" else e
    )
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
