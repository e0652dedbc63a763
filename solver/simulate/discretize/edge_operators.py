"""From a problem's edges and landscapes to the matrices of its terms beside those edges."""

from functools import partial

import numpy as np

from solver.arrays import Complexes, Reals
from solver.model.expression import ONE, ZERO, Expr
from solver.simulate.discretize.cut_cells.corners import find_wedges
from solver.simulate.discretize.cut_cells.operators import EdgeOperator, EdgeOperators, Medium
from solver.simulate.discretize.cut_cells.stability import stable_operators
from solver.simulate.discretize.cut_cells.volumes import Volumes
from solver.simulate.discretize.edge_terms import edge_term
from solver.simulate.discretize.fixed_arrays import Ground, fixed_array
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.plan import Plan
from solver.simulate.problem.contours import at_places
from solver.simulate.problem.edges import find_edges, jumps_in
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused


@reused
def edge_operators(
    problem: Problem, plan: Plan, layout: Layout, is_stiff: bool
) -> EdgeOperators | None:
    if (edges := find_edges(problem)) is None:
        return None
    terms = [part for part in plan.sums if part.kind == "edge"]
    diffusing = (part.args[2] for part in terms if edge_term(part).kind == "diffusion")
    own = list(dict.fromkeys(ONE if one is ZERO else one for one in diffusing))
    wedges = find_wedges(problem, edges, own, [one for one in own if jumps_in(problem, one)])
    closed = map(any, zip(*(one.closed for one in plan.scheme.differencings), strict=True))
    volumes = Volumes(problem, edges, layout, tuple(closed), wedges.tips)
    ground = Ground(layout, plan.scheme.terrain.jumps, (), None)
    media = [_medium(problem, ground, one, (one, one)) for one in own]
    found = stable_operators(volumes, wedges, layout, media)
    return EdgeOperators(found.cut, layout, is_stiff=True) if is_stiff else found


@reused
def edge_operator(problem: Problem, part: Expr, ground: Ground) -> EdgeOperator:
    assert ground.edges is not None
    term = edge_term(part)
    medium = _medium(problem, ground, None if term.changing else part.args[1], part.args[2:4])
    return ground.edges.operator(term, medium)


def _medium(
    problem: Problem, ground: Ground, factor: Expr | None, diffusivities: tuple[Expr, ...]
) -> Medium:
    def flat(expr: Expr) -> Reals:
        values = fixed_array(problem, expr, ground)
        return np.broadcast_to(values, (ground.layout.rows, ground.layout.pitch)).ravel()

    along = [flat(one) for one in diffusivities[: problem.dimensions]]
    return Medium(flat(factor) if factor else None, along, partial(_permeability, problem))


def _permeability(problem: Problem, index: int, places: Complexes) -> Reals:
    found = at_places(problem, problem.barriers[index].permeability, places)
    return np.clip(found, 0, 1e100)
