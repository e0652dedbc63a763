"""Looking over formulas on the survey's grid, at places on open ground and through the season."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.heartbeat import heartbeat
from solver.model.expression import Expr, rewrite, substitute, variable
from solver.model.operators import is_operator, operator_of
from solver.simulate.discretize.regular import with_empty_ground
from solver.simulate.problem.formulas import depends_on, sites, values_at
from solver.simulate.problem.ground import open_cells, survey_grid
from solver.simulate.problem.problem import Problem

_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread evenly round a period, and fall on no round date at which data may jump."""
_PHASES, _PHASES_EVERYWHERE = 512, 24
"""Times in a period, for a formula in t alone and for one in place too."""


def phases(expr: Expr) -> Reals:
    """Shares of a period at which to look at it."""
    needs = depends_on(expr)
    count = 1 if "t" not in needs else _PHASES_EVERYWHERE if needs & {"x", "y"} else _PHASES
    return np.asarray(np.arange(1, count + 1) * _GOLDEN % 1)


def frozen(exprs: Iterable[Expr]) -> tuple[Expr, ...]:
    """With each operator acting as it would on a constant."""
    return rewrite(exprs, lambda e: operator_of(e).on_uniform(e) if is_operator(e) else e)


def samples(
    problem: Problem, expr: Expr, state: Mapping[Expr, Expr] | None = None, later: float = 0.0
) -> Reals:
    """Indexed [time, place], so many periods `later`, with operators frozen and variables as they
    start."""
    heartbeat()
    start = dict(zip(map(variable, problem.variables), problem.initial, strict=True))
    (plain,) = with_empty_ground(substitute(frozen([expr]), {**start, **(state or {})}))
    grid = survey_grid(problem)
    times = ((phases(plain) + later) * problem.t_end).reshape(-1, 1, 1)
    values: Any = values_at(problem, [plain], *sites(grid), times)[0]
    if not depends_on(plain) & {"x", "y"}:
        return np.reshape(values, (-1, 1)).astype(float)
    values, inside = np.broadcast_to(values, (len(times), *grid.shape)), open_cells(problem, grid)
    return np.reshape(values if inside is None else values[:, inside], (len(times), -1))
