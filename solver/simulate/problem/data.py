"""Arrays, noise and waves as functions of place, so that they mean the same on every grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from solver.arrays import Integers, Reals
from solver.heartbeat import heartbeat
from solver.simulate.grid import Axis, End
from solver.simulate.interpolation import (
    WIDTH,
    apply_along,
    nearby_reading,
    neighbours,
    roughness,
)
from solver.simulate.problem.problem import Data
from solver.simulate.problem.specification import Interpolation

_WIDTHS = {"nearest": 1, "linear": 2, "smooth": WIDTH}
_RESOLVED = 1e-3
"""Of an array's range: the error of a curve through it. A Gaussian as wide as two cells passes, and
a step or a corner does not."""
_HELD_VALUES = 1 << 17
"""Noise of more than a megabyte for a variable is drawn only where it is read."""
Ends = Sequence[tuple[float, float]]
"""Of each axis."""


def raster(
    values: Reals, extent: Ends, periodic: Sequence[bool], interpolation: Interpolation | None
) -> Data:
    """`values` is indexed [y, x]. Every reading keeps their total.

    A smooth curve through rough values would overshoot, and gain mass where it is cut off at
    zero. So those are read as steps, or joined by straight lines if a curve was asked for.
    """
    values = values.astype(float)
    if interpolation in (None, "smooth") and not _is_smooth(values):
        interpolation = "linear" if interpolation else "nearest"
    steps = _interpolated(partial(_picked, values), values.shape, extent, periodic, "nearest")
    if interpolation == "nearest":
        return replace(steps, steps=values)
    joined = _interpolated(
        partial(_picked, values), values.shape, extent, periodic, interpolation or "smooth"
    )
    if interpolation == "linear":
        return joined
    floor = 0.0 if values.min() >= 0 else -np.inf

    def at(x: Any, y: Any, t: Any) -> Any:
        found = np.maximum(joined.at(x, y, t), floor)
        return found if floor or values.all() else np.where(steps.at(x, y, t) == 0, 0.0, found)

    return replace(joined, at=at, smooth=True)


def _is_smooth(values: Reals) -> bool:
    """Whether the array samples something that it resolves."""
    lines = [one for one in (values, values.T) if np.ptp(one, axis=1).any()]
    if any(one.shape[1] <= WIDTH for one in lines):
        return False
    return all(roughness(one) <= _RESOLVED * np.ptp(values) for one in lines)


def _picked(values: Reals, rows: Integers, columns: Integers) -> Reals:
    return values[np.ix_(rows, columns)]


def _interpolated(
    read: Callable[[Integers, Integers], Reals],
    shape: Sequence[int],
    extent: Ends,
    periodic: Sequence[bool],
    interpolation: Interpolation,
) -> Data:
    """`read` gives the values in these rising rows and columns of an array of that `shape`."""
    width = _WIDTHS[interpolation]
    axes = []
    for (lower, upper), cells, wraps in zip(extent, shape[::-1], periodic, strict=False):
        end: End = "periodic" if wraps else "mirror"
        axes.append(Axis(lower, upper, cells, (end, end)))

    def at(x: Any, y: Any, _: Any) -> Any:
        """On a mesh, x varies along the last axis and y along the one before. At scattered
        places, both vary along the last."""
        if len(axes) == 2 and np.shape(y)[-1:] > (1,):
            return scattered(np.ravel(x), np.ravel(y)).reshape(np.shape(y))
        # Only nearby cells are read: every row of a tall array, at every x, could be vast.
        readings = [
            nearby_reading(axis, np.ravel(places), width)
            for axis, places in zip(axes, (x, y), strict=False)
        ]
        found = read(readings[1][0] if len(axes) > 1 else np.zeros(1, np.int64), readings[0][0])
        for index, (_, matrix) in enumerate(readings):
            found = apply_along(matrix, found, index)
        return found

    def scattered(x: Reals, y: Reals) -> Reals:
        (columns, along_x), (rows, along_y) = map(partial(neighbours, width=width), axes, (x, y))
        (used_x, columns), (used_y, rows) = (
            np.unique(cells, return_inverse=True) for cells in (columns, rows)
        )
        near = read(used_y, used_x)[rows[:, :, np.newaxis], columns[:, np.newaxis]]
        return np.asarray(np.einsum("pyx,py,px->p", near, along_y, along_x))

    return Data(at, (shape[1], shape[0]), smooth=False)


def noise(
    seed: Sequence[int], cells: Sequence[int], extent: Ends, periodic: Sequence[bool]
) -> Data:
    """Independent values from -1 to 1 at the centres of `cells`, joined smoothly."""
    shape = (cells[1] if len(cells) > 1 else 1, cells[0])
    if shape[0] * shape[1] <= _HELD_VALUES:
        values = np.random.default_rng(seed).uniform(-1, 1, shape)
        return _interpolated(partial(_picked, values), shape, extent, periodic, "smooth")
    return _interpolated(partial(_drawn, seed, shape[1]), shape, extent, periodic, "smooth")


def _drawn(seed: Sequence[int], width: int, rows: Integers, columns: Integers) -> Reals:
    """The same values as one draw of them all: each takes one step of the generator."""
    heartbeat()
    steps = np.random.PCG64(seed)
    generator, found = np.random.Generator(steps), np.empty((len(rows), len(columns)))
    first, count, position = int(columns[0]), int(columns[-1] - columns[0]) + 1, 0
    for values, row in zip(found, rows.tolist(), strict=True):
        steps.advance(row * width + first - position)
        values[...] = generator.uniform(-1, 1, count)[columns - first]
        position = row * width + first + count
    return found


def travelling_wave(xi: Reals, values: Reals, length: float | None, frame: Sequence[float]) -> Data:
    """The profile at xi = speed*t + sign*(x - position), with `frame` holding those three.

    `length` is the period of a wavetrain. A front keeps its last value behind.
    """
    speed, sign, position = frame
    spacing = xi[1] - xi[0]
    end: End = "open" if length is None else "periodic"
    axis = Axis(xi[0] - spacing / 2, xi[-1] + spacing / 2, len(xi), (end, end))
    floor = 0.0 if values.min() >= 0 else -np.inf
    # A tail that ended in a tiny constant would start an epidemic everywhere ahead.
    dies_out = 0 < values[0] < min(values[1], 1e-4 * values.max())
    decay_rate = np.log(values[1] / values[0]) / spacing if dies_out else 0.0

    def at(x: Any, _: Any, t: Any) -> Any:
        places = np.asarray(speed * t + sign * (x - position))
        within = places if length is not None else np.clip(places, xi[0], xi[-1])
        cells, weights = neighbours(axis, within.ravel())
        found = (values[cells] * weights).sum(axis=1).reshape(places.shape)
        return np.maximum(found, floor) * np.exp(decay_rate * np.minimum(places - within, 0))

    return Data(at, changes=True)
