"""A kernel's formula on a plane, and its marginal: all that a plane wave feels of it."""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from solver.arrays import Indices, Reals
from solver.model.expression import Expr, node, substitute, walk
from solver.model.operators.own.fitting import Profile, tabulate
from solver.model.operators.own.formula import STEP, STEP_X, STEP_Y, Formula, KernelError
from solver.model.operators.own.landmarks import Landmarks, gaps_of
from solver.model.operators.own.line import (
    FAR,
    Line,
    are_alike,
    check_values,
    decay_rates,
    line_of,
    log_density,
)
from solver.model.operators.own.table import Table

Direction = tuple[float, float]

_RADIUS = node("sqrt", STEP_X * STEP_X + STEP_Y * STEP_Y)


def _both_sides(distances: Reals) -> Reals:
    return np.concatenate([-distances[::-1], distances])


_SEARCH = _both_sides(np.geomspace(1e-10, 1e10, 70))
"""From a landmark, in the model's units, where the mass is first looked for."""
_AROUND = _both_sides(np.geomspace(1e-2, 1e3, 50))
"""From the centre, in widths."""
_ACROSS = _both_sides(np.geomspace(1e-4, 1e4, 28))
"""Along each line that is integrated, in widths or in its distance from the centre."""
_ALONG = _both_sides(
    np.concatenate(
        [np.geomspace(1e-13, 0.02, 25), np.geomspace(0.03, 1e3, 70), np.geomspace(2e3, 1e90, 100)]
    )
)
"""The survey of a marginal, in widths."""
_EFFORT = 1e-10, 1e6, 300, False
"""The rest of a marginal's `Profile`. Its integrals are dear, and lose digits far out."""
_NO_DIGITS = 1e8
"""A line whose peak has so large a logarithm lies beyond every table, and is not integrated."""
_END = 1e140
"""Of every line, so that a square does not overflow."""
_RAYS = 720
_LINES_TOGETHER = 300


