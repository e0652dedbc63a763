"""Reading and checking the contact kernels that a model gives as formulas."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial

from solver.errors import InputError, LimitError
from solver.limits import SolverLimits
from solver.model.expression import Expr, node, walk
from solver.model.operators import extents_of, is_operator, operator_of, operators_in
from solver.model.operators.own.formula import STEP, STEP_X, STEP_Y
from solver.model.operators.own.kernel import OwnKernel, own_kind
from solver.model.program import evaluate
from solver.model.scope import Scope

_STEPS = {leaf.name: leaf for leaf in (STEP, STEP_X, STEP_Y)}


def read_kernels(
    texts: Mapping[str, str], names: Mapping[str, Expr], limits: SolverLimits
) -> dict[str, Callable[[Expr], Expr]]:
    """For each kernel, what makes conv(operand, kernel). `names` are the model's parameters."""
    if len(texts) > limits.kernels:
        excess = f"The model has {len(texts):,} kernels"
        raise LimitError("kernels", limits.kernels, excess, "model.kernels")
    scope = Scope({**_STEPS, **names}, limits)
    kernels: dict[str, Callable[[Expr], Expr]] = {}
    for name, text in texts.items():
        formula = scope.read(text, field := f"model.kernels.{name}")
        if formula.size > limits.kernel_size:
            excess = f"The kernel {name} has {formula.size:,} operations"
            raise LimitError("kernel_size", limits.kernel_size, excess, field)
        if fault := _fault(walk([formula])):
            raise InputError(f"The kernel {name} {fault}.", field)
        parameters = [part for part in walk([formula]) if part.kind == "parameter"]
        kernels[name] = partial(_use, own_kind(name, formula), parameters)
    return kernels


def _use(kind: str, parameters: list[Expr], operand: Expr) -> Expr:
    return node(kind, operand, *parameters)


def _fault(parts: list[Expr]) -> str | None:
    steps = {part for part in parts if part in _STEPS.values()}
    if any(part.kind == "coordinate" or is_operator(part) for part in parts):
        return (
            "may hold only parameters and the step z from source to target (on a plane also zx "
            "and zy); it cannot depend on x, y or t, or hold an operator"
        )
    if steps in ({STEP}, {STEP_X, STEP_Y}):
        return None
    if taken := [part.name for part in parts if part.kind == "parameter" and part.name in _STEPS]:
        return f"needs {taken[0]} for the step, but that is a parameter here; rename the parameter"
    if not steps:
        return "has no finite mass: it does not depend on the step z"
    return "must be written in z alone, or in both zx and zy"


def check_kernels(roots: Iterable[Expr], values: Mapping[str, float]) -> None:
    """Raises InputError for a kernel that is not a density with these parameters."""
    for kernel, extents in _own_kernels(tuple(roots)):
        kernel.check([float(evaluate(extent, values)) for extent in extents])


@lru_cache(maxsize=256)
def _own_kernels(roots: tuple[Expr, ...]) -> list[tuple[type[OwnKernel], tuple[Expr, ...]]]:
    uses = [(operator_of(use), extents_of(use)) for use in operators_in(roots)]
    return [(kind, extents) for kind, extents in uses if issubclass(kind, OwnKernel)]
