"""What else happens in a stage of fixed length: who is lost on the way, and how far they move."""

from collections.abc import Iterator, Sequence

from solver.errors import InputError
from solver.model.expression import ONE, ZERO, Expr, T, X, Y, node, number, variable, walk
from solver.model.model import Flow, Stage
from solver.model.operators import is_constant, is_contact, is_derivative, is_operator
from solver.model.text import to_text

_OR_A_RATE = "Or give the flow a rate in place of `after`."


def read_stage(
    source: str, target: str | None, duration: Expr, field: str, own: Expr, flows: Sequence[Flow]
) -> Stage:
    """`own` is the stage's equation without the flows."""
    if not is_constant(duration):
        message = "The length of a stage may hold only numbers and parameters."
        raise InputError(message, f"{field}.after")
    leaf, loss, diffusivity = variable(source), ZERO, ZERO
    terms = [(*term, f"model.equations.{source}") for term in _terms(own)]
    terms += [(-1, flow.rate, flow.field) for flow in flows if flow.source == source]
    for sign, term, where in terms:
        if sign > 0 and (spread := _diffusivity(term, leaf)) is not None:
            diffusivity += spread
        elif sign < 0 and not _moves(term, leaf) and (rate := _factor_of(leaf, term)) is not None:
            loss += rate
        else:
            raise InputError(_inexact(source, sign, term), where)
    parts = walk([loss])
    is_local = X in parts or Y in parts or any(part.kind == "variable" for part in parts)
    if is_local and diffusivity is not ZERO:
        raise InputError(
            f"The stage {source} diffuses, and its rate of loss, {to_text(loss)}, differs from "
            f"place to place, so there is no exact form for who survives it. Drop one of the two. "
            f"{_OR_A_RATE}",
            field,
        )
    changes = any(part is T or part.kind == "variable" for part in parts)
    return Stage(source, target, duration, loss, changes, diffusivity, field)


def _inexact(source: str, sign: int, term: Expr) -> str:
    if _moves(term, variable(source)):
        cause = f"it may move only as D*lap({source}), with a D that is the same everywhere"
    elif sign > 0:
        cause = f'a gain must be a flow, such as "-> {source}", so that its time of entry is known'
    else:
        cause = f"a loss must be a rate times {source}, so that it strikes all in it alike"
    return f"{source} is a stage of fixed length, so {cause}; {to_text(term)} is not. {_OR_A_RATE}"


def _moves(term: Expr, leaf: Expr) -> bool:
    return any(is_derivative(part) and leaf in walk([part]) for part in walk([term])) or (
        any(is_contact(part) and part.operand is leaf for part in walk([term]))
        and _factor_of(leaf, term) is None
    )


def _terms(root: Expr) -> Iterator[tuple[int, Expr]]:
    """Each with its sign, which may be on its first factor, as in -mu*E."""
    pending = [(1, root)]
    while pending:
        sign, part = pending.pop()
        if part.kind in ("+", "-"):
            pending += [(sign if part.kind == "+" else -sign, part.args[1]), (sign, part.operand)]
        elif (positive := _without_minus(part)) is not None:
            pending.append((-sign, positive))
        elif part is not ZERO:
            yield sign, part


def _without_minus(term: Expr) -> Expr | None:
    outer = []
    while term.kind in ("*", "/"):
        outer.append(term)
        term = term.operand
    if term.kind != "neg" and not (term.kind == "number" and term.value < 0):
        return None
    term = term.operand if term.args else -term
    for product in reversed(outer):
        term = node(product.kind, term, product.args[1])
    return term


def _diffusivity(term: Expr, leaf: Expr) -> Expr | None:
    for use in walk([term]):
        if use.kind in ("lap", "diffuse") and use.operand is leaf:
            factor = _factor_of(use, term)
            whole = factor and factor * (use.args[1] if use.kind == "diffuse" else ONE)
            return whole if whole and is_constant(whole) else None
    return None


def _factor_of(factor: Expr, root: Expr) -> Expr | None:
    """root/factor, if that needs no division."""
    found: dict[Expr, Expr | None] = {}
    for part in walk([root], stop=is_operator):
        inner = [] if is_operator(part) else [found[arg] for arg in part.args]
        match part.kind, inner:
            case _ if part is factor:
                found[part] = ONE
            case "+" | "-" | "neg", _ if all(inner):
                found[part] = node(part.kind, *filter(None, inner))
            case "*", [Expr() as left, _]:
                found[part] = left * part.args[1]
            case "*", [_, Expr() as right]:
                found[part] = part.operand * right
            case "/", [Expr() as above, _]:
                found[part] = above / part.args[1]
            case "^", [Expr() as base, _] if (
                part.args[1].kind == "number" and part.args[1].value >= 1
            ):
                found[part] = base * part.operand ** number(part.args[1].value - 1)
            case _:
                found[part] = None
    return found[root]
