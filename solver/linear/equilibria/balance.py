"""Each uniform equation as gains less losses, both positive.

Their ratio says how far a state is from steady in a way that no choice of units changes.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from solver.arrays import Parameters, Reals
from solver.heartbeat import heartbeat
from solver.linear.characteristic.uniform import (
    StateFunction,
    require_homogeneous,
    uniform,
    uniform_rates,
)
from solver.model.calculus import derivative, gather_delays
from solver.model.expression import (
    ONE,
    ZERO,
    Expr,
    node,
    number,
    parameter,
    substitute,
    variable,
    walk,
)
from solver.model.model import Model

_Sides = tuple[Expr, Expr]
# Gains and losses within this share of their sum are equal: a hundred times the search's miss.
STEADY = 1e-9


class Balance:
    """Gains and losses of some operator-free expressions, on non-negative states."""

    def __init__(self, model: Model, expressions: Sequence[Expr]) -> None:
        self._model = model
        gains, losses = zip(*_sides(expressions), strict=True)
        self._sides = [*gains, *losses]
        self._values = StateFunction(model, self._sides)

    def __call__(self, state: Reals, parameters: Parameters) -> Reals:
        """Axes: gains or losses, expression, then any further axes of `state`."""
        values = self._values(state, parameters)
        if state.ndim == 1 and not np.isfinite(values).all():
            values = self._values.from_above(state, parameters)
        return values.reshape(2, -1, *state.shape[1:])

    def with_slopes(self, states: Reals, parameters: Parameters) -> tuple[Reals, Reals]:
        """Also the derivatives, with the axes: variable, gains or losses, expression, state."""
        values = self._slopes(states, parameters).reshape(len(states) + 1, 2, -1, states.shape[1])
        return values[0], values[1:]

    @cached_property
    def _slopes(self) -> StateFunction:
        outputs = list(self._sides)
        contents = [set(walk([side])) for side in self._sides]
        for leaf in map(variable, self._model.variables):
            for side, parts in zip(self._sides, contents, strict=True):
                heartbeat()
                outputs.append(derivative(side, leaf) if leaf in parts else ZERO)
        return StateFunction(self._model, outputs)


@lru_cache(maxsize=256)
def equation_balance(model: Model) -> Balance:
    require_homogeneous(model)
    return Balance(model, uniform(model.equations))


@lru_cache(maxsize=256)
def stock_balance(model: Model) -> Balance:
    """Each variable, plus all that has set out for it and is still held up by a delay.

    With R' = gamma*I - gamma*delay(I, omega) that is R - gamma*omega*I, which never changes.
    """
    age = parameter("mean lag")  # No user's name holds a space.
    aged = uniform(gather_delays(model.equations), age)
    in_transit = substitute([derivative(equation, age) for equation in aged], {age: ZERO})
    pairs = zip(model.variables, in_transit, strict=True)
    return Balance(model, [variable(name) + extra for name, extra in pairs])


def stocks(model: Model, parameters: Parameters, states: Reals) -> Reals:
    """The values of `stock_balance`, with the shape of `states`."""
    gains, losses = stock_balance(model)(states, parameters)
    return np.asarray(gains - losses)


@np.errstate(all="ignore")
def is_steady(
    model: Model, parameters: Parameters, state: Reals, tolerance: float = STEADY
) -> bool:
    """By the equations as they were typed, relative to the size of their terms."""
    rates = uniform_rates(model)(state, parameters)
    if not np.isfinite(rates).all():
        rates = uniform_rates(model).from_above(state, parameters)
    scale = turnover(model, parameters, state)
    return bool(np.isfinite(scale).all() and (np.abs(rates) <= tolerance * scale).all())


def turnover(model: Model, parameters: Parameters, state: Reals) -> Reals:
    """The size of all the terms of each equation together, at a state of any signs."""
    return np.asarray(equation_balance(model)(np.abs(state), parameters).sum(axis=0))


def _sides(roots: Sequence[Expr]) -> list[_Sides]:
    sides: dict[Expr, _Sides] = {}
    varying: set[Expr] = set()
    for part in walk(roots):
        if part.kind == "variable" or not varying.isdisjoint(part.args):
            varying.add(part)
        if part in varying or part.kind in ("*", "neg"):
            sides[part] = _combine(part, [sides[arg] for arg in part.args])
        else:
            sides[part] = _by_sign(part)
    return [sides[root] for root in roots]


def _combine(part: Expr, args: list[_Sides]) -> _Sides:
    match part.kind, args:
        case "variable" | "exp" | "sqrt", _:
            return part, ZERO
        case "neg", [(gain, loss)]:
            return loss, gain
        case "+", [(a, b), (c, d)]:
            return a + c, b + d
        case "-", [(a, b), (c, d)]:
            return a + d, b + c
        case "*", [(a, b), (c, d)]:
            return a * c + b * d, a * d + b * c
        case "/", [(a, b), (_, d)]:
            up, down = _by_sign(number(1) / part.args[1])
            if d is ZERO:
                return a / part.args[1], b / part.args[1]
            return a * up + b * down, a * down + b * up
        case "^", [(_, b), _] if b is ZERO:
            return part, ZERO
    offset = _common_offset(part, args)
    gain, loss = _by_sign(part)
    return gain + offset, loss + offset


def _common_offset(part: Expr, args: list[_Sides]) -> Expr:
    """Added to both sides of a function that can pass through zero, to keep their ratio finite."""
    overlap = ZERO
    for gain, loss in args[: 1 if part.kind == "^" else None]:
        overlap = overlap + (ZERO if ZERO in (gain, loss) else node("min", gain, loss))
    match part.kind:
        case "log" | "log10":
            return ZERO if _exceeds_one(part, args) else ONE
        case "sin" | "cos" | "tan":
            return node("min", ONE, args[0][0] + args[0][1])
        case "tanh" | "atan" | "erf" | "sinh" | "asin" | "expm1" | "log1p":
            return overlap if overlap is ZERO else node("min", ONE, overlap)
        case "min" | "max" | "abs":
            return overlap
        case "^" if part.args[1].kind == "number" and part.args[1].value > 0:
            return overlap if overlap is ZERO else overlap ** part.args[1]
    return ZERO


def _exceeds_one(logarithm: Expr, args: list[_Sides]) -> bool:
    return logarithm.operand.kind == "+" and ONE in logarithm.operand.args and args[0][1] is ZERO


def _by_sign(part: Expr) -> _Sides:
    if part.kind == "number":
        return (part, ZERO) if part.value >= 0 else (ZERO, -part)
    return node("max", part, ZERO), node("max", -part, ZERO)
