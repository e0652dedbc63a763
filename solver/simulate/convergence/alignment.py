"""The numbers of cells whose faces hold a problem's straight edges."""

import math
from collections.abc import Iterator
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
        whole = math.lcm(*_denominators(problem, coast, axis))
        return whole if 0 < whole <= _LARGEST_MULTIPLE else 1
    located = (*survey.located_jumps, problem.mask)
    arrays = [data for leaf, data in problem.data.items() if leaf not in located]
    needed = max((data.cells[axis] for data in arrays if data.steps is not None), default=1)
    if needed > 1 or edges is None:
        return needed
    multiple = 1
    for denominator in sorted(_denominators(problem, edges.lines, axis)):  # As many as will fit.
        if 0 < math.lcm(multiple, denominator) <= min(_WORTH_ROUNDING * cells, _LARGEST_MULTIPLE):
            multiple = math.lcm(multiple, denominator)
    return multiple


def _denominators(problem: Problem, lines: Any, axis: int) -> Iterator[int]:
    """For each of Shapely's `lines` that lies straight across, the fewest cells that have a face
    there, or 0 if that would take too many."""
    lower, upper = problem.extent[axis]
    ends = np.array(chords_of(lines)[:2])
    ends = ends.imag if axis else ends.real
    if problem.dimensions == 2:
        ends = ends[:, ends[0] == ends[1]]
    for share in np.unique((ends[0] - lower) / (upper - lower)).tolist():
        nearest = Fraction(share).limit_denominator(_LARGEST_MULTIPLE)
        yield nearest.denominator if abs(nearest - share) <= 1e-10 else 0
