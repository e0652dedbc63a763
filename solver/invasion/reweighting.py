"""Measuring each place against the eigenfunction's own size there, where drift calls for it.

Against a drift the eigenfunction falls by many orders across the domain, and its tiny upstream end
decides the rate. A residual that is small beside the largest value then says nothing.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter

from solver.arrays import Reals
from solver.errors import SolverError
from solver.invasion.matrices import NO_SHAPE
from solver.invasion.on_grid import OnGrid
from solver.simulate.survey.survey import Survey

Solve = Callable[[Reals], tuple[complex, Reals]]
"""From the size against which each cell is measured, to the eigenvalue and the vector's size."""

_TRUSTED = 1e-4
"""A vector that stays above this share of its weights is known well enough everywhere."""
_MOST_FOLDS = 600.0
"""A vector that falls by more e-folds is near underflow."""


def _drift_folds(on: OnGrid) -> float:
    """The most e-folds by which drift can make a class fall across the domain."""
    problem = on.linear.problem
    return max(
        sum(
            along.drift * axis.length / (2 * along.least_diffusivity + along.drift * axis.spacing)
            for along, axis in zip(row, on.system.grid.axes, strict=True)
            if along.drift
        )
        for row in Survey(problem).transport[: len(problem.infected)]
    )


def reweighted(on: OnGrid, solve: Solve) -> complex:
    """Solves again until the weights follow the vector as far down as drift can take it."""
    inside = on.system.layout.inside
    folds = _drift_folds(on)
    weights, least = np.ones(int(inside.sum())), np.exp(-min(folds, _MOST_FOLDS))
    while True:
        value, sizes = solve(weights)
        spread = np.zeros(inside.shape)
        spread[inside] = sizes / sizes.max()
        # Beside a deadly wall, or where it rings in a hostile place, it is small for other reasons.
        sizes = np.maximum(maximum_filter(spread, 3, mode="nearest")[inside], least)
        if (sizes > _TRUSTED * weights).all():
            if folds > _MOST_FOLDS and sizes.min() == least:
                raise SolverError(NO_SHAPE)
            return value
        weights = np.maximum(np.minimum(sizes, weights), _TRUSTED * weights)
