"""A distribution of delays as a few linear equations, where no exact ones exist.

Its Laplace transform is fitted by a rational function, so the cost does not grow with the length of
its tail. The poles come from vector fitting (Gustavsen and Semlyen 1999, as scikit-rf cites it):
they move to the zeros of sigma, where sigma and sigma*transform are both fitted on the poles so
far. The states form a chain of all-pass sections, whose responses are orthogonal, so that no
weights cancel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from solver.arrays import Complexes, Reals
from solver.errors import InputError
from solver.heartbeat import heartbeat
from solver.model.operators.delays import Distribution

_FINEST = 1e-11
"""Round-off in the transform and the fit allows no better."""
_MOST_STATES = 60
"""Five times what a usual delay needs. Each state is a variable in every cell."""
_RELOCATIONS = 8
"""The poles have by then stopped moving, or nearly."""
_WORTH_A_LAG = 0.5
"""Of the mean. If nothing comes back sooner than this, a fixed lag first saves many states."""

Section = tuple[Any, ...]
"""(a,) for a pole at -a, or (w, p) for the pair of poles of s^2 + p*s + w^2."""


def rates_of(sections: Sequence[Section], states: Sequence[Any], feed: Any) -> list[Any]:
    """For numbers or expressions alike. Every state comes to rest at a steady feed."""
    rates: list[Any] = []
    for section in sections:
        first = states[len(rates)]
        if len(section) == 1:
            rates.append(section[0] * (feed - first))
            feed = first + (first - feed)
            continue
        (frequency, damping), lead = section, states[len(rates) + 1] - first
        rates += [frequency * lead, frequency * (feed - first) + (frequency - damping) * lead]
        feed = feed - (damping + damping) / frequency * lead
    return rates


@dataclass(frozen=True)
class Modes:
    """The delayed value is feed + sum of weights*(state - feed), with the feed taken a lag ago."""

    lag: float
    """As a share of the mean."""
    sections: tuple[Section, ...]
    weights: tuple[float, ...]

    @cached_property
    def system(self) -> tuple[Reals, Reals]:
        """A and b of states' = A*states + b*feed."""
        return _system(self.sections)

    @cached_property
    def poles(self) -> Complexes:
        return np.asarray(np.linalg.eigvals(self.system[0]), complex)


@lru_cache(maxsize=4096)
def response(modes: Modes, age: float) -> Reals:
    """Of each state, this long after an impulse in the feed."""
    from scipy.linalg import expm  # Slow to import, and seldom needed.

    dynamics, entry = modes.system
    return np.asarray(expm(age * dynamics) @ entry)


def fitted_modes(
    distribution: type[Distribution], numbers: Sequence[float], accuracy: float
) -> Modes:
    mean = numbers[0]
    pairs = zip(numbers, distribution.extents, strict=True)
    # Only a shape is a pure number. Rounding lets every mean share one fit.
    shape = [n if extent.sign == "positive" else float(f"{n / mean:.14g}") for n, extent in pairs]
    unit = _fitted(distribution.at(shape), max(accuracy, _FINEST))
    sections = tuple(tuple(rate / mean for rate in section) for section in unit.sections)
    return Modes(unit.lag, sections, unit.weights)


@lru_cache(maxsize=64)
def _fitted(unit: Distribution, accuracy: float) -> Modes:
    """For a mean of 1: the fewest states that meet the accuracy."""
    earliest = float(unit.quantile(accuracy / 30))
    # It is one of few values, since generated code holds it.
    lag = 1 - 2 ** (math.ceil(2 * math.log2(1 - earliest)) / 2) if earliest > _WORTH_A_LAG else 0.0
    latest = float(unit.quantile(1 - max(accuracy / 30, 1e-14)))
    rates = np.asarray(1j * np.geomspace(0.01 / latest, 100 / accuracy, 700), complex)
    wanted = unit.factor(rates) * np.exp(rates * lag)
    counts = 1 / (1 + abs(rates))  # An equation integrates what a delay gives it.
    highest = abs(rates[abs(wanted) * counts > accuracy]).max(initial=1.0)
    for states in range(2, _MOST_STATES + 1, 2):
        heartbeat()
        frequencies = np.geomspace(1 / (latest - lag), highest, states // 2 + 2)[1:-1]
        sections: tuple[Section, ...] = tuple((one, 1.8 * one) for one in frequencies)
        for _ in range(_RELOCATIONS):
            sections = _relocated(sections, rates, wanted, counts)
        responses = _responses(sections, rates) - 1
        weights = _least_squares(responses, wanted - 1, counts)
        if (abs(1 + responses @ weights - wanted) * counts).max() <= accuracy:
            return Modes(lag, sections, tuple(weights.tolist()))
    raise InputError(
        f"A {unit.label} of this shape cannot be simulated to the tolerance. Ask for a larger "
        "tolerance, or give the delay less spread.",
        "tolerance",
    )


def _relocated(
    sections: Sequence[Section], rates: Complexes, wanted: Complexes, counts: Reals
) -> tuple[Section, ...]:
    responses = _responses(sections, rates)
    columns = np.column_stack([responses, np.ones(len(rates)), -wanted[:, np.newaxis] * responses])
    sigma = _least_squares(columns, wanted, counts)[-responses.shape[1] :]
    dynamics, entry = _system(sections)
    zeros = np.linalg.eigvals(dynamics - np.outer(entry, sigma))
    # One that is unstable is reflected, which leaves the size of its response as it is.
    return tuple(
        (float(abs(zero)), float(2 * abs(zero.real))) if zero.imag else (float(abs(zero)),)
        for zero in sorted(zeros[zeros.imag >= 0], key=abs)
    )


def _system(sections: Sequence[Section]) -> tuple[Reals, Reals]:
    *states, feed = np.eye(sum(map(len, sections)) + 1)
    both = np.array(rates_of(sections, states, feed))
    return both[:, :-1], both[:, -1]


def _responses(sections: Sequence[Section], rates: Complexes) -> Complexes:
    """Of each state to the feed exp(rate*t), indexed [rate, state]."""
    found, feed = [], np.ones(len(rates), complex)
    for frequency, *damping in sections:
        if damping:
            divisor = rates**2 + damping[0] * rates + frequency**2
            found += [
                feed * frequency**2 / divisor,
                feed * frequency * (frequency + rates) / divisor,
            ]
            feed = feed * (1 - 2 * damping[0] * rates / divisor)
        else:
            found.append(feed * frequency / (rates + frequency))
            feed = 2 * found[-1] - feed
    return np.column_stack(found)


def _least_squares(columns: Complexes, wanted: Complexes, counts: Reals) -> Reals:
    """Real weights, from the real and imaginary parts together."""
    both = np.column_stack([columns, wanted]) * counts[:, np.newaxis]
    both = np.vstack([both.real, both.imag])
    sizes = np.linalg.norm(both[:, :-1], axis=0) + 1e-300
    return np.asarray(np.linalg.lstsq(both[:, :-1] / sizes, both[:, -1], rcond=1e-15)[0] / sizes)
