"""Following a steady state as one parameter changes, by pseudo-arclength continuation.

A point is the state with the parameter's value appended. Each step goes along the last chord, and
Newton's method returns to the branch across it, so that folds are passed like any other point.

The corrector solves F(x) = 0 with chord . (x - guess) = 0. This is the secant predictor with the
pseudo-arclength corrector of BifurcationKit's docs, "Predictors - Correctors".
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from solver.arrays import Flags, Parameters, Reals
from solver.heartbeat import heartbeat
from solver.linear.characteristic.uniform import uniform_rates
from solver.linear.equilibria.balance import stocks, turnover
from solver.linear.equilibria.conservation import conservation_laws, sample_states
from solver.linear.equilibria.disease_free import infected_flags
from solver.linear.equilibria.states import signed_variables
from solver.model.formulas import with_value
from solver.model.model import Model

# Strides are relative changes. The longest passes an S-shaped branch only if that is very narrow.
_LONGEST_STRIDE, _SHORTEST_STRIDE = 0.08, 1e-8
# At the longest stride, enough for a variable to cross `_REACH` four times.
_MOST_POINTS = 1500
# A variable that has shrunk or grown by this factor is on its way to zero or to infinity.
_REACH = 1e12
# Central differences over this relative step are good to about ten digits.
_DIFFERENCE_STEP = 1e-5
# Newton's method needs a few steps from a good guess. After these, a shorter stride is cheaper.
_CORRECTIONS = 12
# The Jacobian is good to ten digits, so a smaller singular value is taken for zero.
_RANK_FLOOR = 1e-10
# As a share of the stride. A long way from the prediction may be another branch.
_FARTHEST_CORRECTION = 0.15
# A state this close to the branch, relative to its size, is on it and is not followed again.
_ON_BRANCH = 1e-5
# A step passes the start if the way through that is at most this many times as long.
_CLOSING = 1.02


class _LostError(Exception):
    """Newton's method did not return to the branch."""


@dataclass(frozen=True)
class Segment:
    """A part of a branch between folds, along which the parameter rises."""

    branch: "SteadyBranch"
    points: Reals

    @property
    def span(self) -> tuple[float, float]:
        return float(self.points[0, -1]), float(self.points[-1, -1])

    def state_at(self, value: float) -> Reals | None:
        if not self.span[0] <= value <= self.span[1]:
            return None
        after = max(int(np.searchsorted(self.points[:, -1], value)), 1)
        return self.branch.state_between(self.points[after - 1], self.points[after], value)


