"""Answers on finer and finer grids, with tighter steps, until their differences show the error.

The error of the finest is Richardson's: its distance from the one before, over r^p - 1 for grids in
the ratio r. The order p is the least that could lie hidden. Two grids can agree by chance, above
all where edges cut cells, so the distance is never taken to have fallen faster than a fourth power.
"""

import logging
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from solver.arrays import Reals
from solver.errors import LimitError
from solver.heartbeat import heartbeat
from solver.invasion.cost import first_grids
from solver.model.expression import walk
from solver.model.operators import is_memory, is_operator
from solver.simulate.convergence.checkpoints import Host
from solver.simulate.convergence.cost import require_within_limits
from solver.simulate.convergence.grids import RATIO, GridSequence, tightened
from solver.simulate.engine.snapshot import Snapshot
from solver.simulate.survey.survey import TIGHTEST_STEPS, Survey

log = logging.getLogger(__name__)

_FEWEST_TRIALS = 3
_FIRST_STEPS = 1 / 20
"""Of the tolerance: that of the steps and the iterations on the first grid."""
_FASTEST_ORDER, _SLOWEST_ORDER = 4.0, 0.5
_SAFETY = 1.5
"""An order that is exactly the least would otherwise leave no margin."""
_FLOOR = 30
"""In tolerances of the steps. No error is said to be smaller."""
_MOST_WORK = 1e11
"""A few minutes. No grid beyond the third is tried that would take longer."""
_HOPELESS_WORK = 1e10
"""The same if the error falls too slowly for the tolerance to be in reach."""
_MOST_TRIALS = 16
_EPSILON = 5e-17
"""Half a unit in the last place, less what the cells' errors cancel."""


@dataclass(frozen=True)
class Trial:
    """The answer on one grid."""

    points: tuple[int, ...]
    step_tolerance: float
    figures: dict[str, float] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    """For each figure that the tolerance bounds, the size that it is relative to."""
    work: float = 0.0
    arrays: Mapping[str, Reals] = field(default_factory=dict)


Solve = Callable[[Trial, Trial | None], Trial]
"""Fills in a trial, with the one before to start from."""


@dataclass(frozen=True)
class Refined:
    trials: list[Trial]
    delivered: Trial
    errors: dict[str, float]
    shortfall: str = ""
    """Why refinement ended early."""

    @property
    def error(self) -> float:
        """The largest, relative to the figure's scale."""
        scales = self.delivered.scales.items()
        return max((self.errors[name] / scale for name, scale in scales), default=0.0)


class Refiner:
    """Keeps each finished trial in a checkpoint. Which are made follows from their results alone,
    so a job that is resumed asks for the same ones."""

    def __init__(self, host: Host) -> None:
        self._host, self._progress = host, 0.0
        self._unsaved: dict[str, Trial] = {}
        self._names: list[str] = []

    def refine(self, survey: Survey, solve: Solve, share: float) -> Refined:
        """`share` is its part of the job."""
        problem, grids = survey.problem, GridSequence(survey)
        trials: list[Trial] = []
        end = self._progress + share
        key = zlib.crc32(repr(problem.stated).encode())  # A sweep's points may share a workspace.

        def add(points: tuple[int, ...]) -> None:
            last = trials[-1] if trials else None
            steps = (
                tightened(last.step_tolerance, RATIO) if last else problem.tolerance * _FIRST_STEPS
            )
            trials.append(self._trial(key, solve, Trial(points, max(steps, TIGHTEST_STEPS)), last))
            self._progress += (end - self._progress) * min(0.05 * 3 ** (len(trials) - 1), 0.5)
            heartbeat(self._progress)

        for points in first_grids(survey):
            add(points)
        while True:
            found = _judged(survey, trials)
            if found.error <= problem.tolerance or problem.points:
                break
            points = grids.scaled(trials[-1].points, RATIO)
            if shortfall := _obstacle(survey, grids, found, points):
                found = Refined(trials, found.delivered, found.errors, shortfall)
                break
            try:
                add(points)
            except LimitError as excess:
                found = Refined(trials, found.delivered, found.errors, _too_large(excess))
                break
        self._progress = end
        return found

    def _trial(self, key: int, solve: Solve, blank: Trial, last: Trial | None) -> Trial:
        name = f"trial-{key:08x}-{len(self._names)}-{'x'.join(map(str, blank.points))}.npz"
        self._names.append(name)
        if (trial := self._recovered(name, blank)) is None:
            trial = self._unsaved[name] = solve(blank, last)
            if self._host.checkpoint_due():
                self._checkpoint()
        return trial

    def _recovered(self, name: str, blank: Trial) -> Trial | None:
        if not (path := self._host.workspace / name).exists():
            return None
        try:
            kept = Snapshot.load(path)
            return Trial(blank.points, blank.step_tolerance, **kept.facts, arrays=kept.arrays)
        except Exception as error:  # Whatever the cause, starting again is safe.
            log.warning("solving on a grid again, as its checkpoint cannot be used: %r", error)
            path.unlink()
            self._names[-1] = ""  # A name that has been kept must never get other contents.
            return None

    def _checkpoint(self) -> None:
        names = list(filter(None, self._names))
        for name in self._unsaved.keys() & names:
            trial = self._unsaved[name]
            facts: dict[str, Any] = {
                "figures": trial.figures,
                "scales": trial.scales,
                "work": trial.work,
            }
            Snapshot(facts, trial.arrays).save(self._host.workspace / name)
        self._unsaved.clear()
        self._host.checkpoint(names)


