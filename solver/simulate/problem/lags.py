"""The range of a delay, which may vary in time."""

import numpy as np

from solver.arrays import Reals
from solver.model.expression import Expr
from solver.simulate.problem.formulas import constant, depends_on, parts_of, value_at
from solver.simulate.problem.problem import Problem

_SCAN = 20_001
"""Times at which a lag is read: five a day over ten years."""
_MARGIN = 0.02
"""Of its swing: what a smooth lag could add between those times."""


def lags_over_run(problem: Problem, lag: Expr) -> tuple[Reals, Reals]:
    """Rising times, and the lag at each."""
    knots = [problem.series[p.name].times for p in parts_of((lag,)) if p.kind == "series"]
    times = np.concatenate([np.linspace(0, problem.t_end, _SCAN), *knots])
    times = np.unique(np.clip(times, 0, problem.t_end))
    return times, np.broadcast_to(value_at(problem, lag, 0.0, 0.0, times), times.shape)


def lag_range(problem: Problem, lag: Expr) -> tuple[float, float]:
    """Bounds on it throughout the run."""
    if not depends_on(lag):
        return (constant(problem, lag),) * 2
    _, lags = lags_over_run(problem, lag)
    margin = _MARGIN * np.ptp(lags)
    return max(float(lags.min() - margin), 0.0), float(lags.max() + margin)
