"""The arrays that hold still through a run: landscapes, and which faces are open."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Reals
from solver.model.expression import Expr, X, Y, walk
from solver.model.functions import FUNCTIONS
from solver.simulate.discretize.cell_averages import cell_means, face_conductance, jumps_at_faces
from solver.simulate.discretize.cut_cells.operators import EdgeOperators
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.plan import SAMPLED
from solver.simulate.discretize.stencils import axis_of, stencil_of
from solver.simulate.problem.edges import jumps_in
from solver.simulate.problem.formulas import at_centres, constant, spent_after
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused


class Ground(NamedTuple):
    layout: Layout
    jumps: frozenset[Expr]
    """Parts of the landscape that jump, and so are averaged over cells."""
    continued: tuple[int, ...]
    """The sides past which the solution is continued smoothly, not mirrored."""
    edges: EdgeOperators | None


@reused
def fixed_array(problem: Problem, expr: Expr, ground: Ground) -> Any:
    """A part of the plan, as padded rows and columns or as a plain number.

    A formula is mirrored in a wall if the solution is, or if it has no value beyond.
    """
    with np.errstate(all="ignore"):
        mirrored = _value(problem, expr, ground, {})
        if not (ground.continued and np.ndim(mirrored)):
            return mirrored
        continued = _value(problem, expr, ground, _coordinates(ground))
    return continued if np.isfinite(continued).all() else mirrored


def _coordinates(ground: Ground) -> dict[Expr, Any]:
    layout, found = ground.layout, {}
    for index, axis in enumerate(layout.grid.axes):
        cells = np.arange((layout.pitch, layout.rows)[index]) - layout.ghosts[index]
        beyond = (cells < 0) & (2 * index in ground.continued)
        beyond |= (cells >= axis.cells) & (2 * index + 1 in ground.continued)
        places = axis.lower + (np.where(beyond, cells, axis.fold(cells)) + 0.5) * axis.spacing
        found[(X, Y)[index]] = places[:, np.newaxis] if index else places[np.newaxis]
    return found


def _value(problem: Problem, expr: Expr, ground: Ground, given: dict[Expr, Any]) -> Any:
    jumps = jumps_in(problem, expr)

    def is_sampled(part: Expr) -> bool:
        return part.kind in SAMPLED or part in jumps

    values: dict[Expr, Any] = {}
    for part, spent in spent_after(walk([expr], stop=is_sampled)).items():
        if is_sampled(part):
            values[part] = given[part] if part in given else _sampled(problem, part, ground)
        elif part.args:
            values[part] = operate(part, [values[arg] for arg in part.args], ground.layout)
        else:
            values[part] = np.float64(constant(problem, part))
        for arg in spent:
            values.pop(arg, None)
    return values[expr]


def operate(part: Expr, args: Sequence[Any], layout: Layout) -> Any:
    """A function, a choice or a stencil with NumPy, from the values of its arguments."""
    if part.kind == "where":
        return np.where(args[0] > 0, args[1], args[2])
    if part.kind == "stencil":
        values = np.broadcast_to(args[0], (layout.rows, layout.pitch))
        return stencil_of(part).apply(values, axis_of(part))
    return FUNCTIONS[part.kind].evaluate(*args)


def _sampled(problem: Problem, part: Expr, ground: Ground) -> Reals:
    grid = ground.layout.grid
    if part.kind == "faces":
        return _faces(problem, part, ground)
    if part.kind == "radius":
        axis, cells = grid.axes[0], np.arange(ground.layout.pitch) - ground.layout.ghosts[0]
        return axis.lower + (cells[np.newaxis] + 0.5) * axis.spacing
    if part.kind == "roomy" and ground.edges:
        return ground.edges.padded_roomy(int(part.name))
    if part.kind == "band" and ground.edges:
        found: Any = ground.edges.band.reshape(grid.shape)
    elif part.kind == "share" and ground.edges:
        found = ground.edges.cut.weights if part.name == "weight" else ground.edges.cut.areas
    elif part.kind == "conductance":
        found = face_conductance(problem, part.operand, grid, int(part.name))
    elif part.kind == "coordinate":
        found = grid.mesh[part is not X]
    else:
        found = (cell_means if part in ground.jumps else at_centres)(problem, part, grid)
    return ground.layout.extend(found)


def _faces(problem: Problem, part: Expr, ground: Ground) -> Reals:
    """One on faces with no barrier, and no jump in the operand, within `room` faces."""
    axis, room, low, high = map(int, part.name.split(":"))
    layout, along, jumping = ground.layout, -1 - axis, part.operand
    inside = layout.extend(layout.inside) > 0
    clear = inside & np.roll(inside, -1, along)
    if jumping in ground.jumps or jumping.args:
        clear &= layout.extend(jumps_at_faces(problem, jumping, layout.grid, axis)) == 0
    faces = np.moveaxis(clear, along, 0)
    first = layout.ghosts[axis] - 1
    faces[first] &= not low
    faces[first + layout.grid.axes[axis].cells] &= not high
    roomy = clear.copy()
    for shift in range(1, room + 1):
        roomy &= np.roll(clear, shift, along) & np.roll(clear, -shift, along)
    return roomy.astype(float)
