"""The grammar: text to a tree whose names are not yet looked up."""

import math
import re
import unicodedata
from collections.abc import Container
from functools import cache, lru_cache, reduce
from itertools import accumulate
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from solver.errors import InputError, LimitError
from solver.limits import SolverLimits
from solver.model.expression import Expr, node, number
from solver.model.hints import syntax_error
from solver.model.names import NAME_PATTERN, SUPERSCRIPTS, canonical_name
from solver.model.spelling import LAPLACE, NUMBER_PATTERN, plain_signs, respelt

# The calls that are written as signs. No name of a user's can be one of these.
AND, OR, NOT, GRADIENT, DIVERGENCE, NABLA_SQUARED, PARTIAL = "&", "|", "!", "∇", "∇*", "∇²", "∂"

_ORDER = r"(?:[²³⁴]|(?:\^|\*\*)[234])"
_ALONG = rf"∂\s*[xyt](?:{_ORDER}|(?!\w))"

# The lexer tries only what may come next, so `and`, `or` and `not` can still be names.
GRAMMAR = rf"""
?start: either
?either: both | either OR both
?both: negation | both AND negation
?negation: comparison | NOT negation
?comparison: sum | sum (COMPARE sum)+ -> compare
?sum: product | sum "+" product -> add | sum "-" product -> subtract
?product: signed | product "*" signed -> multiply | product "/" signed -> divide
        | product derivative -> multiply
?signed: power | derivative | "-" signed -> negate | "+" signed
?power: atom | atom ("^" | "**") signed -> raised | atom SUPERSCRIPT -> superscript
derivative: NABLA operand -> nabla | SUBSCRIPTED operand -> subscripted
          | PARTIAL operand BY -> quotient | PARTIAL BY operand -> prefixed
?operand: atom | derivative
?atom: NUMBER -> number | NAME -> name | "(" either ")" | "[" either "]"
     | NAME "(" either ("," either)* ")" -> call

OR: /(or|OR)(?!\w)/
AND: /(and|AND)(?!\w)/
NOT.2: /(not|NOT)(?=\s+[\w.(\[∇∂{LAPLACE}])/
COMPARE: "<=" | ">=" | "<" | ">" | "≤" | "≥"
NABLA: /∇(\s*[*.](?!\*)|[²⁴]|(\^|\*\*)[24])?|{LAPLACE}(²|\^2)?/
SUBSCRIPTED.2: /∂(_[xyt]{{1,4}}|_\{{[xyt]{{1,4}}\}}|[ₓₜ]{{1,4}}){_ORDER}?/
PARTIAL: /∂{_ORDER}?/
BY.2: /\/\s*{_ALONG}(\s*{_ALONG})?/
NUMBER: /{NUMBER_PATTERN}/
NAME: /{NAME_PATTERN}/
SUPERSCRIPT: /⁻?[{SUPERSCRIPTS}]+/
%ignore /\s+/
"""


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
        return _call(canonical_name(str(token)), token, *args)

    def either(self, left: Expr, token: Token, right: Expr) -> Expr:
        return _call(OR, token, left, right)

    def both(self, left: Expr, token: Token, right: Expr) -> Expr:
        return _call(AND, token, left, right)

    def negation(self, token: Token, operand: Expr) -> Expr:
        return _call(NOT, token, operand)

    def compare(self, *chain: Any) -> Expr:
        """a < b < c is a < b and b < c."""
        links = []
        for left, sign, right in zip(chain[::2], chain[1::2], chain[2::2], strict=False):
            kind = "<" if sign in ("<", ">") else "<="
            links.append(node(kind, left, right) if sign[0] in "<≤" else node(kind, right, left))
        return reduce(lambda one, other: _call(AND, chain[1], one, other), links)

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
        digits = plain_signs(unicodedata.normalize("NFKC", token))
        return node("^", base, self.number(token.update(value=digits)))

    def nabla(self, token: Token, operand: Expr) -> Expr:
        order = _order(token) * (2 if token[0] == LAPLACE else 1)
        if order == 1:
            return _call(GRADIENT if token == GRADIENT else DIVERGENCE, token, operand)
        name = LAPLACE if token[0] == LAPLACE else NABLA_SQUARED
        once = _call(name, token, operand)
        return once if order == 2 else _call(name, token, once)

    def subscripted(self, token: Token, operand: Expr) -> Expr:
        axes = "".join(re.findall("[xyt]", unicodedata.normalize("NFKC", token)))
        return _call(PARTIAL + axes * _order(token), token, operand)

    def quotient(self, token: Token, operand: Expr, by: Token) -> Expr:
        axes = "".join(one.strip()[0] * _order(one.strip()) for one in by.split(PARTIAL)[1:])
        if len(axes) != _order(token):
            raise InputError(
                f"The derivative at position {_position(token)} has one order above its line and "
                "another below. Write ∂²u/∂x² for a second derivative, or (∂u/∂x)^2 for a square.",
                position=_position(token),
            )
        return _call(PARTIAL + axes, token, operand)

    def prefixed(self, token: Token, by: Token, operand: Expr) -> Expr:
        return self.quotient(token, operand, by)


def _position(token: Token) -> int:
    return (token.start_pos or 0) + 1


def _call(name: str, token: Token, *args: Expr) -> Expr:
    return node("call", *args, name=name, value=_position(token))


def _order(sign: str) -> int:
    return unicodedata.digit(sign[-1], 1)


@cache
def _parser() -> Lark:
    return Lark(GRAMMAR, parser="lalr", lexer="contextual", transformer=_Builder())


@lru_cache(maxsize=1024)
def _parse(text: str) -> Expr:
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        at = error.pos_in_stream or 0
        if not isinstance(error, UnexpectedToken):
            raise syntax_error(text, at, text[at]) from None
        if error.token.type == "$END":
            raise syntax_error(text, len(text), "") from None
        raise syntax_error(text, at, str(error.token)[:40]) from None
    assert isinstance(tree, Expr)
    return tree


def check_length(text: str, limits: SolverLimits) -> None:
    if len(text) > limits.expression_length:
        excess = f"The expression has {len(text):,} characters"
        raise LimitError("expression_length", limits.expression_length, excess)


def parse(text: str, limits: SolverLimits, own: Container[str] = ()) -> Expr:
    """A tree of arithmetic, `name` and `call` nodes; `scope.Scope` gives them their meaning.

    `own` has the user's names, which win over notation.
    """
    check_length(text, limits)
    depth = max(accumulate((char in "([") - (char in ")]") for char in text), default=0)
    if depth > limits.expression_depth:
        excess = f"Brackets are nested {depth} deep"
        raise LimitError("expression_depth", limits.expression_depth, excess)
    return _parse(respelt(text, own))
