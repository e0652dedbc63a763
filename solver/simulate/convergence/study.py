"""Running a problem on a chosen grid, with what earlier runs have shown about it."""

import numpy as np

from solver.arrays import Reals
from solver.simulate.convergence.checkpoints import Host
from solver.simulate.convergence.cost import require_within_limits
from solver.simulate.convergence.level import arrival_level
from solver.simulate.convergence.runs import Run, Runner
from solver.simulate.discretize.discretization import RunSettings
from solver.simulate.problem.schedule import Schedule
from solver.simulate.problem.size import require_scratch
from solver.simulate.survey.positivity import populations, signed_in, starting_ranges
from solver.simulate.survey.survey import Survey

_SAME_DEFICIT = 0.02
"""An undershoot shrinks at least as the cell does, by a third or more from one run to the next."""
_WIDER = 1.001
"""A range that grew by less is the same range, seen on another grid."""


class ConvergenceStudy:
    def __init__(self, survey: Survey, host: Host) -> None:
        self.survey, self.problem = survey, survey.problem
        self.schedule = Schedule.of(self.problem)
        self._runner = Runner(survey, self.schedule.times, host)
        self.level = self.problem.level
        self._kept_bytes = 0
        self._deficits: dict[str, float] = {}
        self._ranges = dict(starting_ranges(self.problem))
        self.signed = signed_in(self._ranges)
        """Variables that are given negative values."""
        self.populations = populations(self.problem, self._ranges, self.signed)

    @property
    def runs(self) -> list[Run]:
        return self._runner.made

    def run(
        self, points: tuple[int, ...], step_tolerance: float, share: float, needed: bool = False
    ) -> Run:
        """Made again if a variable, over the ranges reached, turns out to be no population.

        A run that the result can do without must leave room on disk for one that is `needed`.
        """
        size = require_within_limits(self.survey, points)
        room = size.checkpoint_bytes + size.run_bytes * (1 if needed else 2)
        while True:
            require_scratch(self.problem, size.cells, self._kept_bytes + room)
            settings = RunSettings(
                points, step_tolerance, self.populations, self.level, watches=True
            )
            run = self._runner.run(settings, share)
            self._kept_bytes += size.run_bytes
            room = size.checkpoint_bytes + size.run_bytes
            self._review_populations(run, self._truly_negative(run))
            if self.populations == settings.populations:
                break
        if self.problem.level is None and (settings.level is None or self._is_off(run)):
            self.level = self._natural_level(run)
        return run

    def _truly_negative(self, run: Run) -> set[str]:
        """Populations that go as far below zero as in the run before: an undershoot would not."""
        before, self._deficits = self._deficits, {}
        for index, name in enumerate(self.problem.variables):
            ranges = run.ranges[self.schedule.checks, index]
            if (
                name in self.populations
                and ranges.min() < -run.settings.step_tolerance * ranges.max()
            ):
                worst = self.schedule.checks[[ranges[:, 0].argmin()]]
                below = np.minimum(run.samples.read(worst, index), 0)
                self._deficits[name] = float(np.nanmean(below))
        return {
            name
            for name, deficit in self._deficits.items()
            if abs(deficit - before.get(name, 0)) < _SAME_DEFICIT * abs(deficit)
        }

    def _review_populations(self, run: Run, negative: set[str]) -> None:
        reached = run.ranges[self.schedule.checks]
        lows, highs = reached[..., 0].min(axis=0), reached[..., 1].max(axis=0)
        grown = bool(negative)
        for name, low, high in zip(self.problem.variables, lows, highs, strict=False):
            before = self._ranges[name]
            grown |= high > _WIDER * before[1] or (
                name not in self.populations and low < _WIDER * before[0]
            )
            self._ranges[name] = (min(before[0], low), max(before[1], high))
        if grown and self.populations:
            others = set(self.problem.variables) - (self.populations - negative)
            self.populations = populations(self.problem, self._ranges, others)

    def _is_off(self, run: Run) -> bool:
        """A coarse run may have been far from the truth."""
        assert self.level is not None
        return not 1e-4 < self.level / max(run.ranges[:, self.problem.tracked, 1].max(), 1e-300) < 1

    def _natural_level(self, run: Run) -> float | None:
        """A tenth of the rise in cells that began without infection, to two digits."""
        tracked, samples = self.problem.tracked, run.samples
        first = samples.read(self.schedule.checks[:1], tracked)[0, 0]
        peaks: Reals = first
        for batch in samples.batches(self.schedule.checks):
            peaks = np.fmax(peaks, samples.read(batch, tracked)[:, 0].max(axis=0))
        name = self.problem.variables[tracked]
        base = 0.0 if name in self.problem.infected else max(float(np.nanmin(first)), 0.0)
        highest = float(np.nanmax(peaks)) - base
        clean = first - base <= 1e-4 * (np.nanmax(first) - base)
        invaded = float(peaks[clean].max()) - base if clean.any() else 0.0
        rise = invaded if invaded > 1e-3 * highest else highest
        return arrival_level(base, rise)
