"""The size of a step's error, in units of the tolerance."""

import math

from solver.simulate.engine.access import Run, plane_in, register, wait_for_all
from solver.simulate.engine.jit import call, compiled, integers, reals
from solver.simulate.engine.records import END, START
from solver.simulate.native.code import LANES

EDGE = 1e-3
"""Infection is followed with relative accuracy down to this share of its largest value.

That is well into the linear leading edge, which sets the speed and errs alike all along. A bound
on absolute error would not see it.
"""
MEASURES = 3 * LANES
"""Room that the measuring kernel needs for each thread and variable."""
_TINY = 1e-290


@compiled
def _largest(run: Run, plane: int, measure: int) -> float:
    found = 0.0
    for thread in range(run.threads):
        lanes = reals(run.measures + 8 * ((thread * run.planes + plane) * MEASURES))
        for lane in range(LANES):
            found = max(found, lanes[measure * LANES + lane])
    return found


@compiled
def measure(run: Run, errors: int, cells: tuple[int, int], afresh: bool) -> None:
    """Take in some of this thread's cells."""
    for plane in range(run.planes):
        found = run.measures + 8 * ((run.thread * run.planes + plane) * MEASURES)
        for lane in range(MEASURES if afresh else 0):
            reals(found)[lane] = 0.0
        old = plane_in(run, register(run, START), plane)
        new = plane_in(run, register(run, END), plane)
        floor = EDGE * reals(run.scales)[plane] + _TINY
        error = plane_in(run, errors, plane)
        call(run.measure, (error, old, new, run.inside, found, *cells, floor))


@compiled
def error_size(run: Run) -> float:
    """Of what was last measured. Also names the variable that errs most, in `run.worst`."""
    wait_for_all(run)
    worst = 0.0
    for plane in range(run.planes):
        size = _largest(run, plane, 1)
        if size < math.inf:
            size /= max(reals(run.scales)[plane], _new_scale(run, plane), _TINY)
            if integers(run.follows_edge)[plane]:
                size = min(size / EDGE, _largest(run, plane, 0))
        if size > worst:
            worst, run.worst = size, plane
    ratio: float = worst / run.tolerance
    return ratio


@compiled
def _new_scale(run: Run, plane: int) -> float:
    scale: float = max(_largest(run, plane, 2), reals(run.floors)[plane])
    return scale


@compiled
def update_scales(run: Run) -> float:
    """After an accepted step; gives the largest.

    Infection is measured against its present size, since it may come back from a deep trough.
    Other variables are measured against the largest that they have been.
    """
    scales = reals(run.scales)
    largest = 0.0
    for plane in range(run.planes):
        if integers(run.follows_edge)[plane] and _largest(run, plane, 2) > reals(run.floors)[plane]:
            reals(run.floors)[plane] = 0.0
            scales[plane] = 0.0
        scales[plane] = max(scales[plane], _new_scale(run, plane))
        if scales[plane] > largest:
            largest = scales[plane]
    return largest
