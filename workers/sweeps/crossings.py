"""Where a function of one number passes zero, if it may also jump, blow up or have no value.

A change of sign between two samples is closed in on by Brent's method, SciPy's brentq. It is a root
only if the function gets small there. The end of a stretch without values is closed in on by
halving, since a speed, for one, falls to zero just where it ceases to exist.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

from scipy.optimize import brentq

Cause = Literal["jump", "pole", "gap", "limit"]

_NARROWER = 1e-4
"""Every bracket shrinks at least to this share of itself, to tell a root from a jump."""
_SLACK = 3
"""At a root the function shrinks to within this many times the square root of that share."""
_POLE = 10
"""Times its size at the samples nearby: a function that grows so far, as it is closed in on."""


class Crossing(NamedTuple):
    at: float
    bracket: tuple[float, float]
    cause: Cause | None = None
    """Why it is no root."""


class StoppedError(Exception):
    """The function may not be evaluated any more."""


class _NoValueError(Exception):
    pass


class Line:
    """`values` starts with the samples, and gains all that is evaluated. None is no value."""

    def __init__(
        self,
        function: Callable[[float], float | None],
        samples: Mapping[float, float | None],
        tolerance: float,
    ) -> None:
        self._function, self._tolerance = function, tolerance
        self._samples = sorted(samples)
        self.values = dict(samples)
        self.is_cut_short = False

    def crossings(self) -> list[Crossing]:
        """In rising order. A stretch on which the function is zero has one at each inner end."""
        places, found = self._samples, []
        signs = [_sign(self.values[place]) for place in places]
        for index, place in enumerate(places):
            if signs[index] == 0 and signs[max(index - 1, 0) : index + 2].count(0) == 1:
                found.append(Crossing(place, (place, place)))
        for index, (low, high) in enumerate(pairwise(places)):
            near = [self.values[place] or 0.0 for place in places[max(index - 1, 0) : index + 3]]
            is_known = any(one.bracket in ((low, low), (high, high)) for one in found)
            if signs[index] != signs[index + 1] and not is_known:
                try:
                    found += _Bracket(self, low, high, max(map(abs, near))).between(low, high)
                except StoppedError:
                    self.is_cut_short = True
                    if None not in signs[index : index + 2]:
                        found.append(Crossing((low + high) / 2, (low, high), "limit"))
        return sorted([*found, *self._gaps(found)], key=lambda crossing: crossing.at)

    def at(self, place: float) -> float | None:
        if place not in self.values:
            self.values[place] = self._function(place)
        return self.values[place]

    def width_for(self, low: float, high: float) -> tuple[float, float]:
        """The relative and the absolute part of the width at which a bracket is narrow enough."""
        widest = _NARROWER * (high - low) / max(abs(low), abs(high))
        relative = max(min(self._tolerance, widest), 1e-15)
        return relative, max(relative * _NARROWER * (high - low), 1e-300)

    def _gaps(self, found: list[Crossing]) -> Iterator[Crossing]:
        """Stretches without values, across which the sign changes."""
        ordered = groupby(sorted(self.values), key=lambda place: _sign(self.values[place]))
        runs = [(sign, list(places)) for sign, places in ordered]
        for (before, lows), (middle, _), (after, highs) in zip(
            runs, runs[1:], runs[2:], strict=False
        ):
            low, high = lows[-1], highs[0]
            is_passed = middle is None and before and after and before != after
            if is_passed and not any(low <= one.at <= high for one in found):
                yield Crossing((low + high) / 2, (low, high), "gap")


class _Bracket:
    """The search between two neighbouring samples, where the function is about so large."""

    def __init__(self, line: Line, low: float, high: float, size: float) -> None:
        self._line, self._size, self._width = line, size, high - low
        self._relative, self._absolute = line.width_for(low, high)

    def between(self, low: float, high: float) -> list[Crossing]:
        before, after = self._line.at(low), self._line.at(high)
        if before and after:
            return self._change_of_sign(low, high) if (before > 0) != (after > 0) else []
        if before or after:
            return self._edge(low, high) if before else self._edge(high, low)
        return []

    def _change_of_sign(self, low: float, high: float) -> list[Crossing]:
        line = self._line

        def height(place: float) -> float:
            if (value := line.at(place)) is None:
                raise _NoValueError(place)
            return value

        try:
            at = brentq(height, low, high, xtol=self._absolute, rtol=self._relative, maxiter=500)
        except _NoValueError as error:
            return self.between(low, error.args[0]) + self.between(error.args[0], high)
        if not height(at):
            return [Crossing(at, (at, at))]
        beyond = (
            p for p, value in line.values.items() if _sign(value) == -math.copysign(1, height(at))
        )
        other = min(beyond, key=lambda place: abs(place - at))
        largest = max(abs(height(at)), abs(height(other)))
        cause: Cause = "pole" if largest > _POLE * self._size else "jump"
        bracket = min(at, other), max(at, other)
        return [Crossing(at, bracket, None if self._is_small(largest, at) else cause)]

    def _edge(self, inside: float, outside: float) -> list[Crossing]:
        """From where it has a sign, toward where it is zero or has no value."""
        line, sign = self._line, _sign(self._line.at(inside))
        while abs(outside - inside) > self._narrow(inside):
            middle = (inside + outside) / 2
            if (value := line.at(middle)) and _sign(value) != sign:
                found = self._change_of_sign(*sorted((inside, middle)))
                return found + self.between(*sorted((middle, outside)))
            inside, outside = (middle, outside) if value else (inside, middle)
        bracket = min(inside, outside), max(inside, outside)
        is_reached = self._is_small(abs(line.at(inside) or 0.0), inside)
        if line.at(outside) is None:
            return [Crossing(inside, bracket)] * is_reached
        return [Crossing(outside, bracket, None if is_reached else "jump")]

    def _narrow(self, place: float) -> float:
        return self._absolute + self._relative * abs(place)

    def _is_small(self, value: float, place: float) -> bool:
        return value <= _SLACK * self._size * math.sqrt(self._narrow(place) / self._width)


def _sign(value: float | None) -> int | None:
    return None if value is None else (value > 0) - (value < 0)
