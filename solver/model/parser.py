"""The grammar: text to a tree whose names are not yet looked up."""

import math
import re
import unicodedata
from functools import cache, lru_cache
from itertools import accumulate

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from solver.errors import InputError, LimitError
from solver.limits import SolverLimits
from solver.model.expression import Expr, node, number
from solver.model.names import NAME_PATTERN, SUPERSCRIPTS, canonical_name

GRAMMAR = rf"""
?start: comparison
?comparison: sum | sum COMPARE sum -> compare
?sum: product | sum "+" product -> add | sum "-" product -> subtract
?product: signed | product "*" signed -> multiply | product "/" signed -> divide
?signed: power | "-" signed -> negate | "+" signed
?power: atom | atom ("^" | "**") signed -> raised | atom SUPERSCRIPT -> superscript
?atom: NUMBER -> number | NAME -> name | "(" comparison ")" | "[" comparison "]"
     | NAME "(" comparison ("," comparison)* ")" -> call

COMPARE: "<=" | ">=" | "<" | ">" | "≤" | "≥"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /{NAME_PATTERN}/
SUPERSCRIPT: /⁻?[{SUPERSCRIPTS}]+/
%ignore /\s+/
"""

# One character for one, so that positions in messages still count the user's own text.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219\u2022", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
)

_CHARACTER_HINTS = {
    "=": "Give only the right-hand side.",
    "∇": "Write lap(u) for the Laplacian and dx(u) for a gradient.",
    "∂": "Write dx(u), dy(u) or lap(u) for derivatives.",
    "√": "Write sqrt(u).",
    "%": "Write mod(a, b) for a remainder.",
    "|": "Write abs(u) for an absolute value.",
    "{": "Use round brackets.",
    "\\": "Write names without LaTeX's backslash.",
}


@v_args(inline=True)
class _Builder(Transformer[Token, Expr]):
    """Names and calls keep their position in `value`, for messages."""

    def number(self, token: Token) -> Expr:
        if not math.isfinite(float(token)):
            raise InputError(f"{token[:30]} is too large a number.", position=_position(token))
        return number(float(token))

    def name(self, token: Token) -> Expr:
        return node("name", name=canonical_name(str(token)), value=_position(token))

    def call(self, token: Token, *args: Expr) -> Expr:
        return node("call", *args, name=canonical_name(str(token)), value=_position(token))

    def compare(self, left: Expr, sign: Token, right: Expr) -> Expr:
        kind = "<" if sign in ("<", ">") else "<="
        return node(kind, left, right) if sign[0] in "<≤" else node(kind, right, left)

    def add(self, left: Expr, right: Expr) -> Expr:
        return node("+", left, right)

    def subtract(self, left: Expr, right: Expr) -> Expr:
        return node("-", left, right)

    def multiply(self, left: Expr, right: Expr) -> Expr:
        return node("*", left, right)

    def divide(self, left: Expr, right: Expr) -> Expr:
        return node("/", left, right)

    def negate(self, operand: Expr) -> Expr:
        return -operand

    def raised(self, base: Expr, exponent: Expr) -> Expr:
        return node("^", base, exponent)

    def superscript(self, base: Expr, token: Token) -> Expr:
        digits = unicodedata.normalize("NFKC", token).translate(_TYPOGRAPHY)
        return node("^", base, self.number(token.update(value=digits)))


def _position(token: Token) -> int:
    return (token.start_pos or 0) + 1


@cache
def _parser() -> Lark:
    return Lark(GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())


def decimal_comma(text: str, start: int = 0) -> InputError | None:
    """The refusal for the first comma between digits from `start` on, if there is one."""
    found = re.compile(r"(?<![\w.])([0-9]+),([0-9]+)").search(text, start)
    if found is None:
        return None
    position = found.end(1) + 1
    return InputError(
        f"The comma at position {position} is ambiguous. If it is a decimal comma, "
        f"write {found[1]}.{found[2]}.",
        position=position,
    )


def _explain(text: str, error: UnexpectedInput) -> InputError:
    if not text.strip():
        return InputError("The expression is empty.", position=1)
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        unclosed = text.count("(") > text.count(")") or text.count("[") > text.count("]")
        cause = "a bracket is not closed" if unclosed else "a value is missing"
        return InputError(f"At the end, position {len(text) + 1}, {cause}.", position=len(text) + 1)
    at = error.pos_in_stream or 0
    found = str(error.token)[:40] if isinstance(error, UnexpectedToken) else text[at]
    comma = decimal_comma(text, len(text[:at].rstrip("0123456789")))
    if comma is not None and comma.position == at + 1:
        return comma
    hint = _CHARACTER_HINTS.get(found, "")
    before = re.search(r"[\w.]{1,40}$|[)\]]$", text[:at].rstrip()[-40:])
    if before and isinstance(error, UnexpectedToken) and re.match(r"[\w.(\[]", found):
        hint = f"An operator is missing; for a product, write {before[0]}*{found}."
    message = f"Unexpected {found!r} at position {at + 1}. {hint}"
    return InputError(message.strip(), position=at + 1)


@lru_cache(maxsize=1024)
def _parse(text: str) -> Expr:
    text = text.translate(_TYPOGRAPHY)
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        raise _explain(text, error) from None
    assert isinstance(tree, Expr)
    return tree


def parse(text: str, limits: SolverLimits) -> Expr:
    """A tree of arithmetic, `name` and `call` nodes; `scope.Scope` gives them their meaning."""
    if len(text) > limits.expression_length:
        excess = f"The expression has {len(text):,} characters"
        raise LimitError("expression_length", limits.expression_length, excess)
    depth = max(accumulate((char in "([") - (char in ")]") for char in text), default=0)
    if depth > limits.expression_depth:
        excess = f"Brackets are nested {depth} deep"
        raise LimitError("expression_depth", limits.expression_depth, excess)
    return _parse(text)
