"""Choosing how a linearised problem's growth rates are found, and setting that up on a grid."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import product

import numpy as np

from solver.invasion.damping import drained
from solver.invasion.linearised import Linearised, varies_with, with_numbers
from solver.invasion.on_grid import OnGrid
from solver.invasion.period_map import PeriodMap
from solver.invasion.refinement import Trial
from solver.invasion.steady import Steady, transformed
from solver.model.expression import ZERO, parameter, walk
from solver.model.operators import is_memory
from solver.simulate.problem.problem import Condition
from solver.simulate.survey.survey import Survey

_NO_SLOPE = parameter("#no_slope")
_SPAN = 3.0
"""With no seasons, any span is a period. In this many typical times, shapes draw well apart."""
_LONGEST_SPAN = 1e3
"""In typical times, for hosts who settle slowly."""
_SMOOTHING = 30.0
"""Diffusion evens out a domain in about length^2/(diffusivity times this)."""


class Growth:
    def __init__(self, linear: Linearised, threads: int = 1) -> None:
        self._threads, linear = threads, _with_sloping_walls(linear)
        if linear.period is None:
            linear = replace(linear, problem=replace(linear.problem, t_end=_span(linear), memo={}))
        self._form = transformed(linear) if _is_steady(linear) else None
        self.linear = self._form.linear if self._form else drained(linear)
        self.surpluses = {} if self._form else self.linear.stages
        """The stages whose surplus may hide the growth rate."""
        self.survey = Survey(self.linear.problem)

    @contextmanager
    def on_grid(self, trial: Trial) -> Iterator[Steady | PeriodMap]:
        linear = self.linear
        with closing(OnGrid(linear, trial.points, trial.step_tolerance, self._threads)) as on:
            hosts = np.zeros((0, int(on.system.layout.inside.sum())))
            if linear.hosts or not self._form:
                periods = PeriodMap(on)
            if linear.hosts:
                periods.settle_hosts()
                hosts = periods.present[len(linear.classes) :]
            yield Steady(on, self._form, hosts) if self._form else periods


def _is_steady(linear: Linearised) -> bool:
    """Whether the growth rate is a real root of an equation in the factors of the delays."""
    walls = walk(wall.value for sides in linear.problem.boundary for wall in sides)
    plain = all(stage.is_plain and not stage.moves for stage in linear.stages.values())
    return not linear.period and linear.is_cooperative and plain and not any(map(is_memory, walls))


def _with_sloping_walls(linear: Linearised) -> Linearised:
    """A mirror in a wall errs at second order where the landscape slopes there. A slope that is
    given as zero is met by a polynomial instead, at sixth order."""
    problem, survey = linear.problem, Survey(linear.problem)
    varying, walls = varies_with(problem), [list(sides) for sides in problem.boundary]
    if linear.stages or problem.is_radial or (survey.edges and problem.dimensions == 2):
        return linear
    for index, side in product(range(len(linear.classes)), survey.sides):
        along = survey.transport[index][side // 2]
        is_mirror = walls[index][side].type in ("no-flux", "zero-gradient") and not along.carried
        if is_mirror and along.least_diffusivity and "xy"[side // 2] in varying:
            walls[index][side] = Condition("robin", value=_NO_SLOPE)
    sloping = replace(problem, boundary=tuple(map(tuple, walls)), memo={})
    return replace(linear, problem=with_numbers(sloping, {_NO_SLOPE.name: 0.0}))


def _span(linear: Linearised) -> float:
    problem, count = linear.problem, len(linear.classes)
    if not linear.hosts:
        return _SPAN / linear.rate
    hosts = Survey(replace(problem, equations=(ZERO,) * count + problem.equations[count:], memo={}))
    times = [
        length**2 / (_SMOOTHING * along.most_diffusivity)
        for row in hosts.transport
        for along, length in zip(row, problem.lengths, strict=True)
        if along.most_diffusivity
    ]
    slowest = 1 / hosts.slowest_rate if hosts.slowest_rate < math.inf else max(times, default=0.0)
    return min(max(slowest, _SPAN / linear.rate), _LONGEST_SPAN / linear.rate)
