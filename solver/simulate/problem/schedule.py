"""The times at which a run is sampled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver.arrays import Integers, Reals
from solver.simulate.problem.problem import Problem

_CHECKS = {1: 100, 2: 20}
"""By dimensions. They give a front's positions; on a plane each takes much disk, so fewer do."""
_GLANCE = 1e-5
"""Of the run's length: the gap between the last two samples, which show how a pattern moves."""
SAME_TIME = 1e-11
"""Of the run's length. Closer breakpoints differ by round-off, and would make a useless step."""
AFTER_EVENT = 4 * SAME_TIME
"""An event reads the state this much later, so that it sees every jump at its own time."""
FIRST_EVENT = 5 * SAME_TIME
"""An event at the start comes just after it, so that the first frame shows the state before."""


@dataclass(frozen=True)
class Schedule:
    """The frames, and fixed checks. Only the checks steer a run, so frames change nothing."""

    t_end: float
    frame_count: int
    dimensions: int

    @staticmethod
    def of(problem: Problem) -> "Schedule":
        return Schedule(problem.t_end, problem.frames, problem.dimensions)

    @cached_property
    def _fractions(self) -> tuple[Reals, Reals, Reals]:
        counts = (self.frame_count - 1, _CHECKS[self.dimensions])
        frames, checks = (np.arange(count + 1) / count for count in counts)
        return frames, checks, np.unique(np.concatenate([frames, checks, [1 - _GLANCE]]))

    @cached_property
    def times(self) -> Reals:
        return self.t_end * self._fractions[2]

    @cached_property
    def frames(self) -> Integers:
        """Indices into `times`, like `checks` and `last_two`."""
        return np.searchsorted(self._fractions[2], self._fractions[0])

    @cached_property
    def checks(self) -> Integers:
        return np.searchsorted(self._fractions[2], self._fractions[1])

    @property
    def first_check(self) -> float:
        return self.t_end / _CHECKS[self.dimensions]

    @cached_property
    def last_two(self) -> Integers:
        return np.searchsorted(self._fractions[2], [1 - _GLANCE, 1])
