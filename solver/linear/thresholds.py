"""The values of one parameter at which invasion, oscillation or a pattern begins."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from solver.errors import InputError
from solver.linear.arrays import Parameters, Reals
from solver.linear.characteristic import Characteristic, NotDifferentiableError, linearise
from solver.linear.crossings import Crossing, Growth, SignChanges
from solver.linear.directions import best_angle, has_direction
from solver.linear.factors import Plane
from solver.linear.growth import growth_curve
from solver.linear.scales import fastest_rate, wavenumber_range
from solver.linear.spectrum import is_resolved, leading_roots
from solver.linear.stability import NEUTRAL, telling_roots
from solver.linear.steady import NoSuchStateError, StateChoice, choose_state, invasion_gap
from solver.model.model import Model
from solver.model.parameters import bind_parameters

_EDGE_HALVINGS = 16


@dataclass(frozen=True)
class Thresholds:
    invasion: list[Crossing]
    hopf: list[Crossing]
    steady: list[Crossing]
    """A real root crosses at wavenumber zero."""
    pattern: list[Crossing]
    exists: list[tuple[float, float]]
    """The parts of the range in which the state exists and can be linearised."""
    jumps: list[float]
    """Where the state's stability changes because another state takes its place."""
    values: list[float]
    """Those at which all three growth rates were sampled."""
    resolved: bool
    """False if somewhere a delay is too long for its fastest oscillations to be seen."""


class ParameterScan:
    """The three growth rates as functions of one parameter; None where one is not defined."""

    def __init__(
        self,
        model: Model,
        parameters: Parameters,
        name: str,
        choice: StateChoice,
        dimensions: int,
        angle: float | None,
    ) -> None:
        self._model, self._parameters, self._name = model, parameters, name
        self._choice, self._dimensions, self._angle = choice, dimensions, angle
        self.invasion, self.uniform = cache(self._invasion), cache(self._uniform)
        self.pattern, self._state = cache(self._pattern), cache(self._find_state)

    @np.errstate(all="ignore")
    def thresholds(self, values: list[float]) -> Thresholds:
        invasion = SignChanges(self.invasion).among(values)
        values = sorted({*values, *self._near_edges(values)})
        uniform, pattern = SignChanges(self.uniform), SignChanges(self.pattern)
        crossings = uniform.among(values)
        hopf = [c for c in crossings if abs(c.growth.rate.imag) > 1e-7 * c.growth.scale]
        steady = [c for c in crossings if c not in hopf]
        patterns = pattern.among(values)
        blocks = (block for found in map(self._state, values) if found for block in found[2])
        resolved = all(is_resolved(block, np.zeros(1)) for block in blocks)
        exists = self._extent(values)
        return Thresholds(invasion, hopf, steady, patterns, exists, uniform.jumps, values, resolved)

    def _near_edges(self, values: list[float]) -> list[float]:
        """Close in on each end of the state's existence, where much can happen in little room."""
        extra = []
        for pair in pairwise(values):
            inside, outside = sorted(pair, key=lambda value: self._state(value) is None)
            if self._state(inside) is not None and self._state(outside) is None:
                for _ in range(_EDGE_HALVINGS):
                    extra.append(middle := (inside + outside) / 2)
                    exists = self._state(middle) is not None
                    inside, outside = (middle, outside) if exists else (inside, middle)
        return extra

    def _extent(self, values: list[float]) -> list[tuple[float, float]]:
        exists = np.array([False, *(self._state(value) is not None for value in values), False])
        edges = np.flatnonzero(np.diff(exists))
        return [(values[a], values[b - 1]) for a, b in zip(edges[::2], edges[1::2], strict=True)]

    def _bound(self, value: float) -> Parameters | None:
        try:
            return bind_parameters(self._model, {**self._parameters, self._name: value})
        except InputError:
            return None

    def _find_state(self, value: float) -> tuple[Parameters, Reals, list[Characteristic]] | None:
        if (parameters := self._bound(value)) is None:
            return None
        try:
            state = choose_state(self._model, parameters, self._choice)
            return parameters, state, linearise(self._model, parameters, state).blocks()
        except (NoSuchStateError, NotDifferentiableError):
            return None

    def _invasion(self, value: float) -> Growth | None:
        if invasion_gap(self._model) or (parameters := self._bound(value)) is None:
            return None
        try:
            state = choose_state(self._model, parameters, "disease-free")
            blocks = linearise(self._model, parameters, state).blocks(self._model.infected)
        except (NoSuchStateError, NotDifferentiableError):
            return None
        return _fastest([Growth(_leading(block, 0.0), fastest_rate(block)) for block in blocks])

    def _uniform(self, value: float) -> Growth | None:
        if (found := self._state(value)) is None:
            return None
        roots = [(_leading(block, 0.0), block) for block in found[2]]
        # The root of a conserved total stays at zero, and would hide the others.
        if any(abs(rate) <= NEUTRAL * fastest_rate(block) for rate, block in roots):
            roots = telling_roots(self._model, *found)[0]
        return _fastest([Growth(rate, fastest_rate(block)) for rate, block in roots])

    def _pattern(self, value: float) -> Growth | None:
        if (found := self._state(value)) is None:
            return None
        parameters, state, blocks = found
        scale = max(map(fastest_rate, blocks)) or 1.0

        @cache
        def along(angle: float) -> Growth:
            turned = linearise(self._model, parameters, state, Plane(self._dimensions, angle))
            modes = [mode for block in turned.blocks() if block.moves for mode in _humps(block)]
            return _fastest(modes) or Growth(-math.inf, scale)

        angle = self._angle
        if angle is None and self._dimensions == 2 and has_direction(self._model):
            angle = best_angle(lambda a: along(a).rate.real, 1e-10 * scale, sign_only=True)
        return along(angle or 0.0)._replace(angle=angle)


def sample_values(low: float, high: float, count: int) -> list[float]:
    """Evenly spaced, with more toward zero if the range spans orders of magnitude."""
    values = np.linspace(low, high, count).tolist()
    step = values[1] - values[0]
    for sign, near, far in ((1, low, high), (-1, -high, -low)):
        start, stop = max(near, 1e-6 * step) if near <= 0 else near, min(4 * step, far)
        if start < min(step, stop):
            extra = min(math.ceil(3 * math.log10(stop / start)) + 2, count)
            values += (sign * np.geomspace(start, stop, extra)[1:-1]).tolist()
    return sorted(set(values))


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
        long = 1e-3 * wavenumber_range(block)[0]
        modes.append(Growth(_leading(block, long), scale, 0.0))
    return modes
