"""Dormand and Prince's pair on many small systems at once, each with its own step.

The tables, the interpolant and the rule for the step are those of SciPy's `RK45`, which would
give all the systems one step, and one norm in which a single large error could hide.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.arrays import Flags, Integers, Reals
from solver.heartbeat import heartbeat
from solver.model.program import Program

_MOST_STEPS = 3000
"""A system that needs more is stiff or blows up, or its run is long enough to pay for set-up."""
_FLOOR = 1e-9
"""Of the largest that a variable has been. Above it the error is relative, as growth needs."""
_RETURNED = 1e3
"""A variable that rises to so many times the floor after sinking below it has magnified an error
that was not controlled. Under a tight tolerance, less of a rise counts."""
_START = 1e-3
"""The first step, as a share of the run. It is cut at once if it is too long."""
_SAFETY, _LEAST_CHANGE, _MOST_CHANGE = 0.9, 0.2, 10.0


@dataclass(frozen=True)
class Columns:
    """Indexed by system, and then by variable. Only those that are done hold anything."""

    values: Reals
    """At each of the times."""
    least: Reals
    largest: Reals
    """Between the times too."""
    steps: Integers
    evaluations: Integers
    is_done: Flags


@np.errstate(all="ignore")
def integrate(
    rates: Program, start: Reals, numbers: Reals, tolerances: Reals, times: Reals, longest: float
) -> Columns:
    """`rates` takes the rows of the state, t, and the rows of `numbers`. The times rise from 0."""
    size, count = start.shape
    found = Columns(
        values=np.repeat(start.T[..., np.newaxis], len(times), axis=2),
        least=np.zeros((count, size)),
        largest=np.zeros((count, size)),
        steps=np.zeros(count, int),
        evaluations=np.zeros(count, int),
        is_done=np.zeros(count, bool),
    )
    going = _Going(rates, start, numbers, tolerances, min(_START * times[-1], longest))
    for attempt in range(1, _MOST_STEPS + 1):
        heartbeat()
        going.advance(times, longest, found.values)
        is_done = going.t >= times[-1]
        if (is_over := is_done | going.is_lost).any():
            over = going.columns[is_over]
            found.least[over], found.largest[over] = going.range[:, :, is_over].swapaxes(1, 2)
            found.steps[over], found.evaluations[over] = going.steps[is_over], 1 + 6 * attempt
            found.is_done[over] = ~going.is_lost[is_over]
            if is_over.all():
                break
            going.keep(np.flatnonzero(~is_over))
    return found


class _Going:
    """The systems that have not reached the end. They are the last axis of every array."""

    def __init__(
        self, rates: Program, start: Reals, numbers: Reals, tolerances: Reals, step: float
    ) -> None:
        count = start.shape[1]
        self._rates, self.numbers, self.tolerances = rates, numbers, tolerances
        self.columns, self.sampled = np.arange(count), np.ones(count, int)
        self.t, self.step, self.steps = np.zeros(count), np.full(count, step), np.zeros(count, int)
        self.state, self.range = start, np.array([start, start])
        self.slope = np.empty_like(start)
        self._evaluate(start, self.t, self.slope)
        # A variable that starts at zero has no size of its own yet.
        least = np.where(start != 0, np.abs(start), np.inf).min(axis=0)
        self.floor = np.where(start != 0, 0.0, _FLOOR**2 * np.where(least < np.inf, least, _FLOOR))
        self.has_sunk, self.is_lost = np.zeros(start.shape, bool), np.zeros(count, bool)

    def keep(self, kept: Integers) -> None:
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray):
                setattr(self, name, values.take(kept, axis=-1))

    def advance(self, times: Reals, longest: float, samples: Reals) -> None:
        """Try one step in each."""
        from scipy.integrate import RK45  # Megabytes in every process, and few sweeps need it.

        left = times[-1] - self.t
        step = np.minimum(self.step, left)
        slopes = np.empty((7, *self.state.shape))
        slopes[0] = self.slope
        for stage, (row, share) in enumerate(
            zip([*RK45.A[1:], RK45.B], [*RK45.C[1:], 1.0], strict=True), 1
        ):
            new = self.state + step * _weighted(row[:stage], slopes)
            self._evaluate(new, self.t + share * step, slopes[stage])
        sizes = np.maximum(np.abs(self.state), np.abs(new))
        errors = (np.abs(_weighted(RK45.E, slopes)) / (sizes + self.floor)).max(axis=0)
        errors *= step / self.tolerances
        is_good = errors <= 1
        end = np.where(is_good, np.where(step < left, self.t + step, times[-1]), self.t)
        powers = step * _weighted(RK45.P.T, slopes)
        self._sample(times, end, step, powers, samples)
        self._find_turns(is_good & (slopes[0] * slopes[6] < 0), slopes, powers)
        self.t, self.steps = end, self.steps + is_good
        self.state, self.slope = np.where(is_good, [new, slopes[6]], [self.state, self.slope])
        change = np.minimum(_SAFETY * errors**-0.2, _MOST_CHANGE)
        self.step = np.minimum(step * np.fmax(change, _LEAST_CHANGE), longest)
        self._watch()

    def _evaluate(self, state: Reals, t: Reals, slope: Reals) -> None:
        for index, rate in enumerate(self._rates([*state, t, *self.numbers])):
            slope[index] = rate

    def _sample(self, times: Reals, end: Reals, step: Reals, powers: Reals, samples: Reals) -> None:
        reached = np.searchsorted(times, end, side="right")
        counts = reached - self.sampled
        which = np.repeat(np.arange(len(end)), counts)
        indices = np.arange(len(which)) + np.repeat(reached - counts.cumsum(), counts)
        shares = (times[indices] - self.t[which]) / step[which]
        values = self.state.take(which, axis=1) + _polynomial(powers.take(which, axis=2), shares)
        samples[self.columns[which], :, indices] = values.T
        self.sampled = reached

    def _find_turns(self, turns: Flags, slopes: Reals, powers: Reals) -> None:
        """Where a slope changes sign within the step, by Newton's method on the interpolant."""
        if not turns.any():
            return
        at = np.nonzero(turns)
        a, b, c, d = terms = powers[:, at[0], at[1]]
        shares = slopes[0][at] / (slopes[0][at] - slopes[6][at])
        for _ in range(3):
            slope = a + shares * (2 * b + shares * (3 * c + shares * 4 * d))
            shares = np.clip(shares - slope / (2 * b + shares * (6 * c + shares * 12 * d)), 0, 1)
        values = self.state[at] + _polynomial(terms, shares)
        self.range[0][at] = np.fmin(self.range[0][at], values)
        self.range[1][at] = np.fmax(self.range[1][at], values)

    def _watch(self) -> None:
        np.minimum(self.range[0], self.state, out=self.range[0])
        np.maximum(self.range[1], self.state, out=self.range[1])
        sizes = np.abs(self.state)
        self.floor = np.maximum(self.floor, _FLOOR * sizes)
        self.has_sunk |= (sizes < self.floor) & (np.abs(self.range).max(axis=0) > self.floor)
        noticed = np.clip(self.tolerances / _FLOOR, 1, _RETURNED) * self.floor
        has_returned = (self.has_sunk & (sizes > noticed)).any(axis=0)
        self.is_lost = has_returned | ~(self.t + self.step > self.t)


def _weighted(weights: Reals, slopes: Reals) -> Any:
    used = weights.shape[-1]
    total = weights @ slopes[:used].reshape(used, -1)
    return total.reshape(*weights.shape[:-1], *slopes.shape[1:])


def _polynomial(powers: Reals, shares: Reals) -> Any:
    a, b, c, d = powers
    return shares * (a + shares * (b + shares * (c + shares * d)))
