"""The contract of a stepper.

Its stages take START and START_SLOPE, and leave END, END_SLOPE and an estimate of the error in
ERROR. A stage never writes the register that it evaluates, which other threads are reading.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver.simulate.engine import records

Weights = Mapping[int, float]


@dataclass(frozen=True)
class Sum:
    """target = START + sum of weight*(state - START) + step * sum of weight*slope."""

    target: int
    states: Weights = field(default_factory=dict)
    slopes: Weights = field(default_factory=dict)
    change_only: bool = False
    """Leaves out the first START."""


@dataclass(frozen=True)
class Stage:
    """Evaluate the equations at `source`, a fraction `time` into the step, then form `sums`."""

    source: int | None
    target: int = 0
    time: float = 0.0
    euler: float | None = None
    """If given, `target` gets source + euler*step*slope in place of the slope."""
    sums: Sequence[Sum] = ()


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    order: int
    error_order: int
    error_constant: float
    """On u' = rate*u the estimate is error_constant*(rate*step)^error_order."""
    real_reach: float
    imaginary_reach: float
    """It is stable while -rate*step is within these, along each axis."""
    stages: Sequence[Stage]
    dense: Sequence[Sum]
    """Coefficients of fraction^1 to fraction^4 within a step, all over the same registers."""

    @cached_property
    def evaluations(self) -> int:
        return sum(stage.source is not None for stage in self.stages)

    @cached_property
    def tables(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Stages, their sums and the dense output, as the engine reads them."""
        rows, first = [], 0
        for stage in self.stages:
            source = -1 if stage.source is None else stage.source
            euler = (stage.euler or 0.0, stage.euler is not None)
            rows.append((source, stage.target, first, len(stage.sums), stage.time, *euler))
            first += len(stage.sums)
        sums = [part for stage in self.stages for part in stage.sums]
        return np.array(rows, records.STAGE), _sum_table(sums), _sum_table(self.dense)


def _sum_table(sums: Sequence[Sum]) -> NDArray[Any]:
    rows = []
    for part in sums:
        count = len(part.states) + len(part.slopes)
        rest = [0] * (records.MOST_TERMS - count)
        registers = [*part.states, *part.slopes, *rest]
        slopes = [0] * len(part.states) + [1] * len(part.slopes) + rest
        weights = [*part.states.values(), *part.slopes.values(), *rest]
        rows.append((part.target, count, not part.change_only, registers, slopes, weights))
    return np.array(rows, records.SUM)


def dense_output(
    states: Mapping[int, Sequence[float]], slopes: Mapping[int, Sequence[float]]
) -> list[Sum]:
    """From each register's weight as a polynomial, given from the first power to the fourth."""
    return [
        Sum(
            0,
            {register: weights[power] for register, weights in states.items()},
            {register: weights[power] for register, weights in slopes.items()},
        )
        for power in range(records.DEGREE)
    ]


HERMITE_STATES = {records.END: (0, 3, -2, 0)}
HERMITE_SLOPES = {records.START_SLOPE: (1, -2, 1, 0), records.END_SLOPE: (0, -1, 1, 0)}
