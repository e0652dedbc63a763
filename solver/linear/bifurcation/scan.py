"""Three growth rates as functions of one parameter, and where they change sign.

They are those of invasion, of uniform disturbances and of patterns. A change of sign between two
samples is located by Brent's method, SciPy's brentq.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from solver.arrays import Parameters, Reals
from solver.errors import InputError
from solver.heartbeat import heartbeat
from solver.linear.bifurcation.dispersion import best_angle, has_direction
from solver.linear.characteristic.matrix import (
    Characteristic,
    NotDifferentiableError,
    WaveDirection,
    linearise,
)
from solver.linear.characteristic.scales import fastest_rate, wavenumber_range
from solver.linear.equilibria.conservation import fixed_stages
from solver.linear.equilibria.disease_free import (
    NoSuchStateError,
    disease_free_state,
    infected_flags,
    invasion_gap,
)
from solver.linear.equilibria.stability import invasion_rate, non_neutral_roots
from solver.linear.spectrum.growth import growth_curve
from solver.linear.spectrum.leading import leading_roots
from solver.model.formulas import with_value
from solver.model.model import Model
from solver.model.parameters import bind_parameters

# A root at zero that has another close by is found only to this share of the model's rates.
_NEAR_ZERO = 1e-6
# Growth below this share of the model's rates has the sign of round-off.
_NO_SIGN = 1e-13
# Growth is cut at this many times the model's rates, since Brent's method needs finite values.
_CLIPPED = 1e3
# Growth that stays this share of the model's rates from zero, as it changes sign, has jumped.
_JUMP = 1e-6
# This share of the lower end of `wavenumber_range` shows the sign of the k^2 term, still above
# round-off.
_LONG_WAVE = 1e-3
# Samples within this share of their value, and of the range, close in on the end of a state. Humps
# there are as faint as round-off, and come and go from one sample to the next.
_CROWDED = 0.01
# Among them, growth is allowed to be so many times as steep as the side that can be measured.
_STEEPER = 100


class Growth(NamedTuple):
    rate: complex
    scale: float
    """The model's own rates, by which round-off and jumps are judged."""
    wavenumber: float = 0.0
    angle: float | None = None

    @property
    def sign(self) -> int:
        return (
            0 if abs(self.rate.real) <= _NO_SIGN * self.scale else 1 if self.rate.real > 0 else -1
        )


@dataclass(frozen=True)
class Crossing:
    value: float
    rising: bool
    """Whether the growth rate is positive above the value."""
    growth: Growth
    """Just on the growing side."""
    tolerance: float
    """A growth rate within this of zero has reached it."""


class _UndefinedError(Exception):
    pass


class SignChanges:
    """`measure` gives None where there is nothing to measure."""

    def __init__(self, measure: Callable[[float], Growth | None]) -> None:
        self._measure = measure
        self._seen: dict[float, Growth | None] = {}
        self.jumps: list[float] = []
        """Where the sign changes without passing through zero."""
        self.gaps: list[float] = []
        """Near where it changes across values at which there is nothing to measure."""

    def among(self, values: Iterable[float]) -> list[Crossing]:
        values = sorted(values)
        for value in values:
            self._at(value)
        for triple in zip(values, values[1:], values[2:], strict=False):
            self._probe_turn(*triple, span=values[-1] - values[0])
        signed = [(v, g) for v, g in sorted(self._seen.items()) if g is None or g.sign]
        found = [
            self._locate(low, high)
            for (low, before), (high, after) in pairwise(signed)
            if before and after and before.sign != after.sign
        ]
        return [crossing for crossing in found if crossing is not None]

    def _at(self, value: float) -> Growth | None:
        if value not in self._seen:
            heartbeat()
            self._seen[value] = self._measure(value)
        return self._seen[value]

    def _height(self, value: float) -> float:
        if (growth := self._at(float(value))) is None:
            raise _UndefinedError
        return max(-_CLIPPED * growth.scale, min(growth.rate.real, _CLIPPED * growth.scale))

    def _probe_turn(self, low: float, middle: float, high: float, span: float) -> None:
        """Two crossings can hide between samples where the curve turns back close to zero."""
        try:
            sign = math.copysign(1, self._height(middle))
            left, centre, right = (sign * self._height(value) for value in (low, middle, high))
            slopes = (left - centre) / (middle - low), (right - centre) / (high - middle)
            slope = max(slopes)
            if high - low < _CROWDED * min(abs(middle), span) and self._ends_between(low, high):
                slope = min(slope, _STEEPER * min(slopes))
            if centre < left and centre <= right and 0 < centre < slope * (high - low):
                options = {"xatol": 1e-4 * (high - low), "maxiter": 16}
                minimize_scalar(
                    lambda v: sign * self._height(v), bounds=(low, high), options=options
                )
        except _UndefinedError:
            return

    def _ends_between(self, low: float, high: float) -> bool:
        """Whether a hump is gone at one of two samples. The step to "no hump" is no slope."""
        ends = (self._seen[low], self._seen[high])
        return any(end is not None and end.rate.real == -math.inf for end in ends)

    def _locate(self, low: float, high: float) -> Crossing | None:
        width = high - low
        try:
            value = float(
                brentq(self._height, low, high, xtol=1e-13 * width, rtol=1e-13, disp=False)
            )
        except _UndefinedError:
            self.gaps.append((low + high) / 2)
            return None
        near = sorted((abs(v - value), v) for v in self._seen if low <= v <= high)
        modes = [growth for _, v in near if (growth := self._seen[v]) is not None]
        above = next(mode for mode in modes if mode.rate.real >= 0)
        below = next(mode for mode in modes if mode.rate.real <= 0)
        gap = max(above.rate.real, -below.rate.real)
        tolerance = _JUMP * max(mode.scale for mode in modes)
        # Infinite growth is where the model turns ill-posed, which is a threshold too.
        if math.isfinite(above.rate.real) and gap > tolerance:
            self.jumps.append(value)
            return None
        return Crossing(value, self._height(high) > 0, above, tolerance)


