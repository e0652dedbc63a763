"""Uniform ground, where space drops out; and edges that run along uniform or periodic ground.

An edge is exp(-z*distance) times a function with the ground's period. Its equation is that of the
infection with each gradient lessened by z times the direction, and each kernel weighted by
exp(z*step).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import label

from solver.invasion.linearised import TILT, Linearised, restated, varies_with
from solver.invasion.tangent import Rest, applied
from solver.model.calculus import derivative
from solver.model.expression import (
    ONE,
    ZERO,
    Expr,
    X,
    Y,
    node,
    number,
    parameter,
    rewrite,
    walk,
)
from solver.model.operators import (
    is_contact,
    is_derivative,
    is_integral,
    is_memory,
    is_operator,
    operator_of,
)
from solver.model.operators.derivatives import Slope, SlopeAlongY
from solver.model.operators.operator import Operator
from solver.simulate.problem.formulas import depends_on, extent_values
from solver.simulate.problem.ground import closed_faces, open_cells, survey_grid
from solver.simulate.problem.problem import Condition, Problem
from solver.simulate.survey.survey import Survey

_SLOPES = (Slope.name, SlopeAlongY.name)
_LOOP = Condition("periodic")


class NoSpeedError(Exception):
    """The message says why."""


def is_flat(linear: Linearised) -> bool:
    """Whether a uniform infection stays uniform."""
    problem = linear.problem
    if varies_with(problem) - {"t"}:
        return False
    closed = (side for sides in Survey(problem).closed for side in sides)
    return not any(closed) and not any(w.has_value for walls in problem.boundary for w in walls)


def flattened(linear: Linearised, direction: Sequence[float] = ()) -> Linearised:
    """Without space. With a `direction`, its operators are parameters, for the edge's factors."""
    problem, factors = linear.problem, dict[Expr, Operator]()

    def rule(part: Expr) -> Expr:
        if not is_operator(part) or is_memory(part):
            return part
        operator = operator_of(part)
        if not (direction and linear.holds_infection(part)):
            return operator.on_uniform(part)
        factor = parameter(f"#factor:{len(factors)}")
        factors[factor] = operator.at(extent_values(problem, part), direction)
        return factor * (operator.weight(part) * part.operand)

    names = problem.variables
    equations = dict(zip(names, rewrite(problem.equations, rule), strict=True))
    flat = replace(
        restated(problem, equations, walls=dict.fromkeys(names, (_LOOP, _LOOP))),
        extent=((0.0, 1.0),),
        points=None,
        is_radial=False,
        numbers={**problem.numbers, **{n.name: float(f.factor(0.0)) for n, f in factors.items()}},
    )
    stages = {n: s._replace(moves=s.moves and bool(direction)) for n, s in linear.stages.items()}
    return replace(linear, problem=flat, stages=stages, direction=tuple(direction), factors=factors)


def alone(linear: Linearised, group: Sequence[str]) -> Linearised:
    """These classes, without what the others send them."""
    problem = linear.problem
    rest = Rest(problem, dict.fromkeys(set(linear.classes) - set(group), ZERO))
    equations = {
        name: rest.value(equation)
        for name, equation in zip(problem.variables, problem.equations, strict=True)
        if name in (*group, *linear.hosts)
    }
    stages = {name: stage for name, stage in linear.stages.items() if name in group}
    walls = {
        name: tuple(replace(wall, value=rest.value(wall.value)) for wall in sides)
        for name, sides in zip(problem.variables, problem.boundary, strict=True)
    }
    return replace(linear, problem=restated(problem, equations, group, walls), stages=stages)


def operators_in_space(linear: Linearised) -> list[Expr]:
    """Those that move the infection."""
    uses = (p for p in walk(linear.problem.equations) if is_operator(p) and not is_memory(p))
    return [use for use in uses if linear.holds_infection(use.operand)]


