"""The error of a run, judged from its distance to another.

If errors fall as the cell to the power p, and two grids differ by the ratio r, the finer errs by
their distance over r^p - 1. Three runs give p = log(d_coarse/d_fine)/log(r). This is Richardson's
estimate, as in Roache's grid convergence index; see NASA's "Examining Spatial (Grid) Convergence".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from solver.arrays import Flags, Integers, Reals
from solver.simulate.convergence.grids import RATIO
from solver.simulate.convergence.runs import Run
from solver.simulate.convergence.study import ConvergenceStudy
from solver.simulate.discretize.releases import squared_distances
from solver.simulate.grid import Grid
from solver.simulate.interpolation import roughness
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.schedule import Schedule
from solver.simulate.survey.survey import Survey

_MARGIN = 0.8
"""Frames between the checks may err a little more than the checks do. It is also the safety factor
of 1.25 in Roache's index."""
FIRST_ORDER = 1 / (RATIO - 1)
"""The factor that is safe while nothing is known of how fast the error falls."""
_RESOLVED = 1e-5
"""A state this much smoother than two runs are apart does not owe their distance to its grid."""


_LEAST_ORDERS = {"rough": 1.0, "edged": 2.5, "smooth": 2.0}
"""What is trusted, however fast the error is seen to fall: a part of this order may lie hidden
under one that falls faster, as where a seed does not meet a wall's condition. At located edges the
error of the fits, of order 4, hides such parts better, but it varies with how cells are cut."""
SCAR = 2
"""The radius that is left out, in spreads at the first check: the cells of a wide reading."""
_SHARP = 0.75
"""A corner with a lower exponent leaves a trace of about first order at its nearest node."""


def safe_factor(survey: Survey, fine: Run, coarse: Run, order: float = math.inf) -> float:
    """From the distance between two runs to the error of the finer."""
    kind = "rough" if survey.is_rough else "smooth"
    if fine.cut and kind == "smooth":
        exponent = fine.cut.wedges.exponents[:, 0].min(initial=math.inf)
        kind = "rough" if exponent < _SHARP else "smooth" if exponent < 2 else "edged"
    return float(1 / (ratio_of(fine, coarse) ** min(order, _LEAST_ORDERS[kind]) - 1))


def field_scales(run: Run, schedule: Schedule) -> Reals:
    """Each field's largest size."""
    return np.asarray(abs(run.ranges[schedule.checks]).max(axis=(0, 2)))


def probe_reader(problem: Problem, run: Run) -> Callable[[Reals], Reals]:
    places = np.array(problem.probes).reshape(-1, 2).T
    return run.reader(list(places[: problem.dimensions]), mesh=False)


def differences(survey: Survey, one: Run, other: Run, indices: Integers) -> Reals:
    """The largest for each field, at the coarser run's cells and at the probes.

    The initial state is left out, since it is given.
    """
    problem, indices = survey.problem, indices[indices > 0]
    largest = np.zeros(len(problem.fields))
    if not len(indices):
        return largest
    coarse, fine = sorted((one, other), key=lambda run: run.grid.cells)
    readers, scars = _readers(survey, coarse, fine), _scars(survey, coarse.grid)
    probes = [probe_reader(problem, run) for run in (coarse, fine) if problem.probes]
    for batch in fine.samples.batches(indices):
        rough, close = coarse.samples.read(batch), fine.samples.read(batch)
        if probes:
            gaps = abs(probes[0](rough) - probes[1](close))
            largest = np.fmax(largest, np.fmax.reduce(gaps, axis=(0, 2)))
        gaps = reduce(np.fmin, (abs(rough - reader(close)) for reader in readers))
        for field in survey.scarred:
            gaps[:, field, scars] = 0
        largest = np.fmax(largest, np.fmax.reduce(gaps, axis=(0, 2, 3)))
    return largest


def _scars(survey: Survey, grid: Grid) -> Flags:
    """Around each release at a point. No grid resolves a cusp there, and a warning says so."""
    points = (one for one in survey.problem.releases if survey.scarred and not one.spread)
    near = (squared_distances(one, grid) < (SCAR * survey.spread_of(one)) ** 2 for one in points)
    return reduce(np.logical_or, near, np.zeros(grid.shape, bool))


def _readers(survey: Survey, coarse: Run, fine: Run) -> list[Callable[[Reals], Reals]]:
    """Reading across a jump or a kink that is not located would err more than either run does,
    so each side is tried too."""
    centres = [axis.centres for axis in coarse.grid.axes]
    sides = list(product((-1, 1), repeat=len(centres))) if survey.is_kinked else []
    readers = [fine.reader(centres, True, lean) for lean in [(0, 0), *sides]]
    # The cells of a fine array are too short for even half of the wide formula.
    return [*readers, fine.reader(centres, True, width=2)] if sides else readers


def relative(amounts: Reals, scales: Reals) -> Reals:
    """A field that is zero throughout has no error."""
    return np.asarray(np.divide(amounts, scales, out=np.zeros_like(amounts), where=scales > 0))


@dataclass(frozen=True)
class ErrorEstimate:
    """The error of `run` is taken as `factor` times its distance from `reference`."""

    study: ConvergenceStudy
    run: Run
    reference: Run
    factor: float
    distances: Reals
    """For each field, at the checks, relative to its largest value."""
    shortfall: str = ""
    """Why refinement ended early."""

    @staticmethod
    def of(study: ConvergenceStudy, run: Run, reference: Run, factor: float) -> "ErrorEstimate":
        apart = differences(study.survey, run, reference, study.schedule.checks)
        distances = relative(apart, field_scales(run, study.schedule))
        return ErrorEstimate(study, run, reference, factor, distances)

    @property
    def distance(self) -> float:
        return max(float(self.distances.max()), 1e-300)

    @property
    def excess(self) -> float:
        """The error as a multiple of what is allowed."""
        return self.factor * self.distance / (_MARGIN * self.study.problem.tolerance)

    def order_since(self, earlier: "ErrorEstimate") -> float:
        """Each distance is about the error of its pair's coarser run."""
        gain = earlier.distance / self.distance
        return math.log(gain) / math.log(ratio_of(self.reference, earlier.reference))

    def is_resolved(self) -> bool:
        """Whether the last state is far smoother on its grid than the runs are apart."""
        schedule = self.study.schedule
        state = self.run.samples.read(schedule.checks[-1:])[0]
        wiggles = np.array([max(roughness(field), roughness(field.T)) for field in state])
        wiggle = relative(wiggles, field_scales(self.run, schedule)).max()
        return bool(wiggle < _RESOLVED * self.distance + 1e-13)


def ratio_of(fine: Run, coarse: Run) -> float:
    """Of their resolutions. Where nothing varies in space, only the steps differ."""
    by_cells = max(a / b for a, b in zip(fine.settings.points, coarse.settings.points, strict=True))
    return by_cells if by_cells > 1 else RATIO