def _too_large(excess: LimitError) -> str:
    return f"a finer grid is too large ({str(excess).rstrip('.')})"


def _obstacle(survey: Survey, grids: GridSequence, found: Refined, points: tuple[int, ...]) -> str:
    last = found.trials[-1]
    if len(found.trials) == _MOST_TRIALS or (
        points == last.points and last.step_tolerance <= TIGHTEST_STEPS
    ):
        return "finer grids and steps agree no better"
    if _round_off(survey, last) > survey.problem.tolerance / 2:
        return "movement is so much faster than growth that round-off hides the rest"
    try:
        require_within_limits(survey, points)
    except LimitError as excess:
        return _too_large(excess)
    order = 2.0 if survey.is_rough else _FASTEST_ORDER * (1 if survey.edges else 2)
    needed = min(found.error / survey.problem.tolerance, 1e30) ** (1 / order)
    in_reach = last.work * grids.work_factor(needed) <= _MOST_WORK
    if last.work * grids.work_factor(RATIO) > (_MOST_WORK if in_reach else _HOPELESS_WORK):
        return "a fine enough grid would take many minutes; fix domain.points to run one"
    return ""


def _judged(survey: Survey, trials: Sequence[Trial]) -> Refined:
    coarse, middle, fine = trials[-_FEWEST_TRIALS:]
    delivered = coarse if coarse.points == survey.problem.points != fine.points else fine
    first, second = _ratio(middle, coarse), _ratio(fine, middle)
    order = 1.0 if survey.is_rough else 2.0
    # Where nothing moves the answer is that of one cell, and several grids may miss alike.
    count = len(survey.problem.infected)
    moves = any(is_operator(p) and not is_memory(p) for p in walk(survey.problem.equations[:count]))
    earlier = [] if moves or coarse.points == fine.points else trials[:-1]
    errors = {}
    for name, scale in delivered.scales.items():
        # A figure that some grid lacks is not known at all.
        a, b, c = (trial.figures.get(name, math.nan) for trial in (coarse, middle, fine))
        if not math.isfinite(a + b + c):
            errors[name] = scale
            continue
        floor = (_FLOOR * fine.step_tolerance + _round_off(survey, fine)) * scale
        before, distance = abs(b - a), abs(c - b)
        seen = (
            math.log(before / distance) / math.log(first)
            if min(before, distance) > floor
            else order
        )
        distance = max(distance, before / first**_FASTEST_ORDER)
        error = _SAFETY * distance / (second ** max(min(order, seen), _SLOWEST_ORDER) - 1)
        for trial in earlier:
            error = max(error, _SAFETY * abs(trial.figures[name] - c) / _ratio(fine, trial) ** 2)
        errors[name] = max(error, floor) + abs(delivered.figures[name] - c)
    return Refined(list(trials), delivered, errors)


def _round_off(survey: Survey, trial: Trial) -> float:
    """Relative. The growth rate is what is left of far larger fluxes between the cells."""
    spacings = [axis.spacing for axis in survey.grid(trial.points).axes]
    rate = trial.scales.get("growth_rate") or abs(trial.figures["growth_rate"])
    return _EPSILON * survey.transport_radius(spacings) / rate if rate else 0.0


def _ratio(fine: Trial, coarse: Trial) -> float:
    """Where nothing varies in space, only the steps differ."""
    by_cells = max(a / b for a, b in zip(fine.points, coarse.points, strict=True))
    return by_cells if by_cells > 1 else RATIO
