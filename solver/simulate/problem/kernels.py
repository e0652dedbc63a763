"""A problem's contact kernels, with their numbers filled in."""

from solver.errors import InputError
from solver.model.expression import Expr
from solver.model.operators import kernel_of
from solver.model.operators.contact import ContactKernel
from solver.model.operators.own.kernel import OwnKernel
from solver.simulate.problem.formulas import extent_values
from solver.simulate.problem.problem import Problem


def kernel_for(problem: Problem, use: Expr) -> ContactKernel:
    """Its `extent` is its width. Equal kernels compare equal.

    Raises InputError for a formula that is not a density on this ground.
    """
    if (
        problem.is_radial
        and issubclass(kind := kernel_of(use), OwnKernel)
        and not kind.is_isotropic
    ):
        label = kind.definition.label
        raise InputError(
            f"The kernel {label} is written in zx and zy, but a radial domain needs one that is "
            "the same in all directions. Write it in the distance z, or use a plane.",
            f"model.kernels.{label}",
        )
    numbers = extent_values(problem, use)
    return kernel_of(use).at(numbers, (1.0, 0.0)[: problem.dimensions + problem.is_radial])
