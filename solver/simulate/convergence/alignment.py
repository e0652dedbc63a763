"""The numbers of cells whose faces hold a problem's straight edges."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from solver.model.expression import ZERO, node
from solver.simulate.problem.edges import curves_of
from solver.simulate.problem.geometry import as_lines, chords_of
from solver.simulate.problem.problem import Problem
from solver.simulate.survey.survey import Survey

_LARGEST_MULTIPLE = 400
"""A larger one would leave too few grids to choose from."""
_WORTH_ROUNDING = 1 / 3
"""Of the cells that are wanted: the most that a grid may grow to put located edges on faces. On
districts and square islands that cuts the error 3 to 40 times, and makes it fall steadily."""


def face_multiple(survey: Survey, axis: int, cells: float) -> int:
    """For grids of about this many cells along the axis; 1 if none will do.

    Edges that are not located need it. Those that are only gain by it.
    """
    problem, edges = survey.problem, survey.edges
    if problem.mask is not None and edges is None:
        if problem.mask in problem.data:
            return problem.data[problem.mask].cells[axis]
        coast = as_lines(curves_of(problem, node("<", ZERO, problem.mask)) or [])
        return _holding(problem, coast, axis, _LARGEST_MULTIPLE)
    located = (*survey.located_jumps, problem.mask)
    arrays = [data for leaf, data in problem.data.items() if leaf not in located]
    needed = max((data.cells[axis] for data in arrays if data.steps is not None), default=1)
    if needed > 1 or edges is None:
        return needed
    return _holding(problem, edges.lines, axis, min(_WORTH_ROUNDING * cells, _LARGEST_MULTIPLE))


def _holding(problem: Problem, lines: Any, axis: int, largest: float) -> int:
    """The fewest cells whose faces hold those of Shapely's `lines` that lie straight across."""
    lower, upper = problem.extent[axis]
    ends = np.array(chords_of(lines)[:2])
    ends = ends.imag if axis else ends.real
    if problem.dimensions == 2:
        ends = ends[:, ends[0] == ends[1]]
    multiple = 1
    for share in np.unique((ends[0] - lower) / (upper - lower)).tolist():
        nearest = Fraction(share).limit_denominator(_LARGEST_MULTIPLE)
        multiple = math.lcm(multiple, nearest.denominator)
        if abs(nearest - share) > 1e-10 or multiple > largest:
            return 1
    return multiple
