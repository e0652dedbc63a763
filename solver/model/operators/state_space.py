"""A finite linear system that stands for a delay, so that roots are a matrix's eigenvalues."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Complexes, Reals
from solver.heartbeat import heartbeat

MOST_STATES = 1200
"""In the system for a whole model: its eigenvalues take about a second, and cannot be stopped."""
_MOST_MODES = 160
"""For one delay: enough for 35 turns of its phase, and seven such fit in `MOST_STATES`."""
_SPARE_MODES, _MODES_PER_RADIAN = 7, 0.7
"""So many modes match exp(-x) to about 1e-7, which is close enough to start Newton's method."""
_FITTED_STATES, _RELOCATIONS = (18, 27, 40, 60), 5
_FIT = 1e-6
"""The error allowed in a fitted transfer function, likewise."""
RESOLVED_PHASE = (_MOST_MODES - _SPARE_MODES) / _MODES_PER_RADIAN
"""The greatest |Im rate|*lag that `sliding_past` can follow."""


class StateSpace(NamedTuple):
    """Its transfer function is output . (rate - dynamics)^-1 . input."""

    dynamics: Reals
    input: Reals
    output: Reals


def linear_chain(stages: int, turnover: float) -> StateSpace:
    """Stages in a row, each emptied into the next at the rate `turnover`."""
    identity = np.eye(min(stages, MOST_STATES + 1))  # One too many is enough to be refused.
    dynamics = turnover * (np.eye(len(identity), k=-1) - identity)
    return StateSpace(dynamics, turnover * identity[0], identity[-1])


def sliding_past(length: float, height: float) -> StateSpace:
    """The last `length` of the input in orthonormal Legendre polynomials; the output is its end.

    The first state is the mean over that span. It holds up to |Im rate| = height, and amounts to
    a Pade approximation of exp(-rate*length). It is nengolib's `LegendreDelay`, after Voelker and
    Eliasmith, with state i scaled by sqrt(2*i + 1).
    """
    modes = math.ceil(min(_MODES_PER_RADIAN * height * length + _SPARE_MODES, _MOST_MODES))
    dynamics, entry, far_end = _legendre(modes)
    return StateSpace(dynamics / length, entry / length, far_end)


@lru_cache(maxsize=_MOST_MODES)
def _legendre(modes: int) -> StateSpace:
    """Galerkin's form of transport along [0, 1], with the input as the inflow."""
    degree = np.arange(modes)
    norm = np.sqrt(2 * degree + 1)
    gap = degree[:, None] - degree
    return StateSpace(
        -np.outer(norm, norm) * np.where(gap < 0, 1, (-1.0) ** gap), norm * (-1.0) ** degree, norm
    )


def in_series(first: StateSpace, then: StateSpace) -> StateSpace:
    corner = np.zeros((len(first.input), len(then.input)))
    return StateSpace(
        np.block([[first.dynamics, corner], [np.outer(then.input, first.output), then.dynamics]]),
        np.concatenate([first.input, 0 * then.input]),
        np.concatenate([0 * first.output, then.output]),
    )


def weighted_past(lags: Reals, masses: Reals, height: float) -> StateSpace:
    """The output is the sum of masses*input(t - lags)."""
    past = sliding_past(lags.max(), height)
    degrees = np.arange(len(past.input))
    values = np.polynomial.legendre.legvander(2 * lags / lags.max() - 1, degrees[-1])
    return past._replace(output=masses @ values * np.sqrt(2 * degrees + 1))


def fitted_system(transfer: Callable[[Complexes], Complexes], frequencies: Reals) -> StateSpace:
    """A stable system that matches `transfer` on the imaginary axis, with few states.

    It is vector fitting: solve transfer*(1 + d . states) = c . states by least squares, take the
    zeros of 1 + d . states as the next poles, and repeat.
    """
    rates = 1j * np.append(0.0, frequencies)
    values = transfer(rates)[:, None]
    for size in _FITTED_STATES:
        poles: Any = -np.geomspace(frequencies[0], frequencies[-1], size + 2)[1:-1]
        for _ in range(_RELOCATIONS):
            heartbeat()
            dynamics, entry = _orthonormal(poles)
            states = np.linalg.solve(rates[:, None, None] * np.eye(size) - dynamics, entry)
            weights = _least_squares(np.hstack([states, -values * states]), values)[size:]
            poles = np.linalg.eigvals(dynamics - np.outer(entry, weights))
        output = _least_squares(states, values)
        if np.abs(states @ output - values[:, 0]).max() < _FIT:
            break
    return StateSpace(dynamics, entry, output)


def _orthonormal(poles: Any) -> tuple[Reals, Reals]:
    """Dynamics and input with these poles, mirrored into the left half-plane.

    Partial fractions would cancel badly. Here dynamics + dynamics^T = -input*input^T, in blocks of
    one pole or one pair, which makes the states orthonormal.
    """
    poles = poles[poles.imag >= 0]
    pairs = poles.imag > 0
    firsts = np.cumsum(1 + pairs) - 1 - pairs
    entry = np.zeros(len(poles) + pairs.sum())
    entry[firsts] = np.sqrt(2 * (1 + pairs) * np.abs(poles.real))
    dynamics = -np.tril(np.outer(entry, entry), -1) - np.diag(entry**2) / 2
    dynamics[firsts[pairs], firsts[pairs] + 1] = np.abs(poles[pairs])
    dynamics[firsts[pairs] + 1, firsts[pairs]] = -np.abs(poles[pairs])
    return dynamics, entry


def _least_squares(columns: Any, values: Any) -> Reals:
    """Real coefficients for complex equations."""
    sizes = np.abs(columns).max(axis=0)
    rows = np.vstack([columns.real, columns.imag]) / sizes
    return np.array(np.linalg.lstsq(rows, np.append(values.real, values.imag))[0] / sizes)
