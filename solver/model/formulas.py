"""Parameters that are arithmetic in other parameters."""

from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter

from solver.arrays import Parameters
from solver.errors import InputError
from solver.model.calculus import derivative
from solver.model.expression import Expr, parameter, walk
from solver.model.operators import is_operator, operator_of
from solver.model.program import evaluate
from solver.model.scope import Scope


def read_formulas(
    texts: Mapping[str, str], fields: Mapping[str, str], scope: Scope
) -> dict[str, Expr]:
    """Each comes after those that it uses."""
    formulas = {name: scope.read(text, fields[name]) for name, text in texts.items()}
    for name, formula in formulas.items():
        for part in walk([formula]):
            if part.kind == "variable" or is_operator(part):
                what = operator_of(part).call if part.args else f"the variable {part.name}"
                raise InputError(
                    f"{fields[name]} may hold numbers, parameters, x, y and t, but not {what}. "
                    "Make it one of the model's definitions.",
                    fields[name],
                )
    uses = {
        name: [used for used in parameters_in(formula) if used in formulas]
        for name, formula in formulas.items()
    }
    return {name: formulas[name] for name in in_order(uses, fields.__getitem__)}


def in_order(uses: Mapping[str, list[str]], field_of: Callable[[str], str]) -> list[str]:
    """Each parameter after those that it uses."""
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"Parameters go round in a circle: {' uses '.join(cycle)}."
        raise InputError(message, field_of(cycle[0])) from None


def parameters_in(expr: Expr) -> list[str]:
    return [part.name for part in walk([expr]) if part.kind == "parameter"]


def worked_out(formulas: Mapping[str, Expr], values: Parameters) -> dict[str, float]:
    """`values`, with that of each formula in place of any that it had."""
    found = dict(values)
    for name, formula in formulas.items():
        found[name] = float(evaluate(formula, {n: found[n] for n in parameters_in(formula)}))
    return found


def with_value(
    formulas: Mapping[str, Expr], values: Parameters, name: str, value: float
) -> dict[str, float]:
    """One parameter is set, in place of its formula if it has one, and the others follow it."""
    others = {other: formula for other, formula in formulas.items() if other != name}
    return worked_out(others, {**values, name: value})


def through_formulas(
    formulas: Mapping[str, Expr], values: Parameters, partials: Mapping[str, float]
) -> dict[str, float]:
    """Derivatives by each parameter as `with_value` changes it, from those at fixed others.

    It is the chain rule from the last formula back: total(p) = partial(p) + the sum, over the
    formulas q that hold p, of total(q)*dq/dp.
    """
    totals = dict(partials)
    for name, formula in reversed(list(formulas.items())):
        for used in parameters_in(formula) if totals[name] else ():
            slope = float(evaluate(derivative(formula, parameter(used)), values))
            totals[used] += totals[name] * slope
    return totals
