"""Reading the past, through lagged values and auxiliary variables.

The integral of u over a window is a running total less its own past value. Unlike
r' = u - delay(u), that forgets each error once it has left the window. A chain of n stages with a
mean passage time T is z_k' = (n/T)*(z_(k-1) - z_k), with z_0 = u: the linear chain trick
(Hurtado and Kirosingh 2019, J. Math. Biol. 79). Any other distribution is fitted with `modes`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, count, islice

import numpy as np

from solver.model.expression import (
    ZERO,
    Expr,
    T,
    node,
    number,
    parameter,
    rewrite,
    variable,
)
from solver.model.operators import distribution_of, is_memory
from solver.simulate.discretize.modes import Modes, rates_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
"""For a brief window. The rule is exact for degree 5, which is that of the best stepper."""


@dataclass(frozen=True)
class Durations:
    """What of the values of durations and counts shapes the equations."""

    absent: frozenset[Expr] = frozenset()
    """Durations that are zero."""
    brief: frozenset[Expr] = frozenset()
    """Windows so short that three points of them suffice."""
    stages: tuple[tuple[Expr, int], ...] = ()
    """The value of each count of stages."""
    fitted: tuple[tuple[Expr, tuple[int, ...], float], ...] = ()
    """For each `law_of` a use that has modes: the states in each section, and their lag."""


def law_of(use: Expr) -> Expr:
    """Its distribution, whatever its operand."""
    return node(use.kind, ZERO, *use.args[1:])


def mode_numbers(index: int, modes: Modes) -> dict[Expr, float]:
    """The values of the parameters that the fitted law of this index adds."""
    values = [*chain(*modes.sections), *modes.weights]
    return {_mode_number(index, n): value for n, value in enumerate(values)}


def _mode_number(index: int, position: int) -> Expr:
    return parameter(f"#mode:{index}:{position}")


@dataclass(frozen=True)
class Auxiliary:
    """An auxiliary variable: the running total of `operand`, a stage of a chain, or a mode."""

    name: str
    operand: Expr
    rate: Expr
    label: str
    """What messages call the operator that it serves."""
    stage: int = 0
    """From 1 in a chain or among modes, and 0 for a running total."""
    turnover: Expr = ZERO
    """The rate at which a stage empties."""
    law: Expr | None = None
    """That whose modes it is one of."""


def _lagged(name: str, lag: Expr) -> Expr:
    return node("lagged", lag, name=name)


def earlier(expr: Expr, lag: Expr) -> Expr:
    def shift(part: Expr) -> Expr:
        if part.kind == "variable":
            return _lagged(part.name, lag)
        if part.kind == "lagged":
            return _lagged(part.name, part.operand + lag)
        return T - lag if part is T else part

    return rewrite([expr], shift)[0]


@dataclass
class MemoryLowering:
    """The `Past` through which each distribution of delays is simulated."""

    durations: Durations
    auxiliaries: list[Auxiliary] = field(default_factory=list)
    windows: list[Expr] = field(default_factory=list)
    """The lengths of those that are running totals."""
    _totals: dict[Expr, Expr] = field(default_factory=dict)

    def lower(self, exprs: Sequence[Expr]) -> tuple[Expr, ...]:
        return rewrite(exprs, self._lower)

    def lagged(self, use: Expr, lag: Expr) -> Expr:
        return earlier(use.operand, lag)

    def integral(self, use: Expr, length: Expr) -> Expr:
        operand = use.operand
        if length in self.durations.brief:
            parts = (
                number(weight / 2) * earlier(operand, number((1 + place) / 2) * length)
                for place, weight in zip(_NODES, _WEIGHTS, strict=True)
            )
            return length * sum(parts, ZERO)
        if operand not in self._totals:
            self._totals[operand] = total = self._next_variable()
            label = distribution_of(use).label
            self.auxiliaries.append(Auxiliary(total.name, operand, operand, label))
        self.windows.append(length)
        return self._totals[operand] - earlier(self._totals[operand], length)

    def chain(self, use: Expr, mean: Expr, stages: Expr) -> Expr:
        length, label = dict(self.durations.stages)[stages], distribution_of(use).label
        turnover, feed = number(length) / mean, use.operand
        for stage in range(1, length + 1):
            this = self._next_variable()
            rate = turnover * (feed - this)
            self.auxiliaries.append(Auxiliary(this.name, use.operand, rate, label, stage, turnover))
            feed = this
        return feed

    def _lower(self, expr: Expr) -> Expr:
        if not is_memory(expr):
            return expr
        if expr.args[1] in self.durations.absent:
            return distribution_of(expr).without_extent(expr)
        for index, (law, sizes, lag) in enumerate(self.durations.fitted):
            if law is law_of(expr):
                return self._by_modes(expr, index, sizes, lag)
        return distribution_of(expr).simulated(expr, self)

    def _by_modes(self, use: Expr, index: int, sizes: Sequence[int], lag: float) -> Expr:
        numbers = (_mode_number(index, position) for position in count())
        sections, label = [tuple(islice(numbers, n)) for n in sizes], distribution_of(use).label
        feed = earlier(use.operand, number(lag) * use.args[1]) if lag else use.operand
        states = [variable(f"#{len(self.auxiliaries) + n}") for n in range(sum(sizes))]
        for n, (state, rate) in enumerate(
            zip(states, rates_of(sections, states, feed), strict=True)
        ):
            self.auxiliaries.append(
                Auxiliary(state.name, feed, rate, label, n + 1, law=law_of(use))
            )
        return sum((next(numbers) * (state - feed) for state in states), feed)

    def _next_variable(self) -> Expr:
        return variable(f"#{len(self.auxiliaries)}")
