"""Meeting the tolerance: runs on finer grids with tighter steps, until two agree."""

import math
from dataclasses import dataclass

import numpy as np

from solver.errors import LimitError
from solver.simulate.arrays import Reals
from solver.simulate.comparison import differences, field_scales, relative
from solver.simulate.experiment import Experiment
from solver.simulate.resolution import Ladder, first_step_tolerance, roughness
from solver.simulate.run import BlowUpError
from solver.simulate.trials import Trial

RATIO = 1.5
_STEP_ORDER = 4.5
"""Steps are tightened by the grids' ratio to this power, so that a comparison sees both errors."""
_TIGHTEST_STEPS = 1e-14
_MARGIN = 0.8
"""Frames between the checks may err a little more than the checks do."""
_CHEAP_WORK, _MODEST_WORK, _MOST_WORK = 3e9, 3e10, 3e12
"""A few seconds, half a minute and an hour."""


@dataclass(frozen=True)
class Verdict:
    """The error of `trial` is taken as `factor` times its distance from `partner`."""

    trial: Trial
    partner: Trial
    factor: float
    at_checks: Reals
    """That distance at the checks, for each field."""
    shortfall: str = ""
    """Why refinement ended early."""


class Refinement:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.problem = experiment, experiment.problem
        self.traits, self.ladder = experiment.traits, Ladder(experiment.traits)
        self.target = _MARGIN * self.problem.tolerance
        self._growth = sum(self.ladder.varying) + 1.5
        """Work grows as the cells along an axis to this power."""

    def solve(self) -> Verdict:
        verdict = self._on_given_grid() if self.problem.points else self._on_chosen_grid()
        setup = verdict.trial.setup
        if setup.level is None and self.experiment.level is not None:
            trial = self.experiment.run(setup.points, setup.step_tolerance, 0.9)
            return Verdict(
                trial, verdict.partner, verdict.factor, verdict.at_checks, verdict.shortfall
            )
        return verdict

    def _on_chosen_grid(self) -> Verdict:
        trial = self._first_stable(self.ladder.first(), first_step_tolerance(self.traits))
        verdict: Verdict | None = None
        ratio, order, stalls = RATIO, None, 0
        while True:
            try:
                finer = self._finer(trial, ratio)
            except LimitError as excess:
                return self._stopped(
                    verdict or self._with_coarser(trial),
                    f"a finer grid is too large ({excess.args[0].rstrip('.')})",
                )
            earlier, verdict = verdict, self._verdict(finer, trial, 2.0)
            if earlier is not None:
                order = self._order(earlier, verdict)
                gain = _ratio(finer, trial) ** max(order, 0.5)
                verdict = self._rescaled(verdict, max(1 / (gain - 1), 1 + self.traits.rough))
            error = self._error(verdict)
            if error <= self.target:
                return verdict
            stalls = (
                stalls + 1
                if order is not None and order < 0.5 and self._is_resolved(verdict)
                else 0
            )
            # The coarser of the last two runs must meet the tolerance, to show that the finer does.
            needed = (error / self.target) ** (1 / min(max(order or 8, 0.5), 8)) / _ratio(
                finer, trial
            )
            if reason := self._reason_to_stop(verdict, needed, order, stalls):
                return self._stopped(verdict, reason)
            trial, ratio = (
                finer,
                min(max(1.1 * needed, RATIO), 2.5 if self.problem.dimensions == 1 else 2),
            )

    def _reason_to_stop(
        self, verdict: Verdict, needed: float, order: float | None, stalls: int
    ) -> str:
        work = verdict.trial.tally.work
        if stalls >= 3:
            return (
                "finer runs no longer agree any better, as in chaos or where round-off is amplified"
            )
        if order is None or work * RATIO**self._growth < _CHEAP_WORK:
            return ""
        total = work * min(max(needed, 1) * RATIO, 1e9) ** self._growth
        if total < (_MOST_WORK if order > 3 else _MODEST_WORK):
            return ""
        # Far from resolved, a smooth problem shows no order yet.
        if not (self.traits.rough or self._is_resolved(verdict)) and work < _MODEST_WORK:
            return ""
        if order > 3:
            return "a fine enough grid would take over an hour; fix domain.points to run one"
        return (
            "the error falls only slowly with the grid, as it does at a jump in the data, a coast, "
            "a sharp edge or in chaos; fix domain.points to go finer"
        )

    def _on_given_grid(self) -> Verdict:
        points, steps = self.problem.points or (), first_step_tolerance(self.traits)
        coarse = self._try(self.ladder.scaled(points, 1 / RATIO), steps, 0.15)
        trial = self.experiment.run(points, _tightened(steps, RATIO), 0.9)
        bound = (
            self._verdict(trial, coarse, 2.0) if coarse and _ratio(trial, coarse) > 1.2 else None
        )
        if bound and self._error(bound) <= self.target:
            return bound
        while not bound or trial.tally.work * RATIO**self._growth < _MODEST_WORK:
            try:
                verdict = self._against_finer(trial, bound)
            except LimitError:
                if bound is None:
                    raise
                break
            if self._error(verdict) <= self.target or not (
                better := self._with_tighter_steps(trial)
            ):
                return verdict
            trial, bound = better, None if coarse is None else self._verdict(better, coarse, 2.0)
        return self._sharpened(bound)

    def _against_finer(self, trial: Trial, bound: Verdict | None) -> Verdict:
        """The distance to a finer run falls short of the error by that run's own error."""
        verdict = self._verdict(trial, self._finer(trial, RATIO), 1.0)
        gain = self._distance(bound) / max(self._distance(verdict), 1e-300) if bound else RATIO
        return self._rescaled(verdict, 1 + 1 / (min(max(gain, RATIO), 5) - 1))

    def _with_tighter_steps(self, trial: Trial) -> Trial | None:
        """The same grid again, if the steps' share of the error turns out to matter."""
        setup = trial.setup
        if setup.step_tolerance <= 30 * _TIGHTEST_STEPS:
            return None
        tighter = self.experiment.run(setup.points, setup.step_tolerance / 30, 0.3)
        return tighter if self._error(self._verdict(tighter, trial, 3.0)) > self.target else None

    def _sharpened(self, bound: Verdict) -> Verdict:
        """A third, coarser run shows how fast the error falls."""
        coarse = bound.partner
        points = self.ladder.scaled(coarse.setup.points, 1 / RATIO)
        coarser = self._try(points, _tightened(coarse.setup.step_tolerance, 1 / RATIO), 0.1)
        if coarser is None or _ratio(coarse, coarser) < 1.2:
            return bound
        order = self._order(self._verdict(coarse, coarser, 1.0), bound)
        gain = _ratio(bound.trial, coarse) ** min(max(order, 0.5), 3)
        return self._rescaled(bound, 1 / (gain - 1))

    def _with_coarser(self, trial: Trial) -> Verdict:
        points = self.ladder.scaled(trial.setup.points, 1 / RATIO)
        steps = _tightened(trial.setup.step_tolerance, 1 / RATIO)
        return self._verdict(trial, self.experiment.run(points, steps, 0.1), 2.0)

    def _first_stable(self, points: tuple[int, ...], steps: float) -> Trial:
        """A blow-up is the model's own only if finer grids have it too, at about the same time."""
        times: list[float] = []
        while True:
            try:
                return self.experiment.run(points, steps, 1 / (1 + RATIO**self._growth))
            except BlowUpError as error:
                if len(times) == 3 or any(abs(error.t - t) <= 0.02 * t for t in times):
                    raise
                times.append(error.t)
                points, steps = self.ladder.scaled(points, 2), _tightened(steps, RATIO)

    def _try(self, points: tuple[int, ...], steps: float, share: float) -> Trial | None:
        try:
            return self.experiment.run(points, steps, share)
        except BlowUpError:
            return None

    def _finer(self, trial: Trial, ratio: float) -> Trial:
        points = self.ladder.scaled(trial.setup.points, ratio)
        return self.experiment.run(points, _tightened(trial.setup.step_tolerance, ratio), 0.8)

    def _verdict(self, trial: Trial, partner: Trial, factor: float) -> Verdict:
        checks = self.experiment.sampling.checks
        return Verdict(trial, partner, factor, differences(self.problem, trial, partner, checks))

    def _distance(self, verdict: Verdict) -> float:
        scales = field_scales(verdict.trial, self.experiment.sampling)
        return float(relative(verdict.at_checks, scales).max())

    def _error(self, verdict: Verdict) -> float:
        return verdict.factor * self._distance(verdict)

    def _order(self, earlier: Verdict, later: Verdict) -> float:
        """Each distance is about the error of its pair's coarser run."""
        gain = max(self._distance(earlier), 1e-300) / max(self._distance(later), 1e-300)
        return math.log(gain) / math.log(_ratio(later.partner, earlier.partner))

    def _is_resolved(self, verdict: Verdict) -> bool:
        """Whether the last state is far smoother on its grid than the runs are apart."""
        trial, sampling = verdict.trial, self.experiment.sampling
        state = trial.samples.read(sampling.checks[-1:])[0]
        wiggles = [max(roughness(plane), roughness(plane.T)) for plane in state]
        wiggle = relative(np.array(wiggles), field_scales(trial, sampling)).max()
        return bool(wiggle < 1e-5 * self._distance(verdict) + 1e-13)

    @staticmethod
    def _rescaled(verdict: Verdict, factor: float) -> Verdict:
        return Verdict(verdict.trial, verdict.partner, factor, verdict.at_checks)

    @staticmethod
    def _stopped(verdict: Verdict, reason: str) -> Verdict:
        return Verdict(verdict.trial, verdict.partner, verdict.factor, verdict.at_checks, reason)


def _ratio(fine: Trial, coarse: Trial) -> float:
    """Of their resolutions. Where nothing varies in space, only the steps differ."""
    by_cells = max(a / b for a, b in zip(fine.setup.points, coarse.setup.points, strict=True))
    return by_cells if by_cells > 1 else RATIO


def _tightened(step_tolerance: float, ratio: float) -> float:
    return float(max(step_tolerance / ratio**_STEP_ORDER, _TIGHTEST_STEPS))
