"""The contract of a stepper.

Its stages take START and START_SLOPE, and leave END, END_SLOPE and an estimate of the error in
ERROR. A stage never writes the register that it evaluates, which other threads are reading.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from solver.simulate.steppers.contract import DEGREE, END, END_SLOPE, START_SLOPE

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
    solves: int | None = None
    """If given, this register is then divided by the step and by 1 - implicit*step*J."""
    linearises: int | None = None
    """START or END: before all else, J is found there, as the Jacobian of the reactions."""


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    order: int
    error_order: int
    error_constant: float
    """On u' = rate*u the estimate is error_constant*(rate*step)^error_order."""
    real_reach: float
    imaginary_reach: float
    """The step is held to |rate*step| within these, along each axis."""
    margin: float
    """By which the real reach is shortened, since the spectral radius is an estimate and drifts."""
    stage_costs: tuple[float, float]
    """Of an evaluation with the sums that follow it, relative to the other methods: on a grid that
    fits in the processor's cache, and on one that does not."""
    stages: Sequence[Stage]
    dense: Sequence[Sum]
    """Coefficients of fraction^1 to fraction^4 within a step, all over the same registers."""
    implicit: float = 0.0
    """The weight of J in the solves of a linearly implicit method."""

    @cached_property
    def evaluations(self) -> int:
        return sum(stage.source is not None for stage in self.stages)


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
        for power in range(DEGREE)
    ]


# The cubic with the values and slopes at both ends of the step.
HERMITE_STATES = {END: (0, 3, -2, 0)}
HERMITE_SLOPES = {START_SLOPE: (1, -2, 1, 0), END_SLOPE: (0, -1, 1, 0)}
HERMITE_ERROR = 1 / 384
"""Midway, Hermite's cubic errs by this times step^4 times the fourth derivative."""
