"""All that a run needs to know of a problem, on one grid and at one tolerance."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.errors import SolverError
from solver.model.expression import Expr, walk
from solver.simulate.discretize.breakpoints import breakpoints, echoes_of, timetable_of
from solver.simulate.discretize.contact import contact_terms
from solver.simulate.discretize.cut_cells.operators import EdgeOperator
from solver.simulate.discretize.durations import modes_of
from solver.simulate.discretize.edge_operators import edge_operator, edge_operators
from solver.simulate.discretize.fixed_arrays import Ground, fixed_array
from solver.simulate.discretize.initial_state import on_grid
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.modes import Modes
from solver.simulate.discretize.plan import Plan
from solver.simulate.discretize.quadrature import cell_weights
from solver.simulate.discretize.radial_contact import ring_operator
from solver.simulate.discretize.releases import released
from solver.simulate.discretize.scheme import grid_numbers, plan_on
from solver.simulate.discretize.time_scales import settling_time, time_scales
from solver.simulate.discretize.walls import ghost_rule
from solver.simulate.grid import Grid
from solver.simulate.problem.formulas import (
    at_centres,
    changes_in_time,
    values_at,
)
from solver.simulate.problem.ground import closed_faces, open_cells
from solver.simulate.problem.kernels import kernel_for
from solver.simulate.problem.lags import lag_range
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused
from solver.simulate.survey.survey import Survey
from solver.simulate.survey.symbol import under_roots

_STIFF = {1: 40, 2: 1500}
"""Of transport's spectral radius times tolerance^(1/4)/rate, a quarter of an accurate step. Beyond
this the Chebyshev stepper is worth a stiffer edge. On a plane it must beat the factored one."""
LONG_LINE = 2000
"""Cells. On fewer, looking for idle ones would save little."""
_MODES_LEEWAY = 100
"""The fast modes of a delay err most, but have small weights and soon forget their errors."""
_EDGE_REACH = 8
"""How much further than the stencils the terms at an edge read."""


@dataclass(frozen=True)
class RunSettings:
    points: tuple[int, ...]
    step_tolerance: float
    populations: frozenset[str] = frozenset()
    """The variables that reactions read as no less than zero."""
    level: float | None = None
    """For arrival times."""
    growth_rate: float | None = None
    """Of rare infection, which bounds the step. Unless it is given, it is the survey's."""
    watches: bool = False
    """Whether the extremes between samples are sought."""


