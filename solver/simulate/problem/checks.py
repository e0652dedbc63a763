"""Looking over a problem's data on a survey grid, so that bad values are refused before a run."""

import math
from collections.abc import Iterator

import numpy as np

from solver.arrays import Flags, Reals
from solver.errors import InputError
from solver.heartbeat import heartbeat
from solver.model.expression import Expr, T, number, substitute
from solver.model.operators import extents_of, is_memory, operator_of, operators_in
from solver.model.parameters import check_range
from solver.model.text import to_text
from solver.simulate.grid import Grid
from solver.simulate.problem.contours import at_places
from solver.simulate.problem.edges import barrier_lines
from solver.simulate.problem.formulas import (
    at_centres,
    changes_in_time,
    constant,
    depends_on,
    value_at,
)
from solver.simulate.problem.geometry import places_in, shapely
from solver.simulate.problem.ground import open_cells, survey_grid
from solver.simulate.problem.lags import lag_range, lags_over_run
from solver.simulate.problem.problem import Barrier, Problem, holds_state
from solver.simulate.problem.reuse import reused
from solver.simulate.problem.size import require_few_series, require_room_on_disk

_TIMES = 41
"""At which data that change are looked at. More would catch more, and slow every request."""


def check_problem(problem: Problem) -> None:
    if not 1e-30 < problem.t_end < 1e30:
        raise InputError("t_end must lie between 1e-30 and 1e30; change the unit of time.", "t_end")
    require_few_series(problem)
    if problem.points:
        require_room_on_disk(problem, math.prod(problem.points))
    check_data(problem)


@reused
def check_data(problem: Problem) -> None:
    """All that depends on the values of parameters."""
    inside = _check_mask(problem, survey_grid(problem))
    longest = _check_extents(problem)
    for name, initial, past in zip(
        problem.variables, problem.initial, problem.history, strict=True
    ):
        _finite(problem, initial, inside, 0.0, f"initial.{name}")
        for t in _times(problem, past, -longest):
            _finite(problem, past or initial, inside, t, f"history.{name}")
    for name, landscape in problem.landscapes.items():
        for t in _times(problem, landscape, problem.t_end):
            values = _finite(problem, landscape, inside, t, f"parameters.{name}")
            for value in (values.min(), values.max()):
                # 1 + cos(t) may round to just below zero.
                value = 0.0 if abs(value) < 1e-15 * abs(values).max() and value < 0 else value
                check_range(name, value, problem.model.source.parameter_info.get(name))
    for index, barrier in enumerate(problem.barriers):
        _check_barrier(problem, barrier, f"domain.barriers.{index}")
    for wall in {side for sides in problem.boundary for side in sides}:
        if not 0 < abs(constant(problem, wall.a)) + abs(constant(problem, wall.b)) < math.inf:
            message = "A robin boundary needs a and b to be finite, and not both zero."
            raise InputError(message, "domain.boundary")
        for t in () if holds_state(wall.value) else _times(problem, wall.value, problem.t_end):
            _finite(problem, wall.value, inside, t, "domain.boundary")


def _times(problem: Problem, expr: Expr | None, last: float) -> Iterator[float]:
    if expr is not None:
        yield from np.linspace(0, last, _TIMES if changes_in_time(problem, (expr,)) else 1)


def _finite(problem: Problem, expr: Expr, inside: Flags, t: float, field: str) -> Reals:
    heartbeat()
    grid = survey_grid(problem)
    values = at_centres(problem, expr, grid, t)
    if (bad := inside & ~(abs(values) < 1e100)).any():
        row, column = np.argwhere(bad)[0]
        place = [f"x = {grid.mesh[0][0, column]:.4g}"] * (not problem.is_mixed)
        place += [f"y = {grid.mesh[1][row, 0]:.4g}"] * (problem.dimensions == 2)
        place += [f"t = {problem.t_start + t:.6g}"] * bool(t or not place)
        message = f"{field} is not a finite number below 1e100 near {', '.join(place)}."
        raise InputError(message, field)
    return np.asarray(values[inside])


def _check_mask(problem: Problem, grid: Grid) -> Flags:
    inside = open_cells(problem, grid)
    if inside is None or problem.mask is None:
        return np.ones(grid.shape, bool)
    if not inside.any():
        raise InputError(
            "domain.mask covers the whole domain; it marks what is closed.", "domain.mask"
        )
    places = {f"probes.{n}": (f"Probe {n}", *at) for n, at in enumerate(problem.probes)}
    for index, release in enumerate(problem.releases):
        places[f"introduce.{index}"] = (f"Release {index}", release.place[0], release.place[-1])
    for field, (name, x, y) in places.items():
        heartbeat()
        at = np.full((1, 1), x), np.full((1, 1), y * (problem.dimensions - 1))
        if np.any(value_at(problem, problem.mask, *at) > 0):
            raise InputError(f"{name} is on masked ground.", field)
    return inside


def _check_barrier(problem: Problem, barrier: Barrier, field: str) -> None:
    lines = barrier_lines(problem, barrier.along)
    if not len(lines):
        raise InputError(
            f"{field}.along does not pass through zero on open ground. It must be zero on the "
            "barrier and change sign across it, as x - 5 or x^2 + y^2 - 100 does.",
            f"{field}.along",
        )
    places, _ = places_in(shapely.segmentize(lines, shapely.length(lines).sum() / 200))
    for t in _times(problem, barrier.permeability, problem.t_end):
        (now,) = substitute([barrier.permeability], {T: number(t)})
        if not (at_places(problem, now, places) >= -1e-15).all():
            message = f"{field}.permeability is negative, or no number, somewhere on the barrier."
            raise InputError(message, f"{field}.permeability")


def _check_extents(problem: Problem) -> float:
    """Of delays and kernels, those in outputs too. Gives the longest delay."""
    longest = 0.0
    for use in operators_in(problem.roots):
        operator = operator_of(use)
        for expr, extent in zip(extents_of(use), operator.extents, strict=True):
            if depends_on(expr):
                _check_varying_lag(problem, expr)
                continue
            value = constant(problem, expr)
            if rule := extent.fault(value) if abs(value) < 1e30 else "must be a finite number":
                message = f"In {operator.call}, {to_text(expr)} is {value:g}; it {rule}."
                raise InputError(message, "parameters")
        if is_memory(use):
            longest = max(longest, lag_range(problem, use.args[1])[1])
    return longest


def _check_varying_lag(problem: Problem, lag: Expr) -> None:
    times, lags = lags_over_run(problem, lag)
    # 1 + cos(t) may round to just below zero.
    if len(bad := np.flatnonzero(~((lags >= -1e-15 * np.nanmax(lags, initial=0)) & (lags < 1e30)))):
        raise InputError(
            f"A varying delay is {lags[bad[0]]:g} at t = {problem.t_start + times[bad[0]]:.6g}; "
            "it must be a finite number, and cannot be negative.",
            "parameters",
        )
