"""From a survey and a grid to the plan of its passes and the numbers that they read."""

import math
from collections.abc import Collection
from functools import cache

import numpy as np

from solver.errors import InputError
from solver.model.expression import Expr, X, Y, node, parameter, rewrite, variable, walk
from solver.model.operators import (
    is_contact,
    is_memory,
    is_operator,
    kernel_of,
)
from solver.simulate.discretize.durations import durations_of, modes_of
from solver.simulate.discretize.memory import mode_numbers
from solver.simulate.discretize.plan import Plan, Scheme, plan_for
from solver.simulate.discretize.regular import RAMP, margin_of, switch_size, switches_in
from solver.simulate.discretize.space import Differencing, Terrain, floor_of, per_cell, upwind_speed
from solver.simulate.grid import Grid
from solver.simulate.problem.edges import find_edges, jumps_in
from solver.simulate.problem.formulas import parts_of, values_at
from solver.simulate.problem.kernels import kernel_for
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused
from solver.simulate.survey.positivity import starting_ranges
from solver.simulate.survey.survey import Survey

_RAMP_WIDTH = 10
"""Of a switch, in step tolerances: wide enough that error control sees a solution resting in it."""
_SMOOTH_KERNEL = 2.5
"""In cells. The weights beside an edge swing, and a narrower kernel does not even them out."""
_WIDEST_KERNEL = 10
"""In lengths of the domain. A wider one is uniform there, and more likely a slip in the units."""


def plan_on(survey: Survey, grid: Grid) -> Plan:
    problem = survey.problem
    _check_kernels(problem)
    differencings = []
    for closed, transport, own in zip(
        survey.closed, survey.transport, survey.diffusivities, strict=True
    ):
        pairs = zip(transport, grid.axes, strict=True)
        upwind = tuple(along.upwind_speed(axis.spacing) > 0 for along, axis in pairs)
        differencings.append(Differencing(closed, upwind, own))
    scheme = Scheme(
        variables=problem.variables,
        equations=problem.equations,
        outputs=tuple(problem.outputs.values()),
        terrain=_terrain(problem, max(axis.spacing for axis in grid.axes)),
        differencings=tuple(differencings),
        durations=durations_of(survey),
        boundary_values=_boundary_values(problem),
        conditions=tuple(event.condition for event in problem.events if event.condition),
        assignments=tuple(dict.fromkeys(event.values for event in problem.events)),
    )
    return plan_for(scheme)


def grid_numbers(
    survey: Survey, grid: Grid, populations: Collection[str], step_tolerance: float
) -> dict[str, float]:
    """The values of the parameters that the plan adds."""
    problem = survey.problem
    found = {
        floor_of(name): 0.0 if name in populations else -math.inf for name in problem.variables
    }
    found[RAMP] = _RAMP_WIDTH * step_tolerance
    found |= _switch_sizes(problem)
    for index, modes in enumerate(modes_of(survey).values()):
        found |= mode_numbers(index, modes)
    for index, axis in enumerate(grid.axes):
        found[per_cell(index)] = 1 / axis.spacing
        found[_wall(2 * index)], found[_wall(2 * index + 1)] = axis.lower, axis.upper
        for name, transport in zip(problem.variables, survey.transport, strict=True):
            found[upwind_speed(name, index)] = transport[index].upwind_speed(axis.spacing)
    return {leaf.name: value for leaf, value in found.items()}


@reused
def _switch_sizes(problem: Problem) -> dict[Expr, float]:
    """With every variable at its largest starting value, in the middle of the domain."""
    found = {}
    for index, switch in enumerate(switches_in(problem.equations)):
        state = {variable(n): max(-a, b) for n, (a, b) in starting_ranges(problem).items()}
        margin = rewrite([margin_of(switch)], lambda p: p.operand if is_operator(p) else p)
        x, y = (np.full((1, 1), sum(ends) / 2) for ends in (*problem.extent, (0, 0))[:2])
        size = abs(float(np.ravel(values_at(problem, margin, x, y, 0.0, state)[0])[0]))
        found[switch_size(index)] = size if 0 < size < math.inf else 1.0
    return found


@cache
def _wall(side: int) -> Expr:
    return parameter(f"#wall:{side}")


@reused
def _terrain(problem: Problem, spacing: float) -> Terrain:
    jumps = frozenset().union(*(jumps_in(problem, part) for part in problem.roots))
    if (edges := find_edges(problem)) is None:
        return Terrain(
            problem.dimensions, problem.mask is not None, jumps, is_radial=problem.is_radial
        )
    permeabilities = tuple(barrier.permeability for barrier in problem.barriers)
    kernels = filter(is_contact, parts_of(problem.roots)) if problem.mask is None else ()
    cells = {part: kernel_for(problem, part).extent / spacing for part in kernels}
    wide = tuple(
        (part, "weight" if kernel_of(part).is_analytic and width >= _SMOOTH_KERNEL else "size")
        for part, width in cells.items()
        if width >= 0.5
    )
    averaged, located = jumps - edges.jumps, jumps & edges.jumps
    return Terrain(
        problem.dimensions, False, averaged, located, permeabilities, wide, problem.is_radial
    )


def _reads_elsewhere(part: Expr) -> bool:
    return is_operator(part) and not is_memory(part)


@reused
def _boundary_values(problem: Problem) -> tuple[tuple[Expr, ...], ...]:
    def on_side(value: Expr, side: int) -> Expr:
        """A total or a kernel still reads every place."""
        done = {(X, Y)[side // 2]: _wall(side)}
        for part in walk([value], stop=_reads_elsewhere):
            if part.args and not _reads_elsewhere(part):
                done[part] = node(part.kind, *(done.get(a, a) for a in part.args), name=part.name)
        return done.get(value, value)

    return tuple(
        tuple(on_side(side.value, index) for index, side in enumerate(sides))
        for sides in problem.boundary
    )


@reused
def _check_kernels(problem: Problem) -> None:
    for part in parts_of(problem.roots):
        if is_contact(part):
            if problem.is_radial and (problem.mask or problem.barriers or problem.extent[0][0]):
                raise InputError(
                    "With a contact kernel, or a stage of fixed length that diffuses, a radial "
                    "domain must be a whole disc, with no hole, mask or barrier. Use a plane.",
                    "domain",
                )
            ell = kernel_for(problem, part).extent
            if ell > _WIDEST_KERNEL * max(problem.lengths):
                raise InputError(
                    f"A contact kernel of width {ell:g} is over {_WIDEST_KERNEL} times as wide as "
                    "the domain; check its units.",
                    "domain",
                )