class Plane:
    """A formula in z is read with z as the distance."""

    def __init__(self, expr: Expr) -> None:
        self._rings, line = None, None
        if STEP in walk([expr]):
            if not (line := line_of(expr)).is_even():
                raise KernelError(
                    "differs between z and -z, so on a plane, where z is the distance, it has no "
                    "meaning. Write it in zx and zy, the step along each axis"
                )
            self._rings, expr = line.landmarks, substitute([expr], {STEP: _RADIUS})[0]
        self._formula, self._gaps = Formula(expr), gaps_of(expr)
        self.centre, self.width = self._locate() if line is None else (np.zeros(2), _radius(line))
        self._check_mass()

    def log_density(self, x: Any, y: Any) -> Reals:
        return log_density(self._formula, {STEP_X: x, STEP_Y: y})

    def is_even(self, direction: Direction) -> bool:
        """Whether a half turn, or a mirror across an axis that is this direction, keeps it."""
        x, y = self._grid(self.centre, self.width, _AROUND)
        images = [(-x, -y), (-x if direction[0] else x, -y if direction[1] else y)]
        return any(are_alike(self.log_density(x, y), self.log_density(*one)) for one in images)

    def crossings(self, direction: Direction, offsets: Reals) -> Reals:
        """The landmarks on lines across `direction`: a row for each offset, filled with NaN."""
        if self._rings is not None:
            with np.errstate(invalid="ignore"):
                radii = self._rings[self._rings > 0]
                chords = np.sqrt((radii - offsets[:, None]) * (radii + offsets[:, None]))
            return np.sort(np.hstack([-chords, 0 * offsets[:, None], chords]), axis=1)
        finder = Landmarks(self._gaps, {STEP_X: -direction[1], STEP_Y: direction[0]})
        return finder.on(partial(_steps, direction, offsets), self._probes(direction, offsets))

    def marginal(self, direction: Direction) -> Table:
        centre = float(np.dot(self.centre, direction))
        marks = np.array([centre]) if self._rings is None else self._rings
        beside = np.outer(marks[marks != centre], 1 + _both_sides(np.geomspace(1e-13, 1, 20)))
        survey = np.setdiff1d(np.union1d(centre + self.width * _ALONG, beside), marks)
        rates = self._decay_rate(-np.array(direction)), self._decay_rate(np.array(direction))
        density = partial(self._log_marginal, direction)
        return tabulate(Profile(density, marks, survey, rates, *_EFFORT))

    def _grid(self, centre: Any, width: Any, offsets: Reals) -> tuple[Reals, Reals]:
        x, y = np.reshape(centre, (2, 1)) + np.reshape(width, (-1, 1)) * offsets
        return x[:, None], y

    @np.errstate(all="ignore")
    def _locate(self) -> tuple[Reals, float]:
        """The medians along the axes, and the larger of the two spans between quartiles."""
        marks = [self._marks_along(leaf) for leaf in (STEP_X, STEP_Y)]
        axes = [np.unique(np.add.outer(some, _SEARCH)) for some in marks]
        for _ in range(3):
            x, y = axes[0][:, None], axes[1]
            areas = np.log(np.gradient(axes[0]))[:, None] + np.log(np.gradient(y))
            check_values(self._formula, {STEP_X: x, STEP_Y: y}, areas)
            logs = self.log_density(x, y) + areas
            if logs.max() == -np.inf:
                raise KernelError("is zero everywhere")
            masses = np.exp(logs - logs.max())
            sums = (masses.sum(axis=1), masses.sum(axis=0))
            low, centre, high = np.transpose(
                [
                    np.interp([0.25, 0.5, 0.75], (np.cumsum(some) - some / 2) / some.sum(), axis)
                    for some, axis in zip(sums, axes, strict=True)
                ]
            )
            x, y = self._grid(centre, high - low, _AROUND)
            axes = [np.unique(x), np.unique(y)]
        width = float((high - low).max())
        # A landmark at the centre is the place of a cusp or a pole, which must be met exactly.
        nearest = np.array([m[np.abs(m - c).argmin()] for m, c in zip(marks, centre, strict=True)])
        return np.where(np.abs(nearest - centre) < width, nearest, centre), width

    def _marks_along(self, leaf: Expr) -> Reals:
        """Of the parts that hold this step alone, such as zx - 3."""
        other = STEP_Y if leaf is STEP_X else STEP_X
        gaps = [gap for gap in self._gaps if other not in walk([gap])] or [leaf]
        marks = Landmarks(gaps, {leaf: 1.0}).on(lambda _, at: {leaf: at}, _SEARCH[None])[0]
        return np.union1d(marks[:8], 0.0)

    def _on_rays(self, angles: Reals) -> Reals:
        """At `FAR` from the centre. Rays along the axes are exactly so: a tail may hug one."""
        x, y = (np.round(part(angles), 15)[:, None, None] for part in (np.cos, np.sin))
        return self.log_density(self.centre[0] + x * FAR, self.centre[1] + y * FAR)

    @np.errstate(all="ignore")
    def _check_mass(self) -> None:
        logs = self._on_rays(np.arange(16) * np.pi / 8).max(axis=-1)
        powers = (logs[:, 0] - logs[:, 1]) / math.log(FAR[1, 0] / FAR[0, 0])
        if (powers[::4] < 1.05).any() or (powers < 2.1).sum() > 4:
            raise KernelError(
                "has no finite mass on a plane, where a tail must fall faster than distance^-2.1"
            )

    @np.errstate(all="ignore")
    def _decay_rate(self, direction: Reals) -> float:
        """The greatest s for which density*exp(s*step . direction) falls along every ray."""
        angles = np.arange(_RAYS) * 2 * np.pi / _RAYS
        for _ in range(4):
            shares = direction @ [np.cos(angles), np.sin(angles)]
            rates = np.where(shares > 1e-12, decay_rates(self._on_rays(angles)) / shares, np.inf)
            if not 0 < rates.min() < np.inf:
                break
            angles = angles[rates.argmin()] + (angles[1] - angles[0]) * np.linspace(-1, 1, 101)
        return float(rates.min())

    def _probes(self, direction: Direction, offsets: Reals) -> Reals:
        scales = np.hypot(self.width, offsets - np.dot(self.centre, direction))
        middle = self.centre[1] * direction[0] - self.centre[0] * direction[1]
        return np.array(middle + scales[:, None] * np.insert(_ACROSS, len(_ACROSS) // 2, 0.0))

    def _log_marginal(self, direction: Direction, offsets: Reals) -> Reals:
        flat, back = np.unique(
            offsets if self._rings is None else abs(offsets), return_inverse=True
        )
        batches = np.array_split(flat, 1 + len(flat) // _LINES_TOGETHER)
        logs = np.concatenate([self._across(direction, some) for some in batches])
        return np.array(logs[back].reshape(offsets.shape))

    @np.errstate(all="ignore")
    def _across(self, direction: Direction, offsets: Reals) -> Reals:
        """By SciPy's tanh-sinh rule between landmarks, scaled by each line's peak and width."""
        from scipy.integrate import tanhsinh  # Slow to import, and few models use it.

        def logs_at(lines: Indices, places: Reals) -> Reals:
            return log_density(self._formula, _steps(direction, offsets, lines, places))

        lines, marks = np.arange(len(offsets)), self.crossings(direction, offsets)
        between = (marks[:, 1:] + marks[:, :-1]) / 2
        places = np.hstack([self._probes(direction, offsets), between, marks])
        for _ in range(3):  # Far out, a ridge is narrow beside the distances between probes.
            logs = np.where(np.isnan(places), -np.inf, logs_at(lines[:, None], places))
            logs[logs == np.inf] = -np.inf
            peaks, ridges = logs.max(axis=1), places[lines, logs.argmax(axis=1)][:, None]
            near = np.where(logs < peaks[:, None] - 1, np.abs(places - ridges), np.inf)
            scales = np.minimum(np.nanmin(near, axis=1, keepdims=True), np.abs(ridges) + 1e100)
            scales = np.maximum(scales, 1e-6 * self.width)
            places = ridges + scales * np.linspace(-1, 1, 17)
        # Far from the ridge a fat tail changes over the distance to the next landmark.
        ends = np.sort(np.hstack([(marks - ridges) / scales, [-np.inf, 0, np.inf] + 0 * ridges]))
        if self._rings is not None:  # Both halves of the line are alike.
            ends = np.maximum(ends, -ridges / scales)
        has_digits = np.abs(peaks) < _NO_DIGITS
        is_long = np.diff(ends) > 1e-13 * np.minimum(np.abs(ends[:, 1:]), np.abs(ends[:, :-1]))
        line, piece = np.nonzero(is_long & has_digits[:, None])

        def integrand(at: Reals, own: Reals) -> Reals:
            own_line = own.astype(np.int64)
            places = ridges[own_line, 0] + scales[own_line, 0] * at
            logs = logs_at(own_line, np.clip(places, -_END, _END)) - peaks[own_line]
            return np.where(np.abs(places) < _END, np.exp(np.minimum(logs, 600)), 0.0)

        pieces = np.zeros(0)
        if len(line):
            limits = ends[line, piece], ends[line, piece + 1]
            accuracy = {"minlevel": 4, "maxlevel": 6, "atol": 1e-15, "rtol": 1e-13}
            pieces = tanhsinh(integrand, *limits, args=(1.0 * line,), **accuracy).integral
        totals = np.bincount(line, np.nan_to_num(pieces), len(lines)) * scales[:, 0]
        totals *= 1 if self._rings is None else 2
        return np.array(np.where(has_digits, peaks + np.log(totals), peaks))


plane_of = lru_cache(maxsize=64)(Plane)


@np.errstate(all="ignore")
def _radius(line: Line) -> float:
    """That which holds half the mass."""
    radii = line.survey[line.survey > 0]
    masses = np.logaddexp.accumulate(
        line.log_density(radii) + np.log(np.gradient(radii)) + np.log(radii)
    )
    return float(radii[np.argmax(masses >= masses[-1] - math.log(2))])


def _steps(
    direction: Direction, offsets: Reals, lines: Indices, places: Reals
) -> Mapping[Expr, Reals]:
    """At these places on lines that cross `direction` at these offsets."""
    (x, y), along = direction, offsets[lines]
    return {STEP_X: along * x - places * y, STEP_Y: along * y + places * x}
