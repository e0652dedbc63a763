"""Typesetting a model as it was typed, with its definitions left as names."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from solver.heartbeat import heartbeat
from solver.limits import SolverLimits
from solver.model.expression import Expr, walk
from solver.model.functions import ALIASES
from solver.model.model import Model
from solver.model.names import GREEK
from solver.model.operators import OPERATORS
from solver.model.parser import parse
from solver.model.text import ATOM, POWER, PRODUCT, SUM, binding

# LaTeX has no command for the Greek letters that look like Latin ones.
_LIKE_LATIN = "Alpha Beta Epsilon Zeta Eta Iota Kappa Mu Nu Omicron Rho Tau Chi omicron"
_LETTERS = set(GREEK.values()) - set(_LIKE_LATIN.split())
_UNBOUNDED = SolverLimits(expression_length=10**9, expression_depth=10**9)
"""The text of a built model has already passed the configured limits."""
_TEMPLATES = {"sqrt": r"\sqrt{{{0.plain}}}", "abs": r"\left|{0.plain}\right|"}


class Typeset(NamedTuple):
    """An argument, bracketed unless it is at least a power, a call, or a bare name or number."""

    plain: str
    power: str
    atom: str
    bare: str


def model_latex(model: Model) -> dict[str, dict[str, str]]:
    """`equations`, `definitions` and `kernels`, each by name and with its left-hand side."""

    def typeset(texts: Mapping[str, str], left: str, sign: str = "=") -> dict[str, str]:
        return {
            name: f"{left % _name(name)} {sign} {_expression(text)}" for name, text in texts.items()
        }

    return {
        "equations": typeset(model.source.equations, r"\frac{\partial %s}{\partial t}"),
        "definitions": typeset(model.source.definitions, "%s"),
        "kernels": typeset(model.source.kernels, r"%s\left(z\right)", r"\propto"),
    }


def _expression(text: str) -> str:
    heartbeat()
    tree = parse(text, _UNBOUNDED)
    done: dict[Expr, str] = {}
    for part in walk([tree]):
        done[part] = _write(part, [done[arg] for arg in part.args])
    return done[tree]


def _word(word: str) -> str:
    if word in _LETTERS:
        return rf"\{word}"
    escaped = word.replace("_", r"\_")
    return escaped if len(word) == 1 or word.isdigit() else rf"\mathrm{{{escaped}}}"


def _name(name: str) -> str:
    found = re.fullmatch(r"([^_]+)_(.+)", name) or re.fullmatch(r"(\D+)(\d+)", name)
    return f"{_word(found[1])}_{{{_word(found[2])}}}" if found else _word(name)


def _number(value: float) -> str:
    digits, _, exponent = f"{value:.15g}".partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits


def _bracketed(latex: str) -> str:
    return rf"\left({latex}\right)"


def _is_bare(expr: Expr) -> bool:
    """Whether it can take an exponent or follow an operator without brackets."""
    return expr.kind == "name" or (
        expr.kind == "number" and expr.value >= 0 and "times" not in _number(expr.value)
    )


def _write(expr: Expr, args: list[str]) -> str:
    def held(index: int, at_least: int) -> str:
        return args[index] if binding(expr.args[index]) >= at_least else _bracketed(args[index])

    def factor(index: int) -> str:
        arg = expr.args[index]
        return args[index] if arg.kind in ("*", "/") else held(index, POWER)

    match expr.kind:
        case "number":
            return _number(expr.value)
        case "name":
            return _name(expr.name)
        case "neg":
            return f"-{factor(0)}"
        case "+" | "-":
            return f"{held(0, SUM)} {expr.kind} {factor(1)}"
        case "*":
            sign = r" \cdot " if factor(1)[0].isdigit() else r"\,"
            return held(0, PRODUCT) + sign + factor(1)
        case "/":
            return rf"\frac{{{args[0]}}}{{{args[1]}}}"
        case "^":
            return f"{args[0] if _is_bare(expr.args[0]) else _bracketed(args[0])}^{{{args[1]}}}"
        case "<" | "<=":
            sign = "<" if expr.kind == "<" else r"\le"
            return f"{held(0, SUM)} {sign} {held(1, SUM)}"
    name = ALIASES.get(expr.name, expr.name)
    templates = _TEMPLATES | {operator.call: operator.latex for operator in OPERATORS.values()}
    if (template := templates.get(name)) is None:
        return rf"\mathrm{{{name}}}" + _bracketed(", ".join(args))
    typeset = (
        Typeset(text, held(n, POWER), held(n, ATOM), text if _is_bare(arg) else _bracketed(text))
        for n, (arg, text) in enumerate(zip(expr.args, args, strict=True))
    )
    return template.format(*typeset)
