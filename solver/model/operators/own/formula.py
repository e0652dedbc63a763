"""The logarithm of a kernel's formula, however far out in its tail.

exp(-abs(z)) underflows at z = 746, yet a front's edge weights it there by exp(decay_rate*z). So a
value that leaves the range of floats is carried as a sign and a logarithm. Zero times anything is
zero, so that (z > 0)*log(z) is a number everywhere.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Reals
from solver.heartbeat import heartbeat
from solver.model.cancellation import without_cancellation
from solver.model.expression import Expr, number, rewrite, variable, walk
from solver.model.functions import FUNCTIONS
from solver.model.program import Program

STEP, STEP_X, STEP_Y = map(variable, ("z", "zx", "zy"))
_PLAIN = 1e290
"""Within this factor of 1 a float has all its digits."""
_EXACT = {"+", "-", "min", "max"}
"""Their zeros are no underflows."""
_LIKE_ARGUMENT = {"sin", "tan", "asin", "atan", "sinh", "tanh", "expm1", "log1p"}
"""Functions that equal a tiny argument."""


class KernelError(Exception):
    """What is wrong with a kernel, as the rest of a sentence that starts with its name."""


class _Wide(NamedTuple):
    value: Any
    """It may have underflowed or overflowed."""
    extreme: tuple[Any, Any] | None = None
    """Sign and logarithm, if the value does not give them everywhere."""

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.extreme or (np.sign(self.value), np.log(np.abs(self.value)))


def with_numbers(formula: Expr, values: Mapping[Expr, float]) -> Expr:
    """With these for its parameters, and every constant part worked out."""

    def fold(part: Expr) -> Expr:
        if part.args and all(arg.kind == "number" for arg in part.args):
            return number(Program([part], [])([])[0])
        return number(values[part]) if part in values else part

    return without_cancellation(rewrite([formula], fold))[0]


class Formula:
    def __init__(self, expr: Expr) -> None:
        self.expr, self._parts = expr, walk([expr])
        sums = (part for part in self._parts if part.kind in ("+", "-"))
        summands = {part: _summands(part, 1.0) for part in sums}
        self._levelling = {
            part: terms
            for part, terms in summands.items()
            if any(term.kind in _LEVELS for _, term in terms)
        }

    @np.errstate(all="ignore")
    def __call__(self, steps: Mapping[Expr, Reals]) -> tuple[Reals, Reals]:
        """Its sign, and the logarithm of its size."""
        heartbeat()
        found = {leaf: _Wide(value) for leaf, value in steps.items()}
        for part in self._parts:
            if part.kind == "number":
                found[part] = _Wide(np.float64(part.value))
            elif part in self._levelling:
                found[part] = _levelled(self._levelling[part], found)
            elif part.args:
                found[part] = _applied(part.kind, [found[arg] for arg in part.args])
        sign, log, *_ = np.broadcast_arrays(*found[self.expr].parts, *steps.values())
        return sign, log


def _applied(kind: str, args: list[_Wide]) -> _Wide:
    value = FUNCTIONS[kind].evaluate(*(arg.value for arg in args))
    if kind in ("log", "log10") and args[0].extreme:
        sign, log = args[0].extreme
        return _Wide(np.where(sign < 0, np.nan, log) / (1 if kind == "log" else math.log(10)))
    size = np.abs(value)
    plain = (size > 1 / _PLAIN) & (size < _PLAIN)
    if kind in ("<", "<="):
        return _Wide(value)
    if not any(arg.extreme for arg in args):
        if plain.all():
            return _Wide(value)
        is_exact = kind in _EXACT or (
            kind != "exp" and (args[0].value == 0) | (args[-1].value == 0)
        )
        if (plain | ((size == 0) & is_exact)).all():
            return _Wide(value)
    if (extreme := _in_logarithms(kind, args, value)) is None:
        return _Wide(value)
    sign, log = extreme
    if kind in ("+", "-"):  # The plain sum keeps more digits of a difference.
        sign, log = np.where(plain, np.sign(value), sign), np.where(plain, np.log(size), log)
    return _Wide(np.where(plain, value, sign * np.exp(log)), (sign, log))


def _in_logarithms(kind: str, args: list[_Wide], value: Any) -> tuple[Any, Any] | None:
    (sign, log), (other_sign, other_log) = args[0].parts, args[-1].parts
    first, last = args[0].value, args[-1].value
    match kind:
        case "+" | "-":
            return _sum([(sign, log), (other_sign if kind == "+" else -other_sign, other_log)])
        case "*" | "/":
            zero = (log == -np.inf) | ((other_log == -np.inf) & (kind == "*"))
            total = log + (other_log if kind == "*" else -other_log)
            signs = sign * np.where(other_sign == 0, 1.0, other_sign)
            return np.where(zero, 0.0, signs), np.where(zero, -np.inf, total)
        case "^" | "sqrt":
            power = 0.5 if kind == "sqrt" else last
            signs = np.where(sign == 0, power <= 0, np.power(sign, power))
            return signs, np.where(power == 0, 0.0, power * log) + 0 * signs
        case "neg" | "abs":
            return -sign if kind == "neg" else np.abs(sign), log
        case "exp":
            return np.ones_like(first), first
        case "cosh" | "sech":
            size = np.logaddexp(first, -first) - math.log(2)
            return np.ones_like(first), size if kind == "cosh" else -size
        case "min" | "max":
            gap = _sum([(sign, log), (-other_sign, other_log)])[0]
            keep = gap <= 0 if kind == "min" else gap >= 0
            logs = np.where(np.isnan(value), np.nan, np.where(keep, log, other_log))
            return np.where(keep, sign, other_sign), logs
        case _ if kind in _LIKE_ARGUMENT:
            large = {"sinh": np.abs(first) - math.log(2), "expm1": first, "log1p": np.log(log)}
            logs = np.where(np.isinf(value), large.get(kind, np.nan), np.log(np.abs(value)))
            tiny = log < -math.log(_PLAIN)
            return np.where(tiny, sign, np.sign(value)), np.where(tiny, log, logs)
    return None


def _sum(terms: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    top = np.max(np.broadcast_arrays(*(log for _, log in terms)), axis=0)
    total = sum(sign * np.exp(np.where(log == top, 0.0, log - top)) for sign, log in terms)
    return np.sign(total), top + np.log(np.abs(total))


def _summands(expr: Expr, weight: float) -> list[tuple[float, Expr]]:
    """A sum, multiplied out as far as numbers are the factors."""
    found, pending = [], [(weight, expr)]
    while pending:
        weight, part = pending.pop()
        match part.kind, part.args:
            case "+" | "-", (a, b):
                pending += [(weight, a), (weight if part.kind == "+" else -weight, b)]
            case "neg", (a,):
                pending.append((-weight, a))
            case "*", (a, b) if "number" in (a.kind, b.kind):
                pending.append((weight * (a.value + b.value), b if a.kind == "number" else a))
            case "/", (a, b) if b.value:
                pending.append((weight / b.value, a))
            case _:
                found.append((weight, part))
    return found


def _below_erf(size: Any) -> Any:
    from scipy.special import log_ndtr  # Slow to import, and few models use it.

    return log_ndtr(-math.sqrt(2) * size) + math.log(2)


_LEVELS: dict[str, tuple[float, Callable[[Any], Any]]] = {
    "tanh": (1.0, lambda size: math.log(2) - np.logaddexp(0, 2 * size)),
    "erf": (1.0, _below_erf),
    "atan": (math.pi / 2, lambda size: np.log(np.arctan2(1, size))),
}
"""The level that each tends to, and the logarithm of how far below that it still is."""


def _levelled(terms: list[tuple[float, Expr]], found: dict[Expr, _Wide]) -> _Wide:
    """A sum such as 1 - tanh(z), in which the levels cancel first and leave the tail."""
    level: Any = 0.0
    rest = []
    for weight, term in terms:
        if term.kind == "number":
            level = level + weight * term.value
            continue
        if term.kind in _LEVELS:
            limit, below = _LEVELS[term.kind]
            side = np.copysign(1.0, argument := found[term.operand].value)
            level, (sign, log) = level + weight * limit * side, (-side, below(np.abs(argument)))
        else:
            sign, log = found[term].parts
        rest.append((sign * np.sign(weight), log + np.log(abs(weight))))
    sign, log = _sum([_Wide(level).parts, *rest])
    return _Wide(sign * np.exp(log), (sign, log))
