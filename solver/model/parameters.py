"""Checking parameter values against a model."""

import math
from collections.abc import Iterable
from functools import lru_cache

from solver.arrays import Parameters
from solver.errors import InputError
from solver.model.expression import Expr, parameter, variable, walk
from solver.model.formulas import parameters_in
from solver.model.kernels import check_kernels
from solver.model.model import Model
from solver.model.operators import extents_of, is_constant, is_operator, operator_of, operators_in
from solver.model.operators.operator import Extent
from solver.model.program import Program
from solver.model.source import ParameterInfo
from solver.model.text import to_text


def bind_parameters(model: Model, values: Parameters) -> dict[str, float]:
    """A value for each of the model's parameters, each within its range."""
    bound = {name: float(values[name]) for name in model.parameters}
    for name, value in bound.items():
        check_range(name, value, model.source.parameter_info.get(name))
    constants, program, extents = _constants(model)
    found = dict(zip(constants, map(float, program(bound.values())), strict=True))
    for expr, value in found.items():
        if not math.isfinite(value):
            raise _refusal(model, expr, bound, f"{to_text(expr)} is not a finite number")
    for expr, extent in extents:
        if rule := extent.fault(found[expr]):
            raise _refusal(model, expr, bound, f"The {extent.meaning}, {to_text(expr)}, {rule}")
    if model.kernels:
        check_kernels((*model.equations, *model.definitions.values()), bound)
    return bound


def check_range(name: str, value: float, info: ParameterInfo | None) -> None:
    if not math.isfinite(value):
        allowed = "a finite number"
    elif info is None:
        return
    elif info.minimum is not None and value < info.minimum:
        allowed = f"at least {info.minimum:g}"
    elif info.exclusive_minimum is not None and value <= info.exclusive_minimum:
        allowed = f"above {info.exclusive_minimum:g}"
    elif info.maximum is not None and value > info.maximum:
        allowed = f"at most {info.maximum:g}"
    else:
        return
    meaning = f" ({info.meaning})" if info and info.meaning else ""
    raise InputError(f"{name}{meaning} must be {allowed}, not {value:g}.", f"parameters.{name}")


def constant_parts(roots: Iterable[Expr]) -> list[Expr]:
    """The largest parts that hold only numbers and parameters."""
    roots = list(roots)
    varying: set[Expr] = set()
    for part in walk(roots):
        moves = part.kind in ("variable", "coordinate") or is_operator(part)
        if moves or not varying.isdisjoint(part.args):
            varying.add(part)
    return [p for p in walk(roots, stop=lambda part: part not in varying) if p not in varying]


@lru_cache(maxsize=256)
def _constants(model: Model) -> tuple[list[Expr], Program, list[tuple[Expr, Extent]]]:
    roots = (*model.equations, *(model.disease_free or ()), *(model.new_infections or ()))
    roots += tuple(stage.survivors(variable(stage.source)) for stage in model.stages)
    constants = constant_parts(roots)
    extents = [
        pair
        for use in operators_in(roots)
        for pair in zip(extents_of(use), operator_of(use).extents, strict=True)
        if is_constant(pair[0])  # A simulation checks a delay that varies.
    ]
    return constants, Program(constants, [parameter(name) for name in model.parameters]), extents


def _refusal(model: Model, expr: Expr, values: Parameters, cause: str) -> InputError:
    names = parameters_in(expr)
    if not names:
        fields = [f"{stage.field}.after" for stage in model.stages if expr is stage.duration]
        fields += [flow.field for flow in model.flows if expr in walk([flow.rate])]
        return InputError(f"{cause}.", [*fields, "model.equations"][0])
    given = ", ".join(f"{name} = {values[name]:g}" for name in names[:8])
    return InputError(f"{cause} (here {given}).", f"parameters.{names[0]}")
