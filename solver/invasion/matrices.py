"""The matrix of a linear map on a line, and its principal eigenvalue."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from solver.arrays import Integers, Reals
from solver.errors import SolverError
from solver.heartbeat import heartbeat

NO_SHAPE = (
    "No shape was found that keeps its form, as when drift far outruns diffusion and carries all "
    "infection out of the domain. Shorten the domain along the drift, or use POST /v1/simulations."
)
_SAME = 1e-13
"""Of a class's largest terms: a matrix that errs by less is the map, but for round-off."""
_SIGNIFICANT = 1e-6
"""Of a class's largest value. Below this the wide stencils may ring, and signs say nothing."""
_ON_DIAGONAL: dict[str, Any] = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
"""Elimination without exchanges subtracts nothing from an M-matrix's tiny solutions."""
_FIRST_MARGIN = 0.05 / math.pi
"""No round number, since eigenvalues often are, and a shift must not land on one."""
_CLEAR = 1e3
"""Times the round-off: how far a shift stays above its estimate of the eigenvalue."""
_MOST_STEPS = 2000
"""A few do, unless a drift must first carry the start across the domain."""


def probed(
    apply: Callable[[Reals], Reals], classes: int, cells: int, stride: int, scale: float
) -> Any:
    """The matrix, if no row reads as far as half the stride; otherwise None.

    Cells that are a stride or more apart are disturbed together, and each answer is put down to
    the nearest of them. The map takes and gives arrays indexed [class, cell].
    """
    runs = np.array_split(np.arange(cells), max(cells // stride, 1))
    columns, entries = [], []
    for offset in range(len(runs[0])):
        heartbeat()
        chosen = np.array([run[offset] for run in runs if offset < len(run)])
        nearest = _nearest(chosen, cells)
        for source in range(classes):
            probe = np.zeros((classes, cells))
            probe[source, chosen] = 1
            entries.append(apply(probe).ravel())
            columns.append(np.tile(source * cells + nearest, classes))
    values = np.array(entries)
    places = np.nonzero(values)
    size = classes * cells
    matrix = sparse.csc_array(
        (values[places], (places[1], np.array(columns)[places])), (size, size)
    )
    trial = np.random.default_rng(0).uniform(1, 2, (classes, cells))
    misses = abs(matrix @ trial.ravel() - apply(trial).ravel())
    sizes = (abs(matrix) @ trial.ravel()).reshape(classes, cells).max(axis=1).repeat(cells)
    return matrix if len(runs) == 1 or (misses <= _SAME * (sizes + scale)).all() else None


def _nearest(chosen: Integers, cells: int) -> Integers:
    """For each cell, with the line taken as a loop."""
    around = np.concatenate([chosen[-1:] - cells, chosen, chosen[:1] + cells])
    return np.asarray(
        around[np.searchsorted((around[1:] + around[:-1]) / 2, np.arange(cells))] % cells
    )


def principal(matrix: Any, classes: int, guess: float, scale: float) -> tuple[float, Reals]:
    """The rightmost eigenvalue of a cooperative system and its vector, by Noda's iteration.

    (shift - A)^-1 keeps a vector positive just if the shift is above that eigenvalue. The least
    ratio of the vector to its image is then a step that the shift can fall without passing it.
    Ratios keep their digits where the vector is tiny, as it is upstream in a drift.
    """
    identity, vector = sparse.eye_array(matrix.shape[0], format="csc"), np.ones(matrix.shape[0])
    noise = 1e-15 * abs(matrix).max() + 1e-13 * scale

    def solved(shift: float) -> Reals:
        heartbeat()
        try:
            return np.asarray(splu(shift * identity - matrix, **_ON_DIAGONAL).solve(vector))
        except RuntimeError:  # It is exactly the eigenvalue.
            return solved(shift + noise)

    margin = scale * _FIRST_MARGIN
    while not _is_above(image := solved(shift := guess + margin), classes, margin):
        if (margin := 4 * margin) > 1e30 * noise:
            raise SolverError("The equations do not keep infection positive on this grid.")
    settled, estimate = 0, math.inf
    for _ in range(_MOST_STEPS):
        sign = np.sign(image[abs(image).argmax()])
        counted = _significant(image, classes) & (sign * image > 0) & (vector > 0)
        step = sign * (vector[counted] / abs(image[counted])).min(initial=np.inf)
        if not np.isfinite(step):
            break
        # One tiny change may only mean that a drift has magnified the vector.
        settled = (settled + 1) * (abs(shift - step - estimate) <= 10 * noise)
        vector, estimate = sign * image / abs(image).max(), float(shift - step)
        if settled == 2:
            return estimate, vector
        # On the eigenvalue itself, round-off would choose among places that are equally good.
        image = solved(shift := estimate + _CLEAR * noise)
    raise SolverError(NO_SHAPE)


def _is_above(image: Reals, classes: int, margin: float) -> bool:
    """Whether the shift that gave this image of ones is above the eigenvalue. A vast image could
    hide a change of sign far upstream."""
    is_modest = abs(image).max() * margin < 1 / _SIGNIFICANT
    return bool(is_modest and (image[_significant(image, classes)] > 0).all())


def _significant(vector: Reals, classes: int) -> Any:
    sizes = abs(vector).reshape(classes, -1)
    return np.ravel(sizes > _SIGNIFICANT * sizes.max(axis=1, keepdims=True))
