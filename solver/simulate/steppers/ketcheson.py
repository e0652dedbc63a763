"""Ketcheson's ten-stage method of order 4 (2008): two runs of five Euler steps of a sixth.

For each evaluation it is stable 2.5 times as far as Dormand and Prince's, and a stage touches only
two states, so it suits the large grids on which diffusion limits the step. The stages are those of
PETSc's `TSSSPRKS104`. With e = (1 + z/6)^5, a step multiplies u' = rate*u by
1/25 + 18*e/25 + 6*e^2/25 at z = rate*step, which reaches 1 in size at -13.92 and 4.92i.
"""

from solver.simulate.steppers.contract import END, END_SLOPE, ERROR, START_SLOPE, WORK
from solver.simulate.steppers.method import (
    HERMITE_ERROR,
    HERMITE_SLOPES,
    HERMITE_STATES,
    Method,
    Stage,
    Sum,
    dense_output,
)

# Registers do double duty, since a large grid goes at the speed of the memory that it touches.
_SPARE, _THIRD, _FIFTH = END_SLOPE, ERROR, WORK


def _euler(source: int, target: int, sixths: int, *sums: Sum) -> Stage:
    return Stage(source, target, sixths / 6, euler=1 / 6, sums=sums)


# The one sum of these registers that vanishes to third order. It is scaled to the error of the
# interpolant, which is larger than that of the step.
_ESTIMATE = Sum(
    ERROR,
    {_THIRD: 288 * HERMITE_ERROR, _FIFTH: -86.4 * HERMITE_ERROR, END: -32 * HERMITE_ERROR},
    {START_SLOPE: -56 * HERMITE_ERROR, END_SLOPE: 16 * HERMITE_ERROR},
    change_only=True,
)

KETCHESON = Method(
    name="ketcheson",
    order=4,
    error_order=4,
    error_constant=HERMITE_ERROR,
    real_reach=13.9,
    imaginary_reach=4.9,
    margin=1.04,
    stage_costs=(1.0, 1.0),
    stages=[
        Stage(None, sums=[Sum(_SPARE, slopes={START_SLOPE: 1 / 6})]),
        _euler(_SPARE, END, 1),
        _euler(END, _THIRD, 2),
        _euler(_THIRD, END, 3),
        _euler(END, _FIFTH, 4, Sum(_SPARE, {_FIFTH: 2 / 5})),
        _euler(_SPARE, END, 2),
        _euler(END, _SPARE, 3),
        _euler(_SPARE, END, 4),
        _euler(END, _SPARE, 5),
        _euler(_SPARE, END, 6, Sum(END, {END: 3 / 5, _FIFTH: 9 / 25})),
        Stage(END, END_SLOPE, 1, sums=[_ESTIMATE]),
    ],
    dense=dense_output(HERMITE_STATES, HERMITE_SLOPES),
)
