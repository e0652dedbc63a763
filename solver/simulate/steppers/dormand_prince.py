"""Dormand and Prince's pair of orders 5 and 4 (1980), with Shampine's interpolant (1986).

The cheapest of our steppers where accuracy limits the step. The tables are those of SciPy's
`RK45`: k_i = f(u + step*sum of _ROWS[i][j]*k_j), and the last row gives the new state.
"""

from solver.simulate.steppers.contract import END, END_SLOPE, ERROR, START_SLOPE, WORK
from solver.simulate.steppers.method import (
    HERMITE_SLOPES,
    HERMITE_STATES,
    Method,
    Stage,
    Sum,
    dense_output,
)

# Where each k_i is kept, then the tableau, then the weights of the difference of the two orders.
_SLOPES = (START_SLOPE, WORK, WORK + 1, WORK + 2, WORK + 3, WORK + 4, END_SLOPE)
_ROWS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# Hermite's cubic plus these times fraction^2*(1 - fraction)^2 is of fourth order.
_BUMP = (
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


def _on_slopes(weights: tuple[float, ...]) -> dict[int, float]:
    return {slope: weight for slope, weight in zip(_SLOPES, weights, strict=False) if weight}


def _stages() -> list[Stage]:
    states = (ERROR, END) * 3
    sums = [Sum(state, slopes=_on_slopes(row)) for state, row in zip(states, _ROWS, strict=True)]
    sums.append(Sum(ERROR, slopes=_on_slopes(_ERROR), change_only=True))
    return [Stage(None, sums=sums[:1])] + [
        Stage(states[n], _SLOPES[n + 1], sum(_ROWS[n]), sums=[sums[n + 1]]) for n in range(6)
    ]


def _dense() -> list[Sum]:
    slopes = {}
    for slope, bump in _on_slopes(_BUMP).items():
        linear, square, cube, _ = HERMITE_SLOPES.get(slope, (0, 0, 0, 0))
        slopes[slope] = (linear, square + bump, cube - 2 * bump, bump)
    return dense_output(HERMITE_STATES, slopes)


DORMAND_PRINCE = Method(
    name="dormand-prince",
    order=5,
    error_order=5,
    error_constant=97 / 120000,
    real_reach=3.3,
    imaginary_reach=1.7,  # Beyond 1 an undamped wave gains up to 1% a step; error control sees it.
    margin=1.04,
    stage_costs=(1.3, 2.0),
    stages=_stages(),
    dense=_dense(),
)
