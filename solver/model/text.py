"""Writing a tree back in the language, for messages."""

from solver.model.expression import Expr, walk

COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(6)
_BINDING = {
    "<": COMPARISON,
    "<=": COMPARISON,
    "+": SUM,
    "-": SUM,
    "*": PRODUCT,
    "/": PRODUCT,
    "neg": SIGN,
    "^": POWER,
}


def binding(expr: Expr) -> int:
    """How tightly the outermost operation holds its arguments."""
    return SIGN if expr.kind == "number" and expr.value < 0 else _BINDING.get(expr.kind, ATOM)


def to_text(expr: Expr, longest: int = 120) -> str:
    texts: dict[Expr, str] = {}
    for part in walk([expr]):
        text = _write(part, [texts[arg] for arg in part.args])
        texts[part] = text if len(text) <= longest else text[:longest] + "..."
    return texts[expr]


def _write(expr: Expr, args: list[str]) -> str:
    def held(index: int, at_least: int) -> str:
        return args[index] if binding(expr.args[index]) >= at_least else f"({args[index]})"

    kind, level = expr.kind, binding(expr)
    if not args:
        return expr.name or repr(expr.value).removesuffix(".0")
    if kind == "neg":
        return f"-{held(0, POWER)}"
    if kind == "^":
        return f"{held(0, ATOM)}^{held(1, SIGN)}"
    if level < ATOM:
        sign = kind if level == PRODUCT else f" {kind} "
        return held(0, max(level, SUM)) + sign + held(1, level + 1)
    if kind == "conv":
        return f"conv({args[0]}, {expr.name}({args[1]}))"
    if kind == "erlang":
        return f"delay({args[0]}, erlang({args[1]}, {args[2]}))"
    return f"{kind}({', '.join(reversed(args) if kind == 'diffuse' else args)})"
