"""Fractional powers as exponentials of logarithms."""

from collections.abc import Callable, Sequence

from solver.model.expression import Expr, node, walk

_LARGEST_UNROLLED_POWER = 64


def as_exponentials(roots: Sequence[Expr], is_given: Callable[[Expr], bool]) -> list[Expr]:
    """Only small whole powers are left. S^p*I^q takes one exponential, not two."""
    done: dict[Expr, Expr] = {}
    factors: dict[Expr, Expr] = {}
    logarithms: dict[Expr, Expr] = {}
    for part in walk(roots, stop=is_given):
        if is_given(part) or not part.args:
            done[part] = part
            continue
        args = [done[arg] for arg in part.args]
        if _is_real_power(part):
            factors[part] = node("sign_of_power", *args)
            logarithms[part] = args[1] * node("log_of_base", *args)
        elif part.kind == "*" and (found := [logarithms[a] for a in part.args if a in logarithms]):
            factors[part] = node("*", *(factors.get(arg, done[arg]) for arg in part.args))
            logarithms[part] = sum(found[1:], found[0])
        else:
            done[part] = node(part.kind, *args, name=part.name)
            continue
        done[part] = factors[part] * node("exp", logarithms[part])
    return [done[root] for root in roots]


def _is_real_power(expr: Expr) -> bool:
    if expr.kind != "^":
        return False
    exponent = expr.args[1]
    whole = exponent.kind == "number" and exponent.value.is_integer()
    return not whole or abs(exponent.value) > _LARGEST_UNROLLED_POWER