@dataclass(frozen=True)
class ParameterRange:
    """One parameter of a model over a range, and the waves that count as patterns."""

    model: Model
    parameters: Parameters
    name: str
    span: tuple[float, float]
    dimensions: int = 1
    angle: float | None = None

    def values_at(self, value: float) -> Parameters:
        """Parameters that are formulas in this one follow it."""
        return with_value(self.model.formulas, self.parameters, self.name, value)

    def at(self, value: float) -> Parameters | None:
        """None if the value is not allowed."""
        try:
            return bind_parameters(self.model, self.values_at(value))
        except InputError:
            return None


class ParameterScan:
    """Each rate is None where it is not defined. `find` may raise NoSuchStateError."""

    def __init__(self, varied: ParameterRange, find: Callable[[Parameters], Reals | None]) -> None:
        self.varied, self._model, self._find = varied, varied.model, find
        self.invasion, self.uniform = cache(self._invasion), cache(self._uniform)
        self.pattern, self.state = cache(self._pattern), cache(self._find_state)

    def _find_state(self, value: float) -> tuple[Parameters, Reals, list[Characteristic]] | None:
        if (parameters := self.varied.at(value)) is None:
            return None
        try:
            if (state := self._find(parameters)) is None:
                return None
            return parameters, state, linearise(self._model, parameters, state).blocks()
        except (NoSuchStateError, NotDifferentiableError):
            return None

    def _invasion(self, value: float) -> Growth | None:
        model = self._model
        if invasion_gap(model) or (parameters := self.varied.at(value)) is None:
            return None
        try:
            state = disease_free_state(model, parameters)
            blocks = linearise(model, parameters, state).blocks(model.infected)
        except (NoSuchStateError, NotDifferentiableError):
            return None
        found = _fastest([Growth(_leading(block, 0.0), fastest_rate(block)) for block in blocks])
        scale = max(map(fastest_rate, blocks))
        # A stage of fixed length has a root at zero, which would hide the decay of infection.
        is_hidden = found is not None and abs(found.rate) <= _NEAR_ZERO * scale
        if model.stages or (is_hidden and fixed_stages(model, parameters, infected_flags(model))):
            return Growth(invasion_rate(model, parameters, state), scale)
        return found

    def _uniform(self, value: float) -> Growth | None:
        if (found := self.state(value)) is None:
            return None
        roots = [(_leading(block, 0.0), block) for block in found[2]]
        # The root of a conserved total stays at zero, and would hide the others.
        is_hidden = any(abs(rate) <= _NEAR_ZERO * fastest_rate(block) for rate, block in roots)
        if is_hidden or self._model.stages:
            roots = non_neutral_roots(self._model, *found)[0]
        return _fastest([Growth(rate, fastest_rate(block)) for rate, block in roots])

    def _pattern(self, value: float) -> Growth | None:
        if (found := self.state(value)) is None:
            return None
        parameters, state, blocks = found
        scale = max(map(fastest_rate, blocks)) or 1.0

        @cache
        def along(angle: float) -> Growth:
            turned = linearise(
                self._model, parameters, state, WaveDirection(self.varied.dimensions, angle)
            )
            modes = [mode for block in turned.blocks() if block.moves for mode in _humps(block)]
            return _fastest(modes) or Growth(-math.inf, scale)

        angle = self.varied.angle
        if angle is None and self.varied.dimensions == 2 and has_direction(self._model):
            angle = best_angle(lambda a: along(a).rate.real, 1e-10 * scale, sign_only=True)
        return along(angle or 0.0)._replace(angle=angle)


def _leading(block: Characteristic, wavenumber: float) -> complex:
    return complex(leading_roots(block, np.array([1j * wavenumber]))[0])


def _fastest(modes: list[Growth]) -> Growth | None:
    if any(math.isnan(mode.rate.real) for mode in modes):
        return None
    return max(modes, key=lambda mode: mode.rate.real, default=None)


def _humps(block: Characteristic) -> list[Growth]:
    """The local maxima of the growth curve away from wavenumber zero."""
    curve, scale = growth_curve(block), fastest_rate(block)
    if not scale:
        return []
    modes = [Growth(hump.rate, scale, hump.wavenumber) for hump in curve.humps]
    if curve.rises_at_end:
        modes.append(Growth(math.inf if curve.unbounded else curve.limit, scale, math.inf))
    if abs(curve.rates[0]) <= curve.noise and block.size > 1:
        # Beside a conserved total the longest waves grow first, before any hump can be seen.
        long = _LONG_WAVE * wavenumber_range(block)[0]
        modes.append(Growth(_leading(block, long), scale, 0.0))
    return modes
