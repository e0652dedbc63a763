"""The time before t = 0: what delays will read, and where auxiliary variables start.

A running total starts as minus the integral of what feeds it up to t = 0. Stage k of a chain with
turnover r starts as the integral over ages a of r*(r*a)^(k - 1)*exp(-r*a)/(k - 1)! times its feed.
Modes start likewise, from their response to an impulse.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre, polynomial

from solver.arrays import Reals
from solver.errors import SolverError
from solver.heartbeat import heartbeat
from solver.model.expression import Expr, walk
from solver.simulate.discretize.discretization import Discretization
from solver.simulate.discretize.memory import Auxiliary
from solver.simulate.discretize.modes import response
from solver.simulate.discretize.regular import UNDEFINED
from solver.simulate.engine.arena import Arena
from solver.simulate.steppers.contract import DEGREE, END, ERROR

# Lobatto's points on [0, 1], with the ends just inside, so that a jump on one is not seen.
_NODES = (1 + np.array([-1 + 1e-11, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1 - 1e-11])) / 2
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * _NODES - 1, DEGREE))
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))
_LEGENDRE_TO_POWERS = _TO_POWERS @ legendre.legvander(2 * _NODES - 1, DEGREE)
_FIRST_SEGMENTS = 8
"""Forty points in all, so that a short bump in the history is seen before any halving."""
_SHORTEST = 1e-10
"""Of the span: a jump is cornered this closely."""

Segment = tuple[float, float, Reals]
"""Its start and length, and coefficients indexed [stored variable, power, cell]."""


class InitialPast:
    """Values are whole arrays, with their padding."""

    def __init__(
        self, system: Discretization, initial: list[Reals], arena: Arena, feeds: int
    ) -> None:
        """`feeds` is the address of the pipeline for `plan.feeds`."""
        self.system, self.plan, self.layout = system, system.plan, system.layout
        self.tolerance, self.steady = system.settings.step_tolerance, system.has_steady_past
        self._initial, self._arena, self._feeds = initial, arena, feeds
        self._extras = {extra.name: extra for extra in self.plan.auxiliaries}
        walls = walk(self.plan.feeds.boundary_values if self.plan.feeds else ())
        self._at_walls = [part for part in walls if part.name in self.plan.scheme.variables]
        self._recent_modes: dict[tuple[Expr, Expr, float], Reals] = {}
        self._counted = np.zeros(self.layout.stride, bool)
        self.layout.inner(self._counted)[...] = self.layout.inside

    def value(self, name: str, t: float) -> Reals:
        if name not in self._extras:
            return self._history(self.plan.names.index(name), t)
        extra = self._extras[name]
        if self.steady:
            return self._feed(extra, 0.0) * (1 if extra.stage else t)
        if not extra.stage:
            return -self._integral(lambda s: self._feed(extra, s), t, 0)
        if extra.law:
            return np.asarray(self._modes(extra.law, extra.operand, t)[extra.stage - 1])
        turnover, stage = self.system.number(extra.turnover), extra.stage

        def weighted(age: float) -> Reals:
            density = math.exp((stage - 1) * math.log(age) - age - math.lgamma(stage))
            return density * self._feed(extra, t - age / turnover)

        # The gamma density has its mean and variance at `stage`, and is round-off beyond this.
        return self._integral(weighted, 0, stage + 12 * math.sqrt(stage) + 30)

    def _modes(self, law: Expr, feed: Expr, t: float) -> Reals:
        """Each is asked for in turn, at the nodes of a segment, and all are found together."""
        if (key := (law, feed, t)) not in self._recent_modes:
            found, recent = self._all_modes(*key), list(self._recent_modes.items())
            self._recent_modes = dict([*recent[-len(_NODES) :], (key, found)])
        return self._recent_modes[key]

    def _all_modes(self, law: Expr, feed: Expr, t: float) -> Reals:
        """Those that share this feed, indexed [mode, cell]."""
        modes, decays = self.system.modes(law), -self.system.modes(law).poles.real
        extra = next(one for one in self._extras.values() if one.operand is feed)

        def weighted(log_age: float) -> Reals:
            age = math.exp(log_age)
            return np.outer(age * response(modes, age), self._feed(extra, t - age))

        # Sooner than this nothing has come in, and later all has decayed to round-off.
        ages = 1e-3 * self.tolerance / decays.max(), 40 / decays.min()
        return self._integral(weighted, *np.log(ages))

    def segments(self, span: float) -> Iterator[Segment]:
        """From t = 0 backward, halved until each polynomial meets the tolerance."""
        names = self.plan.stored
        summed = np.array([name in self._extras and not self._extras[name].stage for name in names])
        count = 1 if self.steady else _FIRST_SEGMENTS
        pending = [(-span * (count - n) / count, span / count) for n in range(count)]
        totals, scales = np.zeros((len(names), self.layout.stride)), np.zeros(len(names))
        while pending:
            start, length = pending.pop()
            shapes = self._shapes(start, length)
            sizes = abs(shapes[..., self._counted]).max(axis=-1)
            scales = np.maximum(scales, sizes[:, 0])
            # The last term is the error of leaving it out; keeping it does far better.
            if (sizes[:, -1] > 10 * self.tolerance * scales).any() and length > _SHORTEST * span:
                pending += [(start, length / 2), (start + length / 2, length / 2)]
                continue
            powers = _LEGENDRE_TO_POWERS @ shapes
            cubic = _LEGENDRE_TO_POWERS[:-1, :-1] @ shapes[summed, :-1]
            totals[summed] -= length * shapes[summed, 0]
            powers[summed, 0] = totals[summed]
            powers[summed, 1:] = cubic * length / np.arange(1, DEGREE + 1)[:, np.newaxis]
            yield start, length, powers

    def _shapes(self, start: float, length: float) -> Reals:
        """Legendre coefficients of each stored variable or, for a running total, of its rate."""
        found = np.zeros((len(self.plan.stored), DEGREE + 1, self.layout.stride))
        for shape, name in zip(found, self.plan.stored, strict=True):
            extra = self._extras.get(name)
            values = [
                self._feed(extra, t) if extra and not extra.stage else self.value(name, t)
                for t in start + length * _NODES[: 1 if self.steady else None]
            ]
            if not self.steady:
                shape[...] = _TO_LEGENDRE @ (np.array(values) - values[0])
            shape[0] += values[0]
        return found

    def _history(self, index: int, t: float) -> Reals:
        heartbeat()
        given, found = self.system.history(index, t), np.zeros(self.layout.stride)
        values = self._initial[index] if given is None else given
        self.layout.padded(found)[...] = self.layout.extend(values)
        return found

    def _feed(self, extra: Auxiliary, t: float) -> Reals:
        arena, plan = self._arena, self.plan
        assert plan.feeds is not None
        given = {
            part: self.value(part.name, t - sum(self.system.number(lag, t) for lag in part.args))
            for part in walk([extra.operand, *self._at_walls])
            if part.kind in ("variable", "lagged")
        }
        for part, values in given.items():
            arena.array(plan.slots[part], ERROR)[...] = values
        arena.evaluate(self._feeds, ERROR, END, t)
        found = arena.register(END)[plan.feeds.results.index(extra.operand)]
        if not (abs(found[self._counted]) < UNDEFINED).all():
            raise SolverError(self._not_finite(extra, t))
        # Masked ground and the padding may hold anything.
        return np.asarray(np.nan_to_num(found, nan=0.0, posinf=0.0, neginf=0.0))

    def _not_finite(self, extra: Auxiliary, t: float) -> str:
        used = {part.name for part in walk([extra.operand])}
        names = ", ".join(name for name in self.plan.scheme.variables if name in used)
        return (
            f"What {'an' if extra.label[0] in 'AEIOU' else 'a'} {extra.label} takes in from the "
            f"history{f' of {names}' * bool(names)} is not a finite number at "
            f"t = {self.system.t_start + t:.6g}, as "
            "in a division by zero or the logarithm of zero. Give a history for which it is."
        )

    def _integral(self, function: Callable[[float], Reals], lower: float, upper: float) -> Reals:
        from scipy.integrate import quad_vec  # Slow to import, and seldom needed.

        def size(values: Reals) -> float:
            return float(abs(values[..., self._counted]).max())

        if lower == upper:
            return np.zeros(self.layout.stride)
        points = np.linspace(lower, upper, 5)[1:-1]
        found = quad_vec(function, lower, upper, 0, self.tolerance, size, limit=200, points=points)
        return np.asarray(found[0])
