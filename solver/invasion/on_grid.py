"""A linearised problem on one grid, in the simulator's engine, for any share and tilt."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from solver.arrays import Reals
from solver.invasion.linearised import SHARE, TILT, Linearised, with_numbers
from solver.model.expression import Expr, walk
from solver.simulate.convergence.cost import require_small_kernels
from solver.simulate.discretize.contact import contact_terms
from solver.simulate.discretize.discretization import Discretization, RunSettings
from solver.simulate.engine.integrator import Integrator
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused
from solver.simulate.survey.survey import Survey

_TAIL_FOLDS, _MOST_FOLDS = 80.0, 600.0
"""A weighted kernel is cut where it has fallen to round-off, but before its weight overflows."""


class Mode(NamedTuple):
    """The solution that grows fastest."""

    rate: float
    frequency: float
    """Zero unless it swings between signs."""


class _Tilted(Discretization):
    """Kernels that carry infection weigh the source at the offset s by exp(-z*direction.s)."""

    linear: Linearised
    infected: frozenset[str]
    """The plan's names that are in proportion to the infection."""

    def contact_terms(self, part: Expr) -> list[list[Reals]]:
        tilt, kernel, axes = self.number(TILT), self.kernels[part], self.grid.axes
        if not tilt or self.infected.isdisjoint(leaf.name for leaf in walk([part])):
            return super().contact_terms(part)
        strip = min(kernel.strip, kernel.strip_behind)
        folds = min(_TAIL_FOLDS / max(1 - abs(tilt) / strip, 1e-9), _MOST_FOLDS)
        # As on masked ground, the weights must not be folded into one period.
        return [
            [
                weights
                * np.exp(
                    -tilt * share * axis.spacing * (np.arange(len(weights)) - len(weights) // 2)
                )
                for weights, share, axis in zip(term, self.linear.direction, axes, strict=True)
            ]
            for term in contact_terms(kernel, axes, math.exp(-folds / 6), masked=True)
        ]


class OnGrid:
    def __init__(
        self, linear: Linearised, points: tuple[int, ...], tolerance: float, threads: int
    ) -> None:
        self.linear, self.tolerance, self._threads = linear, tolerance, threads
        assert linear.problem.memo is not None
        linear.problem.memo.clear()  # It holds the arrays of the grid before.
        growth = Survey(linear.problem).growth_rate
        self._settings = RunSettings(points, tolerance, growth_rate=growth)
        self.system = self._system(self.numbers(1.0, 0.0))
        self.integrator = Integrator(self.system, threads)
        self.evaluations = 0
        self._tilt = 0.0

    def numbers(self, share: float, tilt: float) -> dict[str, float]:
        factors = self.linear.factors.items()
        found = {leaf.name: float(np.real(one.factor(np.float64(-tilt)))) for leaf, one in factors}
        return {**found, SHARE.name: share, TILT.name: tilt}

    def load(self, numbers: Mapping[str, float]) -> None:
        """Only what these values touch is made again."""
        self.system = system = self._system(numbers)
        reweighted = bool(system.kernels) and numbers[TILT.name] != self._tilt
        self._tilt = numbers[TILT.name]
        if self.integrator.fits(system) and not reweighted:
            return self.integrator.load(system)
        self.close()
        self.integrator = Integrator(system, self._threads)

    def close(self) -> None:
        self.integrator.arena.close()

    @property
    def work(self) -> float:
        """So far. A unit is about a nanosecond."""
        system = self.system
        terms = (term for part in system.kernels for term in system.contact_terms(part))
        taps = sum(len(weights) for term in terms for weights in term)
        return self.evaluations * (1e3 + system.layout.size * (len(system.plan.slots) + taps / 20))

    def _system(self, numbers: Mapping[str, float]) -> _Tilted:
        problem = with_numbers(self.linear.problem, numbers)
        system = object.__new__(_Tilted)
        vars(system).update(vars(_discretized(problem, self._settings).for_problem(problem)))
        infected = set(self.linear.classes)
        for extra in system.plan.auxiliaries:
            if not infected.isdisjoint(leaf.name for leaf in walk([extra.operand])):
                infected.add(extra.name)
        system.linear, system.infected = self.linear, frozenset(infected)
        # Infection may fall far in the off season, and all that holds it must keep its digits.
        system.follows_edge = [int(name in infected) for name in system.plan.names]
        return system


@reused
def _discretized(problem: Problem, settings: RunSettings) -> Discretization:
    system = Discretization(Survey(problem), settings)
    require_small_kernels(problem, system.plan, system.grid, settings.step_tolerance)
    return system
