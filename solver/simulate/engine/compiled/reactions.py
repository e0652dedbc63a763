"""The linear algebra of a linearly implicit step: a small matrix in each cell."""

import math
from typing import Any

from solver.simulate.engine.compiled.access import RunState, array_in, register
from solver.simulate.engine.compiled.jit import compiled, integers, reals
from solver.simulate.engine.compiled.pipeline import evaluate
from solver.simulate.steppers.contract import REGISTERS

_MOVED, _RESPONSE = REGISTERS - 2, REGISTERS - 1
"""A linearly implicit method keeps nothing in these from one stage to the next."""


@compiled
def _entry(run: RunState, row: int, column: int) -> Any:
    return reals(array_in(run, run.matrices, row * run.components + column))


@compiled
def _respond(run: RunState, at: int, raised: int, rise: float, target: int, t: float) -> None:
    """The rates with one variable raised. An undershoot is first taken to zero: reactions are flat
    below that, and J must hold the stiffness that they have just above."""
    for slot in range(run.components):
        state = reals(array_in(run, register(run, at), slot))
        moved, by = reals(array_in(run, register(run, _MOVED), slot)), rise * (slot == raised)
        floor = 0.0 if integers(run.follows_edge)[slot] else -math.inf
        for cell in range(run.start, run.stop):
            moved[cell] = max(state[cell], floor) + by
    evaluate(run, run.rates, register(run, _MOVED), target, t)
    run.evaluations += 1


@compiled
def factorize(run: RunState, at: int, t: float) -> None:
    """The LU factors of 1 - gamma*step*J, with the inverse of each pivot, at START or END.

    J comes from raising one variable by the same amount everywhere, which derivatives in space do
    not see. No pivot is sought: error control keeps gamma*step*growth far below 1.
    """
    cells, base = range(run.start, run.stop), array_in(run, run.matrices, run.components**2)
    _respond(run, at, -1, 0.0, base, t)
    for column in range(run.components):
        scale = max(reals(run.scales)[column], reals(run.floors)[column], 1e-250)
        rise = scale * min(max(0.1 * run.tolerance, 1e-12), 1e-7)  # Well within a switch's ramp.
        _respond(run, at, column, rise, register(run, _RESPONSE), t)
        gain = run.implicit * run.step / rise
        for row in range(run.components):
            after = reals(array_in(run, register(run, _RESPONSE), row))
            before = reals(array_in(run, base, row))
            entry, one = _entry(run, row, column), 1.0 * (row == column)
            for cell in cells:
                entry[cell] = one - gain * (after[cell] - before[cell])
    for step in range(run.components):
        pivot = _entry(run, step, step)
        for cell in cells:
            pivot[cell] = 1 / pivot[cell]
        for row in range(step + 1, run.components):
            lower = _entry(run, row, step)
            for cell in cells:
                lower[cell] *= pivot[cell]
            for column in range(step + 1, run.components):
                _subtract(
                    _entry(run, row, column), lower, _entry(run, step, column), run.start, run.stop
                )


@compiled
def solve(run: RunState, block: int, start: int, stop: int) -> None:
    """In place, and divided by the step, so that a change becomes a slope."""
    for row in range(run.components):
        values, per_step = reals(array_in(run, block, row)), 1 / run.step
        for cell in range(start, stop):
            values[cell] *= per_step
        for column in range(row):
            _subtract(
                values, _entry(run, row, column), reals(array_in(run, block, column)), start, stop
            )
    for row in range(run.components - 1, -1, -1):
        values, pivot = reals(array_in(run, block, row)), _entry(run, row, row)
        for column in range(row + 1, run.components):
            _subtract(
                values, _entry(run, row, column), reals(array_in(run, block, column)), start, stop
            )
        for cell in range(start, stop):
            values[cell] *= pivot[cell]


@compiled
def _subtract(target: Any, one: Any, other: Any, start: int, stop: int) -> None:
    for cell in range(start, stop):
        target[cell] -= one[cell] * other[cell]
