"""A problem's contact kernels, with their numbers filled in."""

from solver.model.expression import Expr
from solver.model.operators import extents_of, kernel_of
from solver.model.operators.contact import ContactKernel
from solver.simulate.problem.formulas import constant
from solver.simulate.problem.problem import Problem


def kernel_for(problem: Problem, use: Expr) -> ContactKernel:
    """Its `extent` is its width. Equal kernels compare equal.

    Raises InputError for a formula that is not a density on this ground.
    """
    numbers = [constant(problem, extent) for extent in extents_of(use)]
    return kernel_of(use).at(numbers, (1.0, 0.0)[: problem.dimensions + problem.is_radial])
