"""The error on a grid that the user fixed.

A coarser run is cheap, and bounds it. Only if that bound is too wide is a finer run made.
"""

from contextlib import suppress
from dataclasses import replace

from solver.errors import LimitError
from solver.simulate.experiment import Experiment
from solver.simulate.refinement.resolution import (
    MODEST_WORK,
    RATIO,
    TIGHTEST_STEPS,
    Ladder,
    first_step_tolerance,
    tightened,
)
from solver.simulate.refinement.verdict import FIRST_ORDER, Verdict, ratio_of
from solver.simulate.run import BlowUpError
from solver.simulate.trials import Trial

_TIGHTENING = 30


def on_given_grid(experiment: Experiment, points: tuple[int, ...]) -> Verdict:
    ladder, steps = Ladder(experiment.traits), first_step_tolerance(experiment.traits)
    coarse = _coarser(experiment, ladder, points, steps)
    trial = experiment.run(points, tightened(steps, RATIO), 0.9)
    bound = None if coarse is None else Verdict.of(experiment, trial, coarse, FIRST_ORDER)
    if bound is None:
        return _against_finer(experiment, ladder, trial, None)
    if bound.excess <= 1:
        return bound
    if trial.tally.work * ladder.work_factor(RATIO) < MODEST_WORK:
        with suppress(LimitError):
            return _against_finer(experiment, ladder, trial, bound)
    return _sharpened(bound, ladder)


def _coarser(
    experiment: Experiment, ladder: Ladder, points: tuple[int, ...], steps: float
) -> Trial | None:
    """None if there is no such grid, or the run fails on it."""
    fewer = ladder.scaled(points, 1 / RATIO)
    pairs = zip(points, fewer, ladder.varying, strict=True)
    if any(varying and cells < 1.4 * less for cells, less, varying in pairs):
        return None
    try:
        return experiment.run(fewer, steps, 0.15)
    except BlowUpError:
        return None


def _against_finer(
    experiment: Experiment, ladder: Ladder, trial: Trial, bound: Verdict | None
) -> Verdict:
    """The distance to a finer run falls short of the error by that run's own error."""
    while True:
        points, steps = trial.setup.points, trial.setup.step_tolerance
        finer = experiment.run(ladder.scaled(points, RATIO), tightened(steps, RATIO), 0.7)
        verdict = Verdict.of(experiment, trial, finer, 1.0)
        gain = min(max(bound.distance / verdict.distance if bound else 0, RATIO), 5)
        verdict = replace(verdict, factor=gain / (gain - 1))
        if verdict.excess <= 1 or steps <= _TIGHTENING * TIGHTEST_STEPS:
            return verdict
        # The grid is the user's, but the steps are ours to tighten if they are to blame.
        tighter = experiment.run(points, steps / _TIGHTENING, 0.3)
        if Verdict.of(experiment, tighter, trial, 1.0).distance < verdict.distance / 3:
            return verdict
        trial = tighter


def _sharpened(bound: Verdict, ladder: Ladder) -> Verdict:
    """A third, still coarser run shows how fast the error falls."""
    experiment, coarse = bound.experiment, bound.partner
    steps = tightened(coarse.setup.step_tolerance, 1 / RATIO)
    if (coarser := _coarser(experiment, ladder, coarse.setup.points, steps)) is None:
        return bound
    order = bound.order_since(Verdict.of(experiment, coarse, coarser, 1.0))
    gain = ratio_of(bound.trial, coarse) ** min(max(order, 0.5), 3)
    return replace(bound, factor=1 / (gain - 1))
