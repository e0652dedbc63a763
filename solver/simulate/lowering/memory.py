"""Delays, windows and Erlang delays, as extra variables and recalls of the past.

A window is a running total less its own past value. Unlike r' = u - delay(u), that forgets each
error once it has left the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from solver.model.expression import (
    MEMORY_OPERATORS,
    ZERO,
    Expr,
    T,
    node,
    number,
    rewrite,
    variable,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True)
class Extents:
    """What of the parameters' values shapes the equations."""

    absent: frozenset[Expr] = frozenset()
    """Durations that are zero."""
    brief: frozenset[Expr] = frozenset()
    """Windows so short that three points of them suffice."""
    stages: tuple[tuple[Expr, int], ...] = ()
    """The value of each Erlang count."""


@dataclass(frozen=True)
class Accumulator:
    """An extra variable: the running total of `operand`, or a stage of an Erlang delay."""

    name: str
    operand: Expr
    rate: Expr
    stage: int = 0
    """From 1 in an Erlang chain, and 0 for a running total."""
    turnover: Expr = ZERO
    """The rate at which an Erlang stage empties."""


def recalled(name: str, lag: Expr) -> Expr:
    return node("recall", lag, name=name)


def earlier(expr: Expr, lag: Expr) -> Expr:
    def shift(part: Expr) -> Expr:
        if part.kind == "variable":
            return recalled(part.name, lag)
        if part.kind == "recall":
            return recalled(part.name, part.operand + lag)
        return T - lag if part is T else part

    return rewrite([expr], shift)[0]


@dataclass
class Memory:
    extents: Extents
    accumulators: list[Accumulator] = field(default_factory=list)
    windows: list[Expr] = field(default_factory=list)
    """The lengths of those that are running totals."""
    _totals: dict[Expr, Expr] = field(default_factory=dict)

    def lower(self, exprs: Sequence[Expr]) -> tuple[Expr, ...]:
        return rewrite(exprs, self._lower)

    def _lower(self, expr: Expr) -> Expr:
        if expr.kind not in MEMORY_OPERATORS:
            return expr
        operand, duration = expr.args[:2]
        if duration in self.extents.absent:
            return ZERO if expr.kind == "window" else operand
        if expr.kind == "delay":
            return earlier(operand, duration)
        if expr.kind == "erlang":
            return self._chain(operand, duration, dict(self.extents.stages)[expr.args[2]])
        if duration in self.extents.brief:
            parts = (
                number(weight / 2) * earlier(operand, number((1 + place) / 2) * duration)
                for place, weight in zip(_NODES, _WEIGHTS, strict=True)
            )
            return duration * sum(parts, ZERO)
        if operand not in self._totals:
            self._totals[operand] = total = self._next_variable()
            self.accumulators.append(Accumulator(total.name, operand, operand))
        self.windows.append(duration)
        return self._totals[operand] - earlier(self._totals[operand], duration)

    def _chain(self, operand: Expr, mean: Expr, stages: int) -> Expr:
        turnover, feed = number(stages) / mean, operand
        for stage in range(1, stages + 1):
            this = self._next_variable()
            rate = turnover * (feed - this)
            self.accumulators.append(Accumulator(this.name, operand, rate, stage, turnover))
            feed = this
        return feed

    def _next_variable(self) -> Expr:
        return variable(f"#{len(self.accumulators)}")