def continued(linear: Linearised, direction: Sequence[float]) -> Linearised:
    """On ground that goes on for ever along the direction. Raises NoSpeedError."""
    problem = linear.problem
    varying = varies_with(problem)
    if problem.is_radial and "x" in varying:
        raise NoSpeedError(
            "The ground varies with the radius, so a front has no one speed. Follow it with POST "
            "/v1/simulations."
        )
    problem = replace(problem, is_radial=False, memo={})
    closed, walls = Survey(problem).closed, [list(sides) for sides in problem.boundary]
    for axis, name in enumerate("xy"[: problem.dimensions]):
        if not direction[axis] or problem.is_periodic(axis):
            continue
        sides = (2 * axis, 2 * axis + 1)
        hosts = range(len(linear.classes), len(problem.variables))
        if name in varying or any(
            walls[n][s].has_value or closed[n][s] for n in hosts for s in sides
        ):
            raise NoSpeedError(
                f"The ground varies along {name} and does not repeat, so a front has no one speed. "
                f"If the domain is one tile of a pattern, make its boundary periodic along {name}; "
                "otherwise follow the front with POST /v1/simulations."
            )
        for own in walls:
            own[2 * axis : 2 * axis + 2] = _LOOP, _LOOP
    return replace(linear, problem=replace(problem, boundary=tuple(map(tuple, walls)), memo={}))


def tilted(linear: Linearised, direction: Sequence[float]) -> Linearised:
    """For ground that is `continued` along the direction. Raises NoSpeedError."""
    problem, uses = linear.problem, operators_in_space(linear)
    if any(map(is_integral, uses)):
        raise NoSpeedError("Through integral(), infection reaches every place at once.")
    if is_flat(linear):
        return flattened(linear, direction)
    axes = [axis for axis, share in enumerate(direction) if share]
    _require_tiltable(linear, uses, axes)
    # A slope with a uniform factor would be taken for a flux, and stopped at coasts and barriers.
    # This factor also tells the grid to resolve the axes along which kernels are weighted.
    varying = [(X, Y)[axis] for axis in axes] if any(map(is_contact, uses)) else []
    varying += [(X, Y)["xy".index(name)] for name in sorted(varies_with(problem) - {"t"})]
    here = node("+", ONE, node("*", ZERO, sum(varying, ZERO)))

    def rule(part: Expr) -> Expr:
        if not (is_operator(part) and linear.holds_infection(part.operand)):
            return part
        if is_contact(part):
            return here * part
        if not is_derivative(part):
            return part
        operator, total = operator_of(part), part
        for axis in axes:
            decay, weight = TILT * number(direction[axis]), operator.weight(part)
            if part.kind == _SLOPES[axis]:
                total -= decay * part.operand
            elif operator.order == 2:
                flux = node(_SLOPES[axis], decay * (weight * part.operand))
                slope = here * applied(flux, node("*", part.operand, decay))
                total += decay * (decay * (weight * part.operand)) - flux - weight * slope
        return total

    equations = dict(zip(problem.variables, rewrite(problem.equations, rule), strict=True))
    return replace(linear, problem=restated(problem, equations), direction=tuple(direction))


def _require_tiltable(linear: Linearised, uses: list[Expr], axes: list[int]) -> None:
    problem = linear.problem
    if problem.mask is None and not problem.barriers:
        return
    if not any(_is_passable(problem, axis) for axis in axes):
        raise NoSpeedError("A coast or a closed barrier bars the way, so no front gets through.")
    if any(map(is_contact, uses)):
        raise NoSpeedError(
            "A contact kernel is reflected at coasts and barriers, and no speed is computed for "
            "that. Follow the front with POST /v1/simulations."
        )
    for equation in problem.equations[: len(linear.classes)]:
        outer = walk([equation], stop=is_operator)
        for use in filter(set(walk([equation])).__contains__, uses):
            factor = derivative(equation, use) if use in outer else X
            if operator_of(use).order == 2 and depends_on(factor) - {"t"}:
                raise NoSpeedError(
                    "Beside coasts and barriers, a speed needs diffusion to be written as "
                    "diffuse(D, u), or as D*lap(u) with a uniform D."
                )


def _is_passable(problem: Problem, axis: int) -> bool:
    """Whether open ground leads through three tiles in a row."""
    grid = survey_grid(problem)
    inside = open_cells(problem, grid)
    # Each cell is a square of four: itself, its faces before it along x and y, and a corner.
    tile = np.zeros((2 * grid.shape[0], 2 * grid.shape[1]), bool)
    tile[1::2, 1::2] = True if inside is None else inside
    for faces, closed in zip(
        (tile[1::2, ::2], tile[::2, 1::2]), closed_faces(problem, grid), strict=False
    ):
        faces[...] = ~closed
    repeats = [3 if n < problem.dimensions and problem.is_periodic(n) else 1 for n in (1, 0)]
    regions = np.moveaxis(label(np.tile(tile, repeats))[0], -1 - axis, 0)
    return bool(np.intersect1d(regions[1], regions[-1]).any())
