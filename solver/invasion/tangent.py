"""Expressions at the state without infection, and their response to a little of it.

Operators stay where they are, since they do not commute with coefficients that vary.
"""

from collections.abc import Collection, Mapping

from solver.heartbeat import heartbeat
from solver.model.expression import ONE, ZERO, Expr, node, number, substitute, variable, walk
from solver.model.functions import FUNCTIONS
from solver.model.operators import is_derivative, is_integral, is_operator, operator_of
from solver.model.operators.derivatives import Diffusion
from solver.simulate.problem.formulas import constant, depends_on
from solver.simulate.problem.problem import Problem

_SWITCHES = ("<", "<=", "step", "sign")
_TRACE = number(1e-100)
"""Switches see rare infection as this, so that max(0, I) has the slope of its positive side."""
_ARITHMETIC = {"+": Expr.__add__, "-": Expr.__sub__, "*": Expr.__mul__, "/": Expr.__truediv__}


class Rest:
    """`state` has a formula for some variables, and zero for the infected. Others stay as names."""

    def __init__(self, problem: Problem, state: Mapping[str, Expr]) -> None:
        self._problem = problem
        self._values = {variable(name): value for name, value in state.items()}
        self._traces = self._values | dict.fromkeys(map(variable, problem.infected), _TRACE)

    def value(self, expr: Expr) -> Expr:
        """What vanishes there is `ZERO`, so that classes which do not meet are seen not to."""
        for part in walk([expr], stop=self._values.__contains__):
            if part not in self._values:
                self._values[part] = self._folded(self._value(part))
        return self._values[expr]

    def response(self, expr: Expr, classes: Collection[str]) -> Expr:
        """To first order in these variables, which stand in it for their own small changes."""
        heartbeat()
        slopes: dict[Expr, Expr] = {}
        for part in walk([expr]):
            inner = [slopes[arg] for arg in part.args]
            if all(slope is ZERO for slope in inner):
                slopes[part] = part if part.kind == "variable" and part.name in classes else ZERO
            elif is_operator(part):
                slopes[part] = self._through(part, inner)
            else:
                pairs = zip(FUNCTIONS[part.kind].partials(*part.args), inner, strict=True)
                terms = (self.value(factor) * slope for factor, slope in pairs if slope is not ZERO)
                slopes[part] = sum(terms, ZERO)
        return slopes[expr]

    def _through(self, use: Expr, slopes: list[Expr]) -> Expr:
        operand, *others = map(self.value, use.args)
        total = applied(use, slopes[0], *others)
        return total + applied(use, operand, slopes[1]) if use.kind == Diffusion.name else total

    def _value(self, part: Expr) -> Expr:
        if not part.args or "state" not in depends_on(part):
            return part
        if part.kind in _SWITCHES:
            return substitute([part], self._traces)[0]
        args = [self._values[arg] for arg in part.args]
        if is_operator(part):
            return applied(part, *args)
        if part.kind in ("-", "/") and args[0] is args[1] is not ZERO:
            return ZERO if part.kind == "-" else _share_of_itself(args[0])
        if part.kind in _ARITHMETIC:
            return _ARITHMETIC[part.kind](*args)
        return -args[0] if part.kind == "neg" else node(part.kind, *args, name=part.name)

    def _folded(self, expr: Expr) -> Expr:
        if depends_on(expr):
            return expr
        return {0.0: ZERO, 1.0: ONE}.get(constant(self._problem, expr), expr)


def _share_of_itself(expr: Expr) -> Expr:
    """On empty ground S/S is zero."""
    return expr / expr if depends_on(expr) else ONE


def applied(use: Expr, operand: Expr, *others: Expr) -> Expr:
    """The same operator on other arguments, without those that do nothing to a constant."""
    found = node(use.kind, operand, *others, name=use.name)
    if operand is ZERO or (is_derivative(use) and ZERO in others):
        return ZERO
    return found if depends_on(operand) or is_integral(use) else operator_of(use).on_uniform(found)
