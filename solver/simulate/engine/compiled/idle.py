"""Leaving alone the ends of a long line where nothing changes: ahead of a front, or far behind it.

Stages work from `low` to `high`. Beyond those, START and END both hold the state, and the other
registers hold anything. A cell is idle by its own size, so a leading edge is never cut short.
"""

from solver.simulate.engine.compiled.access import RunState, array_in, register
from solver.simulate.engine.compiled.jit import compiled, reals
from solver.simulate.steppers.contract import END, REGISTERS, START, START_SLOPE

_BLOCK = 32
"""Passes work on whole multiples of this. No stencil or fit reads further."""
_UNNOTICED = 0.1
"""Of the step tolerance: what an idle cell would change by, at its rate, over the whole run."""


@compiled
def choose_cells(run: RunState) -> None:
    """Before a step: all that is not idle, and as far around it as the stages could reach."""
    if run.idle_reach == 0 or run.implicit:
        _enter(run, run.start, run.stop)
        return
    low, high = run.low, run.high
    while low + _BLOCK < high and _is_idle(run, low):
        low += _BLOCK
    while low + _BLOCK < high and _is_idle(run, high - _BLOCK):
        high -= _BLOCK
    margin = (run.idle_reach * run.stage_count // _BLOCK + 1) * _BLOCK
    low, high = max(low - margin, run.start), min(high + margin, run.stop)
    _hold(run, END, END + 1, run.start if run.end_stale else run.low, low)
    _hold(run, END, END + 1, high, run.stop if run.end_stale else run.high)
    run.end_stale = 0
    _enter(run, low, high)
    _hold(run, END, REGISTERS, max(low - _BLOCK, run.start), low)
    _hold(run, END, REGISTERS, high, min(high + _BLOCK, run.stop))


@compiled
def _is_idle(run: RunState, first: int) -> bool:
    least = _UNNOTICED * run.tolerance / run.t_end
    for slot in range(run.components):
        state = reals(array_in(run, register(run, START), slot))
        slope = reals(array_in(run, register(run, START_SLOPE), slot))
        for cell in range(first, first + _BLOCK):
            if reals(run.inside)[cell] and not abs(slope[cell]) <= least * abs(state[cell]):
                return False
    return True


@compiled
def _enter(run: RunState, low: int, high: int) -> None:
    """Cells that were idle start with no slope."""
    for slot in range(run.components):
        slope = reals(array_in(run, register(run, START_SLOPE), slot))
        for cell in range(low, run.low):
            slope[cell] = 0.0
        for cell in range(run.high, high):
            slope[cell] = 0.0
    run.low, run.high = low, high


@compiled
def _hold(run: RunState, first: int, end: int, start: int, stop: int) -> None:
    """Copy the state into these registers."""
    for index in range(first, end):
        copy_state(run, register(run, index), run.components, start, stop)


@compiled
def copy_state(run: RunState, block: int, arrays: int, start: int, stop: int) -> None:
    for slot in range(arrays):
        state = reals(array_in(run, register(run, START), slot))
        target = reals(array_in(run, block, slot))
        for cell in range(start, stop):
            target[cell] = state[cell]
