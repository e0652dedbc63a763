"""What can be known about a model's fronts before one is computed."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from solver.arrays import Parameters, Reals
from solver.errors import InputError
from solver.linear.characteristic.matrix import (
    LEFTWARD,
    RIGHTWARD,
    Characteristic,
    NotDifferentiableError,
    linearise,
)
from solver.linear.characteristic.scales import NEUTRAL, fastest_rate
from solver.linear.characteristic.uniform import uniform, uniform_rates
from solver.linear.equilibria.conservation import fixed_stages
from solver.linear.equilibria.disease_free import disease_free_state, infected_flags
from solver.linear.equilibria.stability import uniform_stability
from solver.linear.equilibria.states import endemic_states
from solver.linear.spreading.decay_rate import WITHIN_STRIP
from solver.linear.spreading.envelope import smooth_envelope
from solver.linear.spreading.speed import spreading_speed
from solver.model.expression import number
from solver.model.model import Model
from solver.waves.cusps import find_cusps
from solver.waves.equation import Direction, wave_equation

# A speed copied from another answer may differ from c_min in its last digits.
_SAME_SPEED = 1e-11


class NoWaveError(Exception):
    """There is no wave, which is an answer and not a failure. The message is the reason."""


class FrontProblem:
    """Raises InputError if the model is not one that fronts can be asked of."""

    def __init__(self, model: Model, parameters: Parameters, direction: Direction) -> None:
        self.model, self.parameters, self.direction = model, dict(parameters), direction
        self.wave_direction = RIGHTWARD if direction == "right" else LEFTWARD
        self.linear = spreading_speed(model, self.parameters, self.wave_direction)
        self.ahead = disease_free_state(model, self.parameters)
        self.infected = np.flatnonzero(infected_flags(model)).tolist()
        cusps = find_cusps(model, parameters, np.abs(self.ahead))
        self.equation = wave_equation(model, parameters, direction, cusps)
        self.cusps = {model.variables.index(leaf.name): cusp for leaf, cusp in cusps.items()}

    def require_possible(self, speed: float) -> None:
        least = self.linear.speed
        if least is not None and speed < least - _SAME_SPEED * abs(least):
            raise InputError(
                f"No front travels at {speed:.12g}: below c_min = {least:.12g} its leading edge "
                "would go negative. Ask for c_min or more, or leave speed out.",
                "speed",
            )

    @cached_property
    def endemic(self) -> list[Reals]:
        """Most infected first."""
        return [steady.values for steady in endemic_states(self.model, self.parameters).states]

    def linearised(self, state: Reals) -> Characteristic:
        return linearise(self.model, self.parameters, state, self.wave_direction)

    @cached_property
    def outbreak(self) -> Model:
        """The equations of a uniform outbreak. A fixed stage gains only while that grows, so there
        the past counts for less than the present."""
        if not self.has_fixed_stages:
            return self.model
        memories = self.linearised(self.ahead).memories
        age = number(-0.5 / max(sum(factor.extent for factor in memory) for memory in memories))
        return replace(self.model, equations=uniform(self.model.equations, age))

    def outbreak_rates(self, states: Reals) -> Reals:
        return uniform_rates(self.outbreak)(states, self.parameters)

    @cached_property
    def edge_blocks(self) -> list[Characteristic]:
        """The infected classes ahead of the front; none if they cannot be linearised."""
        try:
            return self.linearised(self.ahead).blocks(self.model.infected)
        except NotDifferentiableError:
            return []

    @cached_property
    def has_closed_stages(self) -> bool:
        """Whether an infected class is left only at the end of a stage of fixed length."""
        return fixed_stages(self.model, self.parameters, infected_flags(self.model)) > 0

    @cached_property
    def has_fixed_stages(self) -> bool:
        """Whether past infections are taken out of an infected class again."""
        terms = self.linearised(self.ahead).terms if self.edge_blocks else ()
        return any(term.memory and (term.matrix[self.infected] < 0).any() for term in terms)

    def is_saddle(self, state: Reals) -> bool:
        """Whether this steady state is a threshold between others, which no outbreak settles to.

        det Delta is positive for large real rates, so it has a positive root if it is negative just
        above 0.
        """
        present = [name for name, value in zip(self.model.variables, state, strict=True) if value]
        with suppress(NotDifferentiableError):
            for block in self.linearised(state).blocks(present):
                if np.linalg.det(block.matrix(1e-9 * fastest_rate(block), 0.0)) < 0:
                    return True
        return False

    @property
    def is_explosive(self) -> bool:
        """For a state ahead that cannot be linearised, as with an incidence like sqrt(I)."""
        return uniform_stability(self.model, self.parameters, self.ahead).stable is False

    def growth(self, decay_rate: float) -> float:
        """Of rare infection under the envelope exp(-decay_rate*x)."""
        with np.errstate(all="ignore"):
            return max(smooth_envelope(block)(decay_rate).rate.real for block in self.edge_blocks)

    @cached_property
    def invasion_sign(self) -> int:
        """Whether rare infection grows (1), fades (-1), or does neither to first order (0)."""
        if not self.edge_blocks:
            return 0
        growth, noise = self.growth(0.0), NEUTRAL * max(map(fastest_rate, self.edge_blocks))
        return int(growth > noise) - int(growth < -noise)

    def slow_decay_rate(self, speed: float) -> float | None:
        """The lesser rate of an exponential edge that travels at this speed."""
        growth = self._leading_growth

        def excess(decay_rate: float) -> float:
            return growth(decay_rate) - speed * decay_rate

        high = self.linear.decay_rate
        if high is None:
            rates = growth(0.0) / (abs(speed) or 1.0) * 2.0 ** np.arange(-1, 40)
            high = next((float(rate) for rate in rates if excess(rate) < 0), None)
        if high is None or excess(high) > -1e-12 * (growth(0.0) + abs(speed) * high):
            return high
        return float(brentq(excess, 0.0, high, xtol=1e-300, rtol=1e-13, maxiter=500))

    def fast_decay_rate(self, speed: float) -> float | None:
        """The greater rate of an exponential edge that travels at this speed, if there are two."""

        def excess(decay_rate: float) -> float:
            gap = self._leading_growth(decay_rate) - speed * decay_rate
            return math.atan(gap) if math.isfinite(gap) else math.pi / 2

        low = self.linear.decay_rate
        if low is None or not excess(low) < 0:
            return None
        rates = np.minimum(low * 2.0 ** np.arange(1, 24), self.linear.strip * WITHIN_STRIP)
        high = next((float(rate) for rate in rates if excess(rate) > 0), None)
        return None if high is None else float(brentq(excess, low, high, rtol=1e-6))

    def _leading_growth(self, decay_rate: float) -> float:
        """Of the strain that spreads fastest, which need not be the one that grows fastest."""
        if self.linear.envelope is None:
            return self.growth(decay_rate)
        with np.errstate(all="ignore"):
            return self.linear.envelope(decay_rate).rate.real

    def _at_edge(self, decay_rate: float) -> Characteristic:
        """Ahead of the front, without the hosts' own kernels that have no transform there."""
        whole = self.linearised(self.ahead)
        kept = (t for t in whole.terms if all(f.poles or f.strip > decay_rate for f in t.kernels))
        return replace(whole, terms=tuple(kept))

    def mode_shape(self, decay_rate: float) -> Reals:
        """How the variables depart from the state ahead in the leading strain's mode.

        By inverse iteration, v -> Delta^-1 v, at a rate just beside the root.
        """
        rate = self._leading_growth(decay_rate)
        rate += 1e-10 * (abs(rate) + max(map(fastest_rate, self.edge_blocks)))
        matrix = np.nan_to_num(self._at_edge(decay_rate).matrix(rate, -decay_rate))
        shape = earlier = infected_flags(self.model) * 1.0
        for _ in range(3):
            earlier, shape = shape, np.linalg.solve(matrix, shape)
            shape /= shape[self.infected][np.abs(shape[self.infected]).argmax()]
        # Inverse iteration only shrinks what is no part of the mode, such as a slower strain.
        return np.where(np.abs(shape) < 1e-3 * np.abs(earlier), 0.0, shape)

    @np.errstate(all="ignore")
    def precursors(self, speed: float, decay_rate: float) -> dict[int, float]:
        """The uninfected classes whose own decay rate ahead is less than the infection's."""
        characteristic, found = self._at_edge(decay_rate), {}

        def diagonal(rate: float, index: int) -> float:
            return float(characteristic.matrix(speed * rate, -rate)[index, index])

        for index in np.flatnonzero(~infected_flags(self.model)).tolist():
            low, high = 1e-9 * decay_rate, 0.9 * decay_rate
            if diagonal(low, index) > 0 > diagonal(high, index):
                found[index] = float(brentq(diagonal, low, high, (index,), xtol=1e-5 * low))
        return found

    def decay_rate_near(self, speed: float, measured: float) -> float | None:
        """The exact rate of an exponential edge at this speed, if one is close to that measured."""

        def excess(decay_rate: float) -> float:
            return self.growth(decay_rate) - speed * decay_rate

        for margin in (1e-4, 1e-3, 1e-2, 0.1) if self.edge_blocks else ():
            low, high = measured * (1 - margin), measured * (1 + margin)
            if -np.inf < excess(low) * excess(high) < 0:
                return float(brentq(excess, low, high, xtol=1e-13 * measured))
        return None
