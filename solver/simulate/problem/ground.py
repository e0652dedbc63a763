"""Which cells are open ground, and the grid on which a problem is looked over before any run."""

from typing import Any

import numpy as np

from solver.arrays import Flags
from solver.model.expression import ZERO, node
from solver.simulate.grid import FEWEST_CELLS, Axis, Grid
from solver.simulate.problem.edges import find_edges
from solver.simulate.problem.formulas import at_centres, depends_on, value_at
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused

_SURVEY_CELLS = {1: 1024, 2: 96}
"""Along each axis, by dimensions: as fine as a first run, and quick enough for a request."""
_MASK_PARTS, _MASK_SAMPLES = (8, 512), 1 << 17
"""A mask is read at this few to this many places between centres, about so many times in all."""


@reused
def survey_grid(problem: Problem) -> Grid:
    cells = FEWEST_CELLS if problem.is_mixed else _SURVEY_CELLS[problem.dimensions]
    return Grid(tuple(Axis(*ends, cells) for ends in problem.extent))


@reused
def open_cells(problem: Problem, grid: Grid) -> Flags | None:
    """Where the coast is not located, a mask thinner than a cell still gets one, and holds."""
    if problem.mask is None:
        return None
    found = ~(at_centres(problem, node("<", ZERO, problem.mask), grid) > 0)
    if find_edges(problem):
        return found
    blocked = np.zeros(grid.shape, bool)
    parts = int(np.clip(_MASK_SAMPLES // grid.cells, *_MASK_PARTS))
    for index, axis in enumerate(grid.axes):
        beyond = np.take(found, axis.fold(np.arange(axis.cells) + 1), -1 - index)
        for part in range(1, parts):
            mesh: list[Any] = list(grid.mesh)
            moved = mesh[index] + axis.spacing * part / parts
            mesh[index] = np.where(moved < axis.upper, moved, mesh[index])
            blocked |= beyond & (value_at(problem, problem.mask, mesh[0], mesh[1]) > 0)
    return found & ~blocked


def closed_faces(problem: Problem, grid: Grid) -> list[Flags]:
    """For each axis, the cells that a barrier which is always closed parts from the one before."""
    found = [np.zeros(grid.shape, bool) for _ in grid.axes]
    for barrier in problem.barriers:
        side = at_centres(problem, node("<", ZERO, barrier.along), grid)
        shut = at_centres(problem, barrier.permeability, grid) == 0
        shut = shut & ("t" not in depends_on(barrier.permeability))
        for index, faces in enumerate(found):
            crossed = np.diff(side, axis=-1 - index, prepend=side.take([0], -1 - index)) != 0
            faces |= crossed & (shut | np.roll(shut, 1, -1 - index))
    return found