class SteadyBranch:
    """Through `state` at the parameters' own value of `name`, as far as the ends of `span`.

    Conserved totals keep their values, and so do classes that nothing would fill.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        model: Model,
        parameters: Parameters,
        name: str,
        state: Reals,
        span: tuple[float, float],
    ) -> None:
        self._model, self._parameters, self._name = model, parameters, name
        self._start = start = np.append(state, parameters[name])
        self._span = min(span[0], start[-1]), max(span[1], start[-1])
        self._width = span[1] - span[0]
        self._free = self._fillable(state != 0)
        self._moving = np.append(self._free, True)
        self._signed = self._can_be_negative(state)
        self._sizes = np.where(state == 0, np.abs(state).max() or 1.0, np.abs(state))
        self._has_totals = len(self._laws(parameters)) > 0
        self._stocks = stocks(model, parameters, state[:, None])
        self.lost: list[float] = []
        """The values at which the branch goes on, but could not be followed."""
        points, is_closed = self._walk(1.0)
        if not is_closed:
            points = self._walk(-1.0)[0][:0:-1] + points
        self.folds: list[Reals] = []
        self.segments = self._split(points)
        """The one that holds the start comes first."""

    def holds(self, state: Reals, value: float) -> bool:
        found = (segment.state_at(value) for segment in self.segments)
        scale = self._scale(np.append(state, value))[:-1]
        return any(
            one is not None and (np.abs(one - state) < _ON_BRANCH * scale).all() for one in found
        )

    @np.errstate(all="ignore")
    def state_between(self, one: Reals, other: Reals, value: float) -> Reals | None:
        def miss(share: float) -> float:
            return float(self._between(one, other, share)[-1] - value)

        chord = (other - one) / self._scale(one)
        try:
            if abs(chord[-1]) > 0.2 * np.linalg.norm(chord):
                guess = one + (value - one[-1]) / (other[-1] - one[-1]) * (other - one)
            else:  # Near a fold, a guess on the chord could lead to the state on its other side.
                guess = self._between(one, other, brentq(miss, 0, 1, xtol=1e-9))
            return self._corrected(np.append(guess[:-1], value), None)[:-1]
        except _LostError:
            return None

    def _at(self, value: float) -> Parameters:
        return with_value(self._model.formulas, self._parameters, self._name, float(value))

    def _fillable(self, present: Flags) -> Flags:
        samples, rates = sample_states(len(present)), uniform_rates(self._model)
        values = np.linspace(*self._span, 5)[1:-1]
        while True:
            found = np.hstack([rates(samples * present[:, None], self._at(v)) for v in values])
            grown: Flags = present | (np.abs(found) > 0).any(axis=1)
            if (grown == present).all():
                return grown
            present = grown

    def _can_be_negative(self, state: Reals) -> Flags:
        ends = [signed_variables(self._model, self._at(value)) for value in self._span]
        return np.asarray((np.any(ends, axis=0) & ~infected_flags(self._model)) | (state <= 0))

    def _laws(self, parameters: Parameters) -> Reals:
        return conservation_laws(self._model, parameters, among=self._free, empty=~self._free)

    def _scale(self, point: Reals) -> Reals:
        """What a change in each coordinate is relative to."""
        floors = np.where(self._signed, self._sizes, 0.0)
        low, high = self._span
        outside = max(abs(point[-1] - self._start[-1]) / 10, self._width)
        step = min(abs(point[-1]), outside) if low * high > 0 else outside
        return np.append(np.maximum(np.abs(point[:-1]), floors), step)

    def _misses(self, states: Reals, value: float, scale: Reals) -> Reals:
        """The rates of each column, and how far its totals are from those at the start."""
        parameters = self._at(value)
        rates = (uniform_rates(self._model)(states, parameters) / scale[:, None])[self._free]
        if not self._has_totals:
            return rates
        laws = self._laws(parameters) * self._sizes
        gaps = (stocks(self._model, parameters, states) - self._stocks) / self._sizes[:, None]
        return np.vstack([rates, np.linalg.pinv(laws) @ laws @ gaps])

    def _linearised(self, point: Reals, scale: Reals) -> tuple[Reals, Reals]:
        """The misses, and their Jacobian by the scaled coordinates that move."""
        heartbeat()
        state, value = point[:-1, None], point[-1]
        sizes = turnover(self._model, self._at(value), scale[:-1] * self._free)
        sizes = np.where(sizes > 0, sizes, 1.0)
        nudges = _DIFFERENCE_STEP * np.diag(scale[:-1])[:, self._free]
        misses = self._misses(np.hstack([state, state + nudges, state - nudges]), value, sizes)
        above, below = (
            self._misses(state, value + s * _DIFFERENCE_STEP * scale[-1], sizes) for s in (1, -1)
        )
        up, down = np.split(misses[:, 1:], 2, axis=1)
        jacobian = np.hstack([up - down, above - below]) / (2 * _DIFFERENCE_STEP)
        if not np.isfinite(jacobian).all() or not np.isfinite(misses).all():
            raise _LostError
        return misses[:, 0], jacobian

    def _corrected(self, guess: Reals, chord: Reals | None) -> Reals:
        """The point of the branch across the chord from `guess`; without one, at the same value."""
        point, scale = guess.copy(), self._scale(guess)
        normal = np.eye(len(guess))[-1] if chord is None else chord / scale
        normal = normal[self._moving] / np.linalg.norm(normal)
        for _ in range(_CORRECTIONS):
            misses, jacobian = self._linearised(point, scale)
            if np.abs(misses).max(initial=0.0) < 1e-15:
                return point
            step = np.linalg.lstsq(
                np.vstack([jacobian, normal]), np.append(-misses, 0), _RANK_FLOOR
            )[0]
            point[self._moving] += step * scale[self._moving]
            point[-1] = guess[-1] if chord is None else point[-1]
            if np.abs(step).max() < 1e-9 and np.abs(misses).max() < 1e-8:
                return point
        raise _LostError

    def _between(self, one: Reals, other: Reals, share: float) -> Reals:
        if share in (0, 1):
            return other if share else one
        return self._corrected(one + share * (other - one), other - one)

    def _walk(self, sign: float) -> tuple[list[Reals], bool]:
        """The points one way from the start, and whether they came full circle."""
        points, stride = [self._start], _LONGEST_STRIDE / 8
        if self._start[-1] == self._span[sign > 0]:
            return points, False
        chord = sign * self._tangent()
        while len(points) < _MOST_POINTS and stride > _SHORTEST_STRIDE:
            if (point := self._advanced(points[-1], chord, stride)) is None:
                stride /= 3
                continue
            chord, stride = point - points[-1], min(1.5 * stride, _LONGEST_STRIDE)
            if len(points) > 5 and self._passes_start(points[-1], point):
                return [*points, self._start], True
            points.append(point)
            state = np.abs(point[:-1][self._free]) / self._sizes[self._free]
            vanishes = (state < 1 / _REACH)[~self._signed[self._free]].any()
            if point[-1] in self._span or vanishes or (state > _REACH).any():
                return points, False
        # Equations often have no value at an end of the range, such as a rate of zero.
        if np.abs(np.subtract(self._span, points[-1][-1])).min() > 1e-4 * self._width:
            self.lost.append(float(points[-1][-1]))
        return points, False

    def _tangent(self) -> Reals:
        scale, tangent = self._scale(self._start), np.zeros(len(self._start))
        tangent[-1] = 1.0
        try:
            jacobian = self._linearised(self._start, scale)[1]
        except _LostError:
            return tangent
        tangent[:-1][self._free] = np.linalg.lstsq(jacobian[:, :-1], -jacobian[:, -1], _RANK_FLOOR)[
            0
        ]
        return tangent * scale

    def _advanced(self, last: Reals, chord: Reals, stride: float) -> Reals | None:
        scale = self._scale(last)
        guess = last + stride * chord / np.linalg.norm(chord / scale)
        end = float(np.clip(guess[-1], *self._span))
        try:
            if end != guess[-1]:
                guess = last + (end - last[-1]) / chord[-1] * chord
                point = self._corrected(np.append(guess[:-1], end), None)
            else:
                point = self._corrected(guess, chord)
        except _LostError:
            return None
        is_near = np.linalg.norm((point - guess) / scale) < _FARTHEST_CORRECTION * stride
        return point if is_near and self._span[0] <= point[-1] <= self._span[1] else None

    def _passes_start(self, one: Reals, other: Reals) -> bool:
        before, after = ((point - self._start) / self._scale(self._start) for point in (one, other))
        detour = np.linalg.norm(before) + np.linalg.norm(after)
        return bool(detour < _CLOSING * np.linalg.norm(after - before))

    def _split(self, points: list[Reals]) -> list[Segment]:
        rises = np.diff([point[-1] for point in points]) > 0
        turns = (1 + np.flatnonzero(rises[1:] != rises[:-1])).tolist()
        parts = [points[a : b + 1] for a, b in pairwise([0, *turns, len(points) - 1])]
        for (before, after), turn in zip(pairwise(parts), turns, strict=True):
            fold, is_early = self._fold(*points[turn - 1 : turn + 2])
            before[-1:] = [fold] if is_early else [points[turn], fold]
            after[:1] = [fold, points[turn]] if is_early else [fold]
            self.folds.append(fold)
        parts.sort(key=lambda part: not any(point is self._start for point in part))
        ordered = (np.array(sorted(part, key=lambda point: point[-1])) for part in parts)
        return [Segment(self, part) for part in ordered if part[0, -1] < part[-1, -1]]

    def _fold(self, before: Reals, middle: Reals, after: Reals) -> tuple[Reals, bool]:
        """Where the parameter turns back, and whether that is before the middle point."""

        def at(place: float) -> Reals:
            return self._between(middle, after if place > 0 else before, abs(place))

        rise = middle[-1] - before[-1]
        try:
            best = minimize_scalar(
                lambda place: (middle[-1] - at(place)[-1]) / rise,
                bounds=(-1, 1),
                options={"xatol": 1e-7},
            )
            return at(best.x), best.x < 0
        except _LostError:
            return middle, False
