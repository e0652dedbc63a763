"""A stabilised method of order 4 for stiff problems.

It takes the step in 1, 2 and 3 parts with the second-order Runge-Kutta-Chebyshev formula of
Sommeijer, Shampine and Verwer, as in their rkc.f. With T_j the Chebyshev polynomials at
w0 = 1 + damping/s^2, w1 = T_s'/T_s'' and b_j = T_j''/T_j'^2, stage j of s is

    y_j = y_0 + mu*(y_(j-1) - y_0) + nu*(y_(j-2) - y_0) + step*mu*(w1/w0)*(f_(j-1) - a*f_0),
    mu = 2*w0*b_j/b_(j-1), nu = -b_j/b_(j-2), a = 1 - b_(j-1)*T_(j-1).

Richardson's extrapolation with the weights 1/12, -4/3 and 9/4 then cancels the errors in step^2 and
step^3. The reach grows as the square of the stages. It uses only the equations' own local stencils,
so the leading edge keeps its accuracy.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from solver.arrays import Reals
from solver.simulate.steppers.contract import END, END_SLOPE, ERROR, START, WORK
from solver.simulate.steppers.method import Method, Stage, Sum, dense_output

_DAMPING = 1.6
"""Ten times the 2/13 of rkc.f: with less than about 0.9 the extrapolated step is unstable."""
REACH = 0.53
"""Times the square of the stages in a part: the stable length of the negative real axis, which
falls toward 0.557 as they grow."""
MARGIN = 1.2
"""That of rkc.f. Its long steps give the spectral radius more time to drift."""
ERROR_CONSTANT, ERROR_ORDER = 1e-3, 4
"""The estimate on u' = rate*u is about this constant times (rate*step)^4, whatever the stages."""
PARTS = 1 + 2 + 3
"""The step is taken whole, in halves and in thirds."""
NAME = "chebyshev"

# A recurrence over two earlier stages needs three registers; three more keep results.
_SCRATCH = (WORK, WORK + 1, WORK + 2)
_WHOLE, _ONE_THIRD, _TWO_THIRDS = range(WORK + 3, WORK + 6)


def _chebyshev(degree: int, x: float) -> Reals:
    """T_n(x) and its first two derivatives, for n from 0 to `degree`."""
    value, slope, bend = table = np.zeros((3, degree + 1))
    value[:2], slope[1] = (1, x), 1
    for n in range(2, degree + 1):
        value[n] = 2 * x * value[n - 1] - value[n - 2]
        slope[n] = 2 * value[n - 1] + 2 * x * slope[n - 1] - slope[n - 2]
        bend[n] = 4 * slope[n - 1] + 2 * x * bend[n - 1] - bend[n - 2]
    return table


def _part(stages: int, start: int, target: int, begins: float, length: float) -> list[Stage]:
    """From one register to another, over `length` of the step."""
    shift = 1 + _DAMPING / stages**2
    value, slope, bend = _chebyshev(stages, shift)
    scale = length * slope[-1] / bend[-1]
    b = np.concatenate([[bend[2] / slope[2] ** 2] * 2, bend[2:] / slope[2:] ** 2])
    times = begins + b * scale * slope
    places = [start, *(_SCRATCH[n % 3] for n in range(stages - 1)), target]
    first = Sum(places[1], {start: 1}, {END_SLOPE: b[1] * scale})
    found = [Stage(start, END_SLOPE, begins, sums=[first])]
    for n in range(2, stages + 1):
        last, before = 2 * shift * b[n] / b[n - 1], -b[n] / b[n - 2]
        states = {places[n]: last, start: 1 - last - before}
        states[places[n - 2]] = states.get(places[n - 2], 0) + before
        states.pop(START, None)
        lean = -(1 - b[n - 1] * value[n - 1]) * last * scale / shift
        mix = Sum(places[n], states, {END_SLOPE: lean})
        found.append(Stage(places[n - 1], places[n], times[n - 1], scale / shift, [mix]))
    return found


def _dense(thirds: int) -> list[Sum]:
    """The cubic through the thirds, each moved by its share of the extrapolation.

    It holds no slopes, which would magnify errors by the stiffness.
    """
    one, two, end = np.array([(9, -22.5, 13.5, 0), (-4.5, 18, -13.5, 0), (1, -4.5, 4.5, 0)])
    share = one / 3 + 2 * two / 3
    weights = {_ONE_THIRD: one, _TWO_THIRDS: two, END: end + share, thirds: -share}
    return dense_output({register: list(row) for register, row in weights.items()}, {})


@lru_cache(maxsize=32)
def chebyshev(stages: int) -> Method:
    halves, thirds = END, _SCRATCH[(stages - 1) % 3]
    *table, last = [
        *_part(stages, START, _WHOLE, 0, 1),
        *_part(stages, START, _ONE_THIRD, 0, 1 / 2),
        *_part(stages, _ONE_THIRD, halves, 1 / 2, 1 / 2),
        *_part(stages, START, _ONE_THIRD, 0, 1 / 3),
        *_part(stages, _ONE_THIRD, _TWO_THIRDS, 1 / 3, 1 / 3),
        *_part(stages, _TWO_THIRDS, thirds, 2 / 3, 1 / 3),
    ]
    estimate = Sum(ERROR, {_WHOLE: 1 / 12, halves: -8 / 15, thirds: 9 / 20}, change_only=True)
    result = Sum(END, {_WHOLE: 1 / 12, halves: -4 / 3, thirds: 9 / 4})
    last = replace(last, sums=[*last.sums, estimate, result])
    return Method(
        name=NAME,
        order=4,
        error_order=ERROR_ORDER,
        error_constant=ERROR_CONSTANT,
        real_reach=REACH * stages**2,
        imaginary_reach=1.0,
        margin=MARGIN,
        stage_costs=(1.4, 1.6),
        stages=[*table, last, Stage(END, END_SLOPE, 1)],
        dense=_dense(thirds),
    )
