"""Newton's method for a wave on a loop, with its speed and the loop's length free.

It solves F(U) - c*U' = 0 with G' . (U - G) = 0 for the guess G, which fixes the phase, and with the
condition of a hyperplane. BifurcationKit's docs state the first two as the freezing method, after
Beyn.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from solver.arrays import Reals
from solver.waves.equation import Band
from solver.waves.wavetrain.matrices import bordered, factorised, loop_matrix
from solver.waves.wavetrain.train import Train

# A good guess needs a few. After these it is cheaper to shorten the stride.
_ITERATIONS = 9
# A change this small leaves round-off, even with derivatives that are good to only seven digits.
_CONVERGED = 1e-8
# Near the square root of round-off, as suits a forward difference.
_DIFFERENCE_STEP = 1e-7
# Full rows, made this small, are never chosen as pivots until the end and so cause no fill.
_FAINT = 1e-9


@dataclass(frozen=True)
class Displacement:
    """A vector in the space of trains: a chord, or the normal of a hyperplane."""

    shape: Reals
    speed: float
    """In the train's `speed_unit`."""
    stretch: float
    """Of the logarithm of the length."""


def fixed_length(train: Train) -> Displacement:
    return Displacement(np.zeros_like(train.shape), 0.0, 1.0)


@np.errstate(all="ignore")
def correct(guess: Train, normal: Displacement) -> tuple[Train, bool] | None:
    """The wave on the hyperplane through `guess` with this normal, and whether it came easily."""
    train, family = guess, guess.family
    allowed = _ITERATIONS * (6 if family.cusps else 1)
    for iteration in range(allowed):
        try:
            change, (faster, longer) = _step(train, guess, normal)
        except np.linalg.LinAlgError:
            return None
        size = max(np.abs(change).max() / max(train.amplitude, 1.0), abs(faster), abs(longer))
        if not size < 2:
            return None
        for index, cusp in family.cusps.items():
            unit = family.sizes[index]
            change[index] = cusp.step(train.values[index], unit * change[index]) / unit
        speed = train.speed + faster * train.speed_unit
        train = Train(train.family, train.shape + change, speed, train.length * math.exp(longer))
        if size < _CONVERGED:
            return None if train.undershoots() else (train, iteration < allowed // 2)
    return None


def _step(train: Train, guess: Train, normal: Displacement) -> tuple[Reals, list[float]]:
    """Each conserved total makes one equation redundant; a source of it, which comes out as zero,
    makes room for the condition on its mean."""
    family, weights, sample = train.family, train.weights, train.sample()
    residual = sample.residual(train.frame) / weights
    # In logarithms, the weights that divide the residual vary too.
    logarithms = np.flatnonzero(family.positive).tolist()
    scaling = [(i, i, Band(0, -residual[i, :, None])) for i in logarithms]
    matrix = loop_matrix([*sample.jacobian(train.frame), *scaling], weights)
    nudged = [
        replace(train, speed=train.speed + _DIFFERENCE_STEP * train.speed_unit),
        replace(train, length=train.length * math.exp(_DIFFERENCE_STEP)),
    ]
    columns = [(other.residual() - residual) / _DIFFERENCE_STEP for other in nudged]
    columns += [np.repeat((law * family.sizes)[:, None], train.size, 1) for law in family.laws]
    sliding = np.roll(guess.shape, -1, axis=1) - np.roll(guess.shape, 1, axis=1)
    total_rows, excess = _totals(train)
    rows = np.array([sliding, normal.shape, *total_rows]).reshape(len(columns), -1)
    corner = np.zeros((len(columns), len(columns)))
    corner[1, :2] = normal.speed, normal.stretch
    border = np.hstack([rows, corner])
    scale = _FAINT * family.rate_scale / np.abs(border).max(axis=1)
    whole = bordered(matrix, np.reshape(columns, (len(columns), -1)).T, border * scale[:, None])
    faster = (train.speed - guess.speed) / train.speed_unit
    moved = np.append(train.shape - guess.shape, [faster, math.log(train.length / guess.length)])
    misses = np.append(border[:2, : len(moved)] @ moved, excess)
    solved = factorised(whole)(-np.append(residual, misses * scale))
    return solved[: residual.size].reshape(residual.shape), solved[residual.size :][:2].tolist()


def _totals(train: Train) -> tuple[Reals, Reals]:
    """The derivative of each total's mean by the shape, and how far that mean is off."""
    family = train.family
    if not len(family.laws):
        return np.zeros((0, *train.shape.shape)), np.zeros(0)
    totals = family.laws @ family.stocks(train.values)
    rows = np.zeros((len(totals), *train.shape.shape))
    for index, unit in enumerate(np.eye(len(train.shape))):
        other = replace(train, shape=train.shape + _DIFFERENCE_STEP * unit[:, None])
        rows[:, index] = (family.laws @ family.stocks(other.values) - totals) / _DIFFERENCE_STEP
    targets = family.laws @ family.stocks(family.steady[:, None])
    return rows / train.size, (totals - targets).mean(axis=1)
