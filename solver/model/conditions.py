"""and, or, not and ifelse, as arithmetic on comparisons, which are 1 or 0.

They need no nodes of their own, so every solver finds their jumps where it finds a comparison's.
"""

from solver.errors import InputError
from solver.heartbeat import heartbeat
from solver.model.expression import ONE, ZERO, Expr, node, walk
from solver.model.operators import is_operator

_COMPARISONS = ("<", "<=")
_SAFE_AT_ONE = {"/": 1, "mod": 1, "log": 0, "log10": 0, "sqrt": 0, "^": 0}
"""Functions whose value or slope may not be finite, each with the argument that decides it."""
_SAFE_AT_ZERO = frozenset({"exp", "expm1", "log1p", "asin", "acos", "sinh", "cosh"})


def as_condition(expr: Expr, position: int) -> Expr:
    """A parameter is a switch, which is on unless it is zero."""
    heartbeat()
    if expr.kind in ("parameter", "number"):
        return node("<", ZERO, node("abs", expr))
    if expr.kind == "step":
        return node("<=", ZERO, expr.operand)
    for part in walk([expr], stop=lambda part: part.kind in _COMPARISONS):
        is_negation = part.kind == "-" and part.args[0] is ONE
        if not (part.kind in (*_COMPARISONS, "*") or is_negation or part is ONE):
            raise InputError(
                f"At position {position} a condition is needed, such as I > 0. To use one as a "
                "number, put all of it in brackets, as in beta*(t > 1 and t < 3).",
                position=position,
            )
    return expr


def both(one: Expr, other: Expr) -> Expr:
    return node("*", one, other)


def negated(condition: Expr) -> Expr:
    return node("-", ONE, condition)


def either(one: Expr, other: Expr) -> Expr:
    return negated(both(negated(one), negated(other)))


def chosen(condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
    otherwise = negated(condition)
    return condition * _finite_unless(condition, if_true) + otherwise * _finite_unless(
        otherwise, if_false
    )


def _finite_unless(taken: Expr, branch: Expr) -> Expr:
    """The same where it is `taken`. Elsewhere it is finite, and so are its derivatives, since zero
    times S/0 would not be zero. Operators read other places and times, and are left alone."""

    def is_whole(part: Expr) -> bool:
        return part.kind in _COMPARISONS or is_operator(part) or not part.args

    heartbeat()
    done: dict[Expr, Expr] = {}
    for part in walk([branch], stop=is_whole):
        if is_whole(part):
            done[part] = part
            continue
        args = [done[arg] for arg in part.args]
        index = _SAFE_AT_ONE.get(part.kind, 0)
        if args[index].kind != "number" and not _is_whole_power(part):
            if part.kind in _SAFE_AT_ZERO:
                args[index] = taken * args[index]
            elif part.kind in _SAFE_AT_ONE:
                args[index] = _or_one(taken, args[index])
        done[part] = node(part.kind, *args)
    return done[branch]


def _or_one(taken: Expr, value: Expr) -> Expr:
    if value.kind == "+" and ONE in value.args:  # In this form log(1 + I) keeps its digits.
        return ONE + taken * value.args[value.args[0] is ONE]
    return taken * value + negated(taken)


def _is_whole_power(part: Expr) -> bool:
    exponent = part.args[-1]
    is_counted = exponent.kind == "number" and exponent.value >= 0 and exponent.value.is_integer()
    return part.kind == "^" and is_counted
