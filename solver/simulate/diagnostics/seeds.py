"""Telling why a seed has missed the ground."""

import numpy as np

from solver.arrays import Reals
from solver.simulate.diagnostics.summit import summit
from solver.simulate.grid import Axis, Grid
from solver.simulate.problem.formulas import depends_on, value_at
from solver.simulate.problem.problem import Problem

_SAMPLES = {1: 1 << 14, 2: 256}
"""Along each axis of what is searched."""
_TRACE = 1e-6
"""Of a seed's peak. Less than this on open ground is its far tail."""
_SPANS = (3, 30)
"""Of the domain's size: how far around it a seed is looked for."""


def misplaced_seed(problem: Problem, name: str) -> str | None:
    """Where a variable's initial state peaks, if hardly any of it is on open ground."""
    seed = problem.initial[problem.variables.index(name)]
    if not depends_on(seed):
        return None
    grid, values = _sampled(problem, name, 1)
    masked = np.zeros(grid.shape, bool)
    if problem.mask is not None:
        masked |= value_at(problem, problem.mask, *grid.mesh) > 0
    found = values[~masked].max(initial=0)
    if found < _TRACE * values.max():
        return f"under the mask, near {_peak(grid, values)[0]}"
    for span in _SPANS:
        grid, values = _sampled(problem, name, span)
        place, on_rim = _peak(grid, values)
        # A formula such as exp(-x) rises for ever beyond the domain, and is no seed there.
        if found < _TRACE * values.max() and not (found and on_rim):
            return f"outside the domain, near {place}"
    return None


def _sampled(problem: Problem, name: str, span: float) -> tuple[Grid, Reals]:
    axes = []
    for (lower, upper), length in zip(problem.extent, problem.lengths, strict=True):
        more = (span - 1) * length / 2
        axes.append(Axis(lower - more, upper + more, _SAMPLES[problem.dimensions]))
    grid = Grid(tuple(axes))
    values = value_at(problem, problem.initial[problem.variables.index(name)], *grid.mesh)
    return grid, np.broadcast_to(np.nan_to_num(values), grid.shape)


def _peak(grid: Grid, values: Reals) -> tuple[str, bool]:
    """The middle of the highest ground, and whether that ground reaches the rim."""
    middle = np.array(summit(values)[: len(grid.axes)])
    places = (
        f"{n} = {a.centres[at]:.3g}" for n, a, at in zip("xy", grid.axes, middle, strict=False)
    )
    return ", ".join(places), bool(
        ((middle == 0) | (middle == np.array(grid.points) - 1)).any() or values.max() > 1e100
    )
