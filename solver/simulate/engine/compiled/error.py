"""The size of a step's error, in units of the tolerance."""

import math

from solver.simulate.codegen.ir import LANES
from solver.simulate.engine.compiled.access import RunState, array_in, register, wait_for_all
from solver.simulate.engine.compiled.jit import call, compiled, integers, reals
from solver.simulate.steppers.contract import END, START

EDGE = 1e-3
"""Infection is followed with relative accuracy down to this share of its largest value.

That is well into the linear leading edge, which sets the speed and errs alike all along. A bound
on absolute error would not see it.
"""
MEASURES = 3 * LANES
"""Room that the measuring pass needs for each thread and variable."""
_TINY = 1e-290
"""Keeps a variable that is zero throughout from dividing by zero."""


@compiled
def _largest(run: RunState, slot: int, measure: int) -> float:
    found = 0.0
    for thread in range(run.threads):
        lanes = reals(run.measures + 8 * ((thread * run.components + slot) * MEASURES))
        for lane in range(LANES):
            found = max(found, lanes[measure * LANES + lane])
    return found


@compiled
def measure(run: RunState, errors: int, cells: tuple[int, int], afresh: bool) -> None:
    """Take in some of this thread's cells."""
    for slot in range(run.components):
        found = run.measures + 8 * ((run.thread * run.components + slot) * MEASURES)
        for lane in range(MEASURES if afresh else 0):
            reals(found)[lane] = 0.0
        old = array_in(run, register(run, START), slot)
        new = array_in(run, register(run, END), slot)
        floor = EDGE * reals(run.scales)[slot] + _TINY
        error = array_in(run, errors, slot)
        call(run.measure, (error, old, new, run.inside, found, *cells, floor))


@compiled
def error_size(run: RunState) -> float:
    """Of what was last measured. Also names the variable that errs most, in `run.worst`."""
    wait_for_all(run)
    worst = 0.0
    for slot in range(run.components):
        size = _largest(run, slot, 1)
        if size < math.inf:
            size /= max(reals(run.scales)[slot], _new_scale(run, slot), _TINY)
            if integers(run.follows_edge)[slot]:
                size = min(size / EDGE, _largest(run, slot, 0))
        size /= reals(run.leeway)[slot]
        if size > worst:
            worst, run.worst = size, slot
    ratio: float = worst / run.tolerance
    return ratio


@compiled
def _new_scale(run: RunState, slot: int) -> float:
    scale: float = max(_largest(run, slot, 2), reals(run.floors)[slot])
    return scale


@compiled
def update_scales(run: RunState) -> float:
    """After an accepted step; gives the largest.

    Infection is measured against its present size, since it may come back from a deep trough.
    Other variables are measured against the largest that they have been.
    """
    scales = reals(run.scales)
    largest = 0.0
    for slot in range(run.components):
        if (
            integers(run.follows_edge)[slot] == 1
            and _largest(run, slot, 2) > reals(run.floors)[slot]
        ):
            reals(run.floors)[slot] = 0.0
            scales[slot] = 0.0
        scales[slot] = max(scales[slot], _new_scale(run, slot))
        if scales[slot] > largest:
            largest = scales[slot]
    return largest
