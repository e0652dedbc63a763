"""Rang and Angermann's linearly implicit method ROS34PW2 (PETSc's `TSROSWRA34PW2`).

    (1 - gamma*step*J)*k_i = f(u + step*sum of alpha_ij*k_j) + step*J*sum of gamma_ij*k_j

It is of order 3 for any matrix J, so J holds only the reactions within each cell. Every solve is
then local, which keeps zeros and the leading edge, and diffusion stays explicit. It is taken in the
variables gamma*k_i + sum of gamma_ij*k_j, which need no product with J (Hairer and Wanner, Solving
Ordinary Differential Equations II, IV.7).
"""

import numpy as np

from solver.arrays import Reals
from solver.simulate.steppers.contract import END, END_SLOPE, ERROR, START, START_SLOPE, WORK
from solver.simulate.steppers.method import Method, Stage, Sum, dense_output

_GAMMA = 0.435866521508459
_ALPHAS = np.array(
    [
        [0, 0, 0, 0],
        [0.87173304301691801, 0, 0, 0],
        [0.84457060015369423, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
    ]
)
_GAMMAS = _GAMMA * np.eye(4) + np.array(
    [
        [0, 0, 0, 0],
        [-0.87173304301691801, 0, 0, 0],
        [-0.90338057013044082, 0.054180672388095326, 0, 0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, 0],
    ]
)
_WEIGHTS = (_ALPHAS + _GAMMAS)[-1]
_SECOND_ORDER = np.array([0.37810903145369372, -0.096042292212423178, 0.5, _GAMMA / 2])
_TIMES, _INVERSE = _ALPHAS.sum(axis=1), np.linalg.inv(_GAMMAS)
_DEFECT = -0.1
"""The weight of the defect in the estimate. Its sign is such that the two parts never cancel."""
_SOLVED, _SLOPE = range(WORK, WORK + 4), WORK + 4


def _on_solved(weights: Reals) -> dict[int, float]:
    pairs = zip(_SOLVED, weights.tolist(), strict=True)
    return {register: weight for register, weight in pairs if abs(weight) > 1e-15}


def _stages() -> list[Stage]:
    stages = []
    for n, solved in enumerate(_SOLVED):
        earlier = _on_solved(-_GAMMA * np.tril(_INVERSE, -1)[n])
        known = Sum(
            solved, slopes={_SLOPE if n else START_SLOPE: _GAMMA} | earlier, change_only=True
        )
        source, linearises = (END, None) if n else (None, START)
        stages.append(Stage(source, _SLOPE, _TIMES[n], None, [known], solved, linearises))
        row = _WEIGHTS if n == 3 else _ALPHAS[n + 1]
        stages.append(Stage(None, sums=[Sum(END, slopes=_on_solved(row @ _INVERSE))]))
    return [*stages, Stage(END, END_SLOPE, 1), *_estimate()]


def _estimate() -> list[Stage]:
    """The distance to the method of order 2, plus the defect of the dense output at the end.

    The first is damped by the J at the start, so it misses a stiffness that ends within the step,
    as at a switch. The second is damped by the J at the end.
    """
    ending = _INVERSE.T @ _by_power() @ np.arange(1, 5)
    slopes = {END_SLOPE: _DEFECT} | _on_solved(-_DEFECT * ending)
    defect = Sum(_SLOPE, slopes=slopes, change_only=True)
    slopes = _on_solved((_WEIGHTS - _SECOND_ORDER) @ _INVERSE) | {_SLOPE: 1.0}
    return [
        Stage(None, time=1, sums=[defect], solves=_SLOPE, linearises=END),
        Stage(None, sums=[Sum(ERROR, slopes=slopes, change_only=True)]),
    ]


def _by_power() -> Reals:
    """The dense output, of order 2 for any J, and also for a variable that is slaved to the others.

    It holds no slope of the equations, which would magnify errors by the stiffness.
    """
    slaved = np.linalg.solve(_ALPHAS + _GAMMAS, _TIMES**2)
    conditions = np.array([np.ones(4), _TIMES, _GAMMAS.sum(axis=1), slaved])
    # These are only three conditions, which the step's own weights meet at its end.
    linear = np.linalg.lstsq(conditions, [1, 0, 0, 0], rcond=1e-10)[0]
    return np.column_stack([linear, _WEIGHTS - linear, np.zeros((4, 2))])


ROSENBROCK = Method(
    name="rosenbrock",
    order=3,
    error_order=3,
    error_constant=0.07,
    real_reach=1.9,
    imaginary_reach=1.4,
    margin=1.04,
    stage_costs=(2.0, 2.5),
    stages=_stages(),
    dense=dense_output({}, dict(zip(_SOLVED, (_INVERSE.T @ _by_power()).tolist(), strict=True))),
    implicit=_GAMMA,
)
"""Its reach is that for what J leaves out."""
