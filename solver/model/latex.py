"""Typesetting a model as it was typed, with its definitions left as names."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from solver.heartbeat import heartbeat
from solver.limits import SolverLimits
from solver.model.arrows import ends_of
from solver.model.expression import Expr, walk
from solver.model.flows import outflows, with_flows
from solver.model.functions import ALIASES, NAMED
from solver.model.model import Model
from solver.model.names import GREEK
from solver.model.operators import OPERATORS
from solver.model.parser import AND, DIVERGENCE, GRADIENT, NABLA_SQUARED, NOT, OR, PARTIAL, parse
from solver.model.scope import SIGNS
from solver.model.spelling import LAPLACE
from solver.model.text import ATOM, COMPARISON, POWER, PRODUCT, SUM, binding, to_text

# LaTeX has no command for the Greek letters that look like Latin ones.
_LIKE_LATIN = "Alpha Beta Epsilon Zeta Eta Iota Kappa Mu Nu Omicron Rho Tau Chi omicron"
_LETTERS = set(GREEK.values()) - set(_LIKE_LATIN.split())
_UNBOUNDED = SolverLimits(expression_length=10**9, expression_depth=10**9)
"""The text of a built model has already passed the configured limits."""
_TEMPLATES = {
    "sqrt": r"\sqrt{{{0.plain}}}",
    "abs": r"\left|{0.plain}\right|",
    "ifelse": r"\left({1.plain} \;\text{{if}}\; {0.plain} \;\text{{else}}\; {2.plain}\right)",
    GRADIENT: r"\nabla {0.bare}",
    DIVERGENCE: r"\nabla \cdot {0.bare}",
    NABLA_SQUARED: r"\nabla^{{2}} {0.bare}",
    LAPLACE: r"\Delta {0.bare}",
    NOT: r"\lnot {0.bare}",
}
_LONGEST_OUTFLOW = 100
"""Operations. A stage's outflow has its definitions written out, and a longer one is only named."""


class Typeset(NamedTuple):
    """An argument, bracketed unless it is at least a power, a call, or a bare name or number."""

    plain: str
    power: str
    atom: str
    bare: str


def model_latex(model: Model) -> dict[str, dict[str, str]]:
    """Equations, definitions, kernels and flows, each by name and with its left-hand side."""
    source = model.source
    own = {*model.variables, *model.parameters, *source.definitions, *source.kernels}

    def tree(text: str) -> Expr:
        return parse(text, _UNBOUNDED, own)

    def lines(trees: Mapping[str, Expr], left: str) -> dict[str, str]:
        return {name: f"{left % _name(name)} {_expression(one)}" for name, one in trees.items()}

    def arrow(key: str, flow: str | Mapping[str, str]) -> str:
        ends = [_name(end) if end else r"\emptyset" for end in ends_of(key)]
        label = _expression(tree(flow if isinstance(flow, str) else flow["after"]))
        label = label if isinstance(flow, str) else rf"\text{{after}}\;{label}"
        return rf"{ends[0]} \to {ends[1]} : \quad {label}"

    typed = source.texts()
    flows = [replace(flow, rate=tree(typed[flow.field])) for flow in model.flows]
    for flow in outflows(model.flows, model.stages):
        is_short = flow.rate.size <= _LONGEST_OUTFLOW
        text = to_text(flow.rate, 10**9) if is_short else f"outflow_{flow.source}"
        flows.append(replace(flow, rate=tree(text)))
    alone = {name: tree(source.equations.get(name, "0")) for name in model.variables}
    equations = dict(zip(model.variables, with_flows(alone, flows), strict=True))
    return {
        "equations": lines(equations, r"\frac{\partial %s}{\partial t} ="),
        "definitions": lines({n: tree(text) for n, text in source.definitions.items()}, "%s ="),
        "kernels": lines({n: tree(text) for n, text in source.kernels.items()}, r"%s \propto"),
        "flows": {key: arrow(key, flow) for key, flow in source.flows.items()},
    }


def _expression(tree: Expr) -> str:
    heartbeat()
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


def _binding(expr: Expr) -> int:
    return COMPARISON if expr.kind == "call" and expr.name in (AND, OR) else binding(expr)


def _joined(expr: Expr, args: list[str]) -> str:
    """Comparisons that share a side are set as a chain."""
    first, second = expr.args
    is_chain = expr.name == AND and {first.kind, second.kind} <= {"<", "<="}
    if is_chain and first.args[1] is second.operand:
        sign = "<" if second.kind == "<" else r"\le"
        last = _expression(second.args[1])
        return f"{args[0]} {sign} {last if _binding(second.args[1]) >= SUM else _bracketed(last)}"
    held = [
        _bracketed(text) if arg.kind == "call" and (arg.name, expr.name) == (OR, AND) else text
        for arg, text in zip(expr.args, args, strict=True)
    ]
    return (r" \land " if expr.name == AND else r" \lor ").join(held)


def _write(expr: Expr, args: list[str]) -> str:
    def held(index: int, at_least: int) -> str:
        return args[index] if _binding(expr.args[index]) >= at_least else _bracketed(args[index])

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
    if name in (AND, OR):
        return _joined(expr, args)
    if name in SIGNS and len(args) == 1:
        name = SIGNS[name]
    if name.startswith(PARTIAL):
        operand = args[0] if _is_bare(expr.operand) else _bracketed(args[0])
        return rf"\partial_{{{name[1:]}}} {operand}"
    templates = _TEMPLATES | {operator.call: operator.latex for operator in OPERATORS.values()}
    if (template := templates.get(name)) is None or (name == "ifelse" and len(args) != 3):
        return (rf"\mathrm{{{name}}}" if name in NAMED else _name(name)) + _bracketed(
            ", ".join(args)
        )
    typeset = (
        Typeset(text, held(n, POWER), held(n, ATOM), text if _is_bare(arg) else _bracketed(text))
        for n, (arg, text) in enumerate(zip(expr.args, args, strict=True))
    )
    return template.format(*typeset)
