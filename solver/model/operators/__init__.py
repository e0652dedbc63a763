"""The operators of the language. Each is one class, listed here and nowhere else."""

from collections.abc import Iterable

from solver.model.expression import Expr, walk
from solver.model.operators.contact import ContactKernel, Exponential, Gaussian, TopHat
from solver.model.operators.delays import Distribution, FixedDelay, Window
from solver.model.operators.derivatives import Diffusion, Laplacian, Slope, SlopeAlongY
from solver.model.operators.gamma import Erlang
from solver.model.operators.integral import Integral
from solver.model.operators.lognormal import Lognormal
from solver.model.operators.operator import Operator

OPERATORS: dict[str, type[Operator]] = {
    operator.name: operator
    for operator in (
        Laplacian,
        Slope,
        SlopeAlongY,
        Diffusion,
        FixedDelay,
        Window,
        Erlang,
        Lognormal,
        Gaussian,
        Exponential,
        TopHat,
        Integral,
    )
}
"""By the kind of their nodes."""


class OwnKind(str):
    """The kind of a node whose operator a model defines. The operator lives as long as they do."""

    operator: type[Operator]


def operator_of(use: Expr) -> type[Operator]:
    return use.kind.operator if isinstance(use.kind, OwnKind) else OPERATORS[use.kind]


def distribution_of(use: Expr) -> type[Distribution]:
    operator = operator_of(use)
    assert issubclass(operator, Distribution)
    return operator


def kernel_of(use: Expr) -> type[ContactKernel]:
    operator = operator_of(use)
    assert issubclass(operator, ContactKernel)
    return operator


def is_operator(expr: Expr) -> bool:
    return expr.kind in OPERATORS or isinstance(expr.kind, OwnKind)


def is_derivative(expr: Expr) -> bool:
    return is_operator(expr) and operator_of(expr).order > 0


def is_memory(expr: Expr) -> bool:
    """Whether it reads the past."""
    return is_operator(expr) and issubclass(operator_of(expr), Distribution)


def is_contact(expr: Expr) -> bool:
    return is_operator(expr) and issubclass(operator_of(expr), ContactKernel)


def is_integral(expr: Expr) -> bool:
    return expr.kind == Integral.name


def extents_of(expr: Expr) -> tuple[Expr, ...]:
    """The durations, widths and counts that this node takes, if it is an operator."""
    return expr.args[1 : 1 + len(operator_of(expr).extents)] if is_operator(expr) else ()


def operators_in(roots: Iterable[Expr]) -> tuple[Expr, ...]:
    """Every distinct use of an operator, inner ones first."""
    return tuple(filter(is_operator, walk(roots)))


def is_constant(expr: Expr) -> bool:
    """Whether only numbers and parameters enter."""
    return not any(
        part.kind in ("variable", "coordinate") or is_operator(part) for part in walk([expr])
    )
