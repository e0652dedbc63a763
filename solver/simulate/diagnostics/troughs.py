"""Where prevalence sinks so low that a real population would lose the disease."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Reals
from solver.simulate.problem.problem import Problem

DEPTH = 1e-6
"""Of the peak: less than one case where the peak is a million."""
ESTABLISHED = 1e-2
"""Of the peak. A place below this may only be waiting for the front, and is in no trough."""


@dataclass(frozen=True)
class Trough:
    share: float
    """Of the peak."""
    t: float
    comes_back: bool

    def warning(self, problem: Problem) -> str:
        depth = f"{self.share:.1g}" if self.share > DEPTH**2 else f"below {DEPTH**2:g}"
        where = ("in places, " if self.comes_back else "everywhere, ") * (not problem.is_mixed)
        course = where + ("and is back by" if self.comes_back else "from")
        return (
            f"Prevalence sinks very low: {problem.variables[problem.tracked]} falls to {depth} of "
            f"its peak {course} t = {shown_time(problem.t_start, self.t)}. A real population would "
            "probably have lost the disease there (extinction), which these equations cannot do."
        )


def shown_time(start: float, t: float) -> str:
    """To four digits of the time since the start."""
    return f"{start + float(f'{t:.4g}'):.12g}"


@np.errstate(all="ignore")
def well_mixed_troughs(times: Reals, prevalence: Reals) -> list[Trough | None]:
    """For each row: the first that infection returns from, or else the one that it ends in."""
    shares = prevalence / prevalence.max(axis=1, keepdims=True)
    thriving = shares > ESTABLISHED
    established = np.where(np.logical_or.accumulate(thriving, axis=1), shares, np.inf)
    least = np.minimum.accumulate(established, axis=1)
    back = thriving & (least < DEPTH)
    sunk = (shares < DEPTH) & (np.arange(len(times)) > shares.argmax(axis=1)[:, np.newaxis])
    found: list[Trough | None] = [None] * len(shares)
    for marks, comes_back in ((sunk, False), (back, True)):
        for row in np.flatnonzero(marks.any(axis=1)).tolist():
            first = marks[row].argmax()
            found[row] = Trough(least[row, first if comes_back else -1], times[first], comes_back)
    return found
