"""The samples of the chosen run, as the user is to see them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from solver.arrays import Integers, Reals
from solver.simulate.convergence.error import ErrorEstimate, differences, field_scales, relative
from solver.simulate.convergence.study import ConvergenceStudy
from solver.simulate.discretize.releases import shown
from solver.simulate.problem.formulas import at_centres
from solver.simulate.problem.problem import Release

_UNSEEN = 3
"""Times the step tolerance: the least error that is claimed, since a few steps' errors add up."""
_LARGEST_UNDERSHOOT = 0.05
"""Of a field's largest value. A deeper dip is never hidden, however large the error."""


class Solution:
    """`errors` and `scales` are by field."""

    def __init__(self, study: ConvergenceStudy, estimate: ErrorEstimate) -> None:
        self.survey, self.problem, self.schedule = study.survey, study.problem, study.schedule
        self.runs, self.shortfall = study.runs, estimate.shortfall
        self.run = run = estimate.run
        self.points = (1,) if self.problem.is_mixed else run.grid.points
        """The cells that are shown."""
        self.scales = field_scales(run, self.schedule)
        unchecked = np.setdiff1d(self.schedule.frames, self.schedule.checks)
        apart = differences(study.survey, run, estimate.reference, unchecked)
        self.errors = estimate.factor * np.maximum(relative(apart, self.scales), estimate.distances)
        # Where something else cut the steps short, both runs took the same ones, and erred alike.
        self.errors = np.maximum(
            self.errors, _UNSEEN * run.settings.step_tolerance * (self.scales > 0)
        )
        self._initial = self._first_frame(self.problem.releases)
        self.floors = self._floors(study, estimate)
        """Zero for each field that cannot be negative, and otherwise minus infinity."""

    def _first_frame(self, releases: Iterable[Release]) -> Reals:
        problem, run = self.problem, self.run
        found = np.array([at_centres(problem, expr, run.grid) for expr in problem.initial])
        for release in releases:
            found[release.variable] += shown(problem, release, run.grid, run.weights(problem))
        if run.open_cells is not None:
            found[:, ~run.open_cells] = np.nan
        return found

    def read(self, indices: Integers, field: int | None = None) -> Reals:
        """Indexed [sample, field, y, x]. An undershoot is an error, and is counted as one."""
        values = self.run.samples.read(indices, field)
        chosen = slice(None) if field is None else slice(field, field + 1)
        if indices[0] == 0:  # A run starts from a rough state smoothed to its grid.
            initial = self._initial[chosen]
            values[0, : len(initial)] = initial
        return np.maximum(values, self.floors[chosen, np.newaxis, np.newaxis], out=values)

    def ranges(self) -> Reals:
        """The least and largest value of each field, between the frames too."""
        ranges = self.run.ranges[np.union1d(self.schedule.frames, self.schedule.checks)]
        first = self._initial
        if self.problem.has_point_release:  # A point is as high as the grid is fine.
            first = self._first_frame(one for one in self.problem.releases if one.spread)
        ranges[0, : len(first), 0] = np.nanmin(first, axis=(1, 2))
        ranges[0, : len(first), 1] = np.nanmax(first, axis=(1, 2))
        ranges = np.concatenate([ranges, self.run.extremes[np.newaxis]])
        found = np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)])
        return np.asarray(np.maximum(found, self.floors[:, np.newaxis]))

    def _floors(self, study: ConvergenceStudy, estimate: ErrorEstimate) -> Reals:
        """Where the equations give no proof, a dip within the error counts as an undershoot."""
        ranges, fields = self.run.ranges, self.problem.fields
        dips = relative(-ranges[self.schedule.checks[1:], :, 0].min(axis=0), self.scales)
        noise = np.maximum(estimate.factor * estimate.distances, 1e-12)
        starts_signed = np.array([name in study.signed for name in fields])
        kept = np.array([name in study.populations for name in fields])
        if estimate.reference is not estimate.run:  # Otherwise the error is unknown.
            kept |= ~starts_signed & (dips <= np.minimum(noise, _LARGEST_UNDERSHOOT))
        self.errors = np.where(kept, np.maximum(self.errors, dips), self.errors)
        return np.where(kept, 0.0, -np.inf)


@dataclass(frozen=True)
class FieldFrames:
    """One field's frames, read one at a time."""

    solution: Solution
    field: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.solution.problem.frames, *self.solution.points[::-1])

    def __iter__(self) -> Iterator[Reals]:
        solution = self.solution
        for batch in solution.run.samples.batches(solution.schedule.frames):
            values = solution.read(batch, self.field)[..., : self.shape[-1]]
            yield from values.reshape(len(batch), *self.shape[1:])