class Discretization:
    """Ordinary and delay equations for the value in every cell.

    Its attributes give their shape. Their numbers come from its methods, and are not held here,
    since many are as large as the grid.
    """

    def __init__(self, survey: Survey, settings: RunSettings) -> None:
        problem, self.settings = survey.problem, settings
        self.grid = grid = survey.grid(settings.points)
        self.plan = plan = plan_on(survey, grid)
        self.layout = _layout(problem, grid, plan.ghosts)
        self.fields, self.tracked, self.limits = problem.fields, problem.tracked, problem.limits
        followed = problem.infected or settings.populations
        dying = {part.name for part in under_roots(problem)}
        self.follows_edge = [(name in followed) * (1 + (name in dying)) for name in plan.names]
        """For each of the plan's names: 0, or 1 if its small values matter, or 2 if they do but it
        can run out in a finite time, which no step would reach while its size set the scale."""
        self.leeway = [1.0] * len(problem.variables)
        """For the same: how many times the step tolerance it may err by."""
        self.leeway += [_MODES_LEEWAY if extra.law else 1.0 for extra in plan.auxiliaries]
        self.time_scales = scales = time_scales(survey, plan, grid, settings.growth_rate)
        step = settings.step_tolerance**0.25 / max(scales.growth_rate, 10 / problem.t_end)
        edges = edge_operators(
            problem, plan, self.layout, _STIFF[len(grid.axes)] < step * scales.transport < math.inf
        )
        self.cut = edges.cut if edges else None
        blocked = ~self.layout.inside
        if self.cut:
            blocked = blocked | self.cut.volumes.fenced.reshape(grid.shape)
        self._rough = blocked | (
            self.cut.volumes.pieces.touched.reshape(grid.shape) if self.cut else False
        )
        self.ghost_rules = {
            part: tuple(ghost_rule(survey, plan, grid, part, n, blocked) for n in survey.sides)
            for part in (*plan.bordered, *plan.sums)
        }
        """By side."""
        self.is_radial, self.is_mixed = problem.is_radial, problem.is_mixed
        self._given, self._modes = problem, modes_of(survey)
        self._grid_numbers = grid_numbers(
            survey, grid, settings.populations, settings.step_tolerance
        )
        self.lags = {part: lag_range(problem, part.operand) for part in plan.lagged}
        """The shortest and the longest that each is."""
        self.series, self.events, self.t_start = problem.series, problem.events, problem.t_start
        self.kernels = {part: kernel_for(problem, part) for part in plan.contacts}
        self.breakpoints, self.timetable = breakpoints(problem, plan), timetable_of(problem)
        self.watch_from = settling_time(survey, grid) if settings.watches else math.inf
        """The time from which extremes are sought."""
        is_still = not (plan.lagged or plan.series or self.time_scales.is_forced or problem.events)
        is_local = is_still and all(part.kind == "edge" for part in plan.sums)
        is_long_line = len(grid.axes) == 1 and grid.cells >= LONG_LINE and not grid.axes[0].periodic
        reach = plan.ghosts[0] + _EDGE_REACH * bool(self.cut)
        self.idle_reach = max(reach, 1) if is_local and is_long_line else 0
        """Cells that a change can spread in one stage, or 0 if idle cells are not left alone."""
        continued = tuple(filter(survey.is_extrapolated, survey.sides))
        self._ground = Ground(self.layout, plan.scheme.terrain.jumps, continued, edges)
        self._diffuses = [all(one.most_diffusivity for one in row) for row in survey.transport]

    def for_problem(self, problem: Problem) -> "Discretization":
        """For one that differs only in parameters which were not read when this was made."""
        other = object.__new__(Discretization)
        vars(other).update(vars(self), _given=problem)
        vars(other).pop("_problem", None)
        return other

    @cached_property
    def _problem(self) -> Problem:
        """With the numbers that the plan adds."""
        return self._given.with_numbers({**self._given.numbers, **self._grid_numbers})

    def constants(self) -> list[float]:
        """The values of `plan.constants`."""
        return values_at(self._problem, self.plan.constants, 0.0, 0.0, 0.0)

    def number(self, expr: Expr, t: float = 0.0) -> float:
        """Of an expression in parameters and time."""
        return float(values_at(self._problem, [expr], 0.0, 0.0, t)[0])

    def echoes(self, t: float) -> Reals:
        """When delays bring back a jump at this time."""
        return echoes_of(self._given, self.plan, np.array([t]))

    def weights(self) -> Reals:
        """Of each cell in a total."""
        return cell_weights(self._problem, self.grid, self.layout.open_cells, self.cut)

    def mean_weights(self) -> Reals:
        """The same for the plan's integrals, as padded rows and columns."""
        found = np.zeros((self.layout.rows, self.layout.pitch))
        found[self.layout.interior] = self.weights() / self._problem.measure
        return found

    def modes(self, law: Expr) -> Modes:
        return self._modes[law]

    def fixed_array(self, part: Expr) -> Any:
        """For one of `plan.fixed`: padded rows and columns, or a plain number."""
        return fixed_array(self._problem, part, self._ground)

    def contact_terms(self, part: Expr) -> list[list[Reals]]:
        """For one of `plan.contacts`: in each term, centred weights along each axis."""
        return _contact_terms(self._problem, part, self.grid, self.settings.step_tolerance)

    def edge_operator(self, part: Expr) -> EdgeOperator:
        """For one of `plan.sums` that is a term at edges, or a contact kernel on a disc."""
        if part in self.kernels:
            return _ring_operator(self._problem, part, self.layout, self.settings.step_tolerance)
        return edge_operator(self._problem, part, self._ground)

    def given_initial(self, index: int) -> Reals:
        """A variable's initial state at the centres of the cells."""
        return at_centres(self._problem, self._problem.initial[index], self.grid)

    def initial(self, index: int) -> Reals:
        """The same as a run starts from it: smoothed to the grid, if it is rough and diffuses."""
        problem = self._problem
        values = on_grid(
            problem, problem.initial[index], self.grid, self._diffuses[index], self._rough
        )
        if not np.isfinite(values[self.layout.inside]).all():
            name = problem.variables[index]
            raise SolverError(f"The initial state of {name} is not a finite number everywhere.")
        return values

    def released(self, index: int) -> Reals:
        """What is added to that at the start."""
        problem, found = self._problem, np.zeros(self.grid.shape)
        for release in (one for one in problem.releases if one.variable == index):
            found += released(problem, release, self.grid, self.weights())
        return found

    def history(self, index: int, t: float) -> Reals | None:
        """A variable before the start; None if it holds its initial state."""
        if (expr := self._problem.history[index]) is None:
            return None
        values = at_centres(self._problem, expr, self.grid, t)
        if not np.isfinite(values[self.layout.inside]).all():
            name, t = self._problem.variables[index], self.t_start + t
            raise SolverError(f"The history of {name} is not a finite number at t = {t:.6g}.")
        return values

    @property
    def has_steady_past(self) -> bool:
        feeds = (extra.operand for extra in self.plan.auxiliaries)
        return not changes_in_time(self._problem, (*filter(None, self._problem.history), *feeds))

    @property
    def start_key(self) -> object:
        """With the same plan and layout, equal keys mean an equal initial state and past."""
        values = [self._problem.numbers[name] for name in _start_names(self._problem, self.plan)]
        walls = (self.ghost_rules, self._ground) if self.plan.auxiliaries else None
        return values, self._diffuses, self.lags, self._modes, walls


@reused
def _layout(problem: Problem, grid: Grid, ghosts: tuple[int, int]) -> Layout:
    return Layout(grid, ghosts, open_cells(problem, grid), closed_faces(problem, grid))


@reused
def _contact_terms(problem: Problem, part: Expr, grid: Grid, tolerance: float) -> list[list[Reals]]:
    masked = bool(problem.mask or problem.barriers)
    return contact_terms(kernel_for(problem, part), grid.axes, tolerance, masked)


@reused
def _ring_operator(problem: Problem, part: Expr, layout: Layout, tolerance: float) -> EdgeOperator:
    return ring_operator(kernel_for(problem, part), layout, tolerance)


@reused
def _start_names(problem: Problem, plan: Plan) -> list[str]:
    """The parameters that enter the initial state, or what auxiliary variables make of the past."""
    roots = [*problem.initial, *filter(None, problem.history)]
    roots += [release.count for release in problem.releases]
    roots += filter(None, (series.start for series in problem.series.values()))
    roots += plan.conditions.results if plan.conditions else ()
    for extra in plan.auxiliaries:
        roots += [extra.operand, extra.turnover, *chain(*plan.scheme.boundary_values)]
    return [part.name for part in walk(roots) if part.kind == "parameter"]
