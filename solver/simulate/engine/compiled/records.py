"""The records that Python fills in and the engine reads. Addresses are plain integers."""

from enum import IntEnum
from typing import Any

import numpy as np

from solver.simulate.steppers.contract import REGISTERS

MOST_TERMS = 8
"""In one sum. The dense output of Dormand and Prince has the most, seven."""

SPARE = REGISTERS
"""One more register, for what events work out. It need not have the size of a state."""


class Status(IntEnum):
    """Why the engine came back."""

    BUSY = 0
    FINISHED = 1
    PAUSED = 2
    REVIEW = 3
    SAMPLES_FULL = 4
    PAST_FULL = 5
    STALLED = 6
    OVERFLOWED = 7
    EVENT = 8


class Action(IntEnum):
    READ_PAST = 0
    PASS = 1
    FILL_X = 2
    FILL_Y = 3
    CONVOLVE = 4
    WAIT = 5
    EDGES = 6
    MOMENT = 7
    LOOK_UP = 8
    INTEGRATE = 9


class Rows(IntEnum):
    """What a sparse matrix does to the fluxes of a term beside the edges."""

    FLUXES = 0
    FACTOR = 1
    RESISTANCE = 2
    GATHER = 3


class Ghosts(IntEnum):
    WRAP = 0
    MIRROR = 1
    WEIGHTED = 2


def _record(integers: str, reals: str = "", *arrays: tuple[Any, ...]) -> np.dtype[Any]:
    scalars = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype([*scalars, *arrays], align=True)


SUM = _record(
    "target count",
    "keep",
    ("registers", "i8", MOST_TERMS),
    ("slopes", "i8", MOST_TERMS),
    ("weights", "f8", MOST_TERMS),
)
"""target = keep*START + weight*(state - START) + ... + weight*step*slope + ..."""

STAGE = _record("source target first_sum sums solves linearises", "time gain keep")
"""Evaluate the equations at `source` unless it is negative, form the sums, then solve likewise."""

SIDE = _record("kind weights width value_slot value_weights value_cells")
"""`weights` has a row for each ghost: `width` for the nearest cells, less the first of them; then
one for that first cell, and one for the value. If the value holds variables, `value_weights` take
it to the wall from the nearest `value_cells`."""

OPERATION = _record("action slot operand table count", "lag")
"""`table` is a pass's address, a pair of sides, `count` records of TERM or of ROWS, a SERIES, or
the weights of an integral. A `lag` below zero stands for the result of the last MOMENT."""

SERIES = _record("times values count is_linear")
"""Times rise, and are infinite beyond those in use."""

ROWS = _record("kind slot count starts columns weights nodes scales fluxes spare")
"""A sparse matrix as the pass `sparse_rows` takes it, which reads or writes the array in `slot`.
`nodes` and `scales` are those of an `EdgeOperator`: its anchors and totals, a reading's pairs and a
resistance's scales, or its targets. `spare` has two numbers for each row, and the second stay zero
unless the rows are fluxes."""

TERM = _record("x_weights x_radius y_weights y_radius", "ratio")
"""On a line, `ratio` is that of a geometric tail, or 0."""

LINES = _record("cells bounds wraps count")
"""Unbroken stretches of open cells along one axis: the nth is cells[bounds[n]:bounds[n + 1]]."""

PIPELINE = _record("operations count final_pass")

SETUP = _record(
    # The layout of an array, and this thread's part of it.
    "columns rows ghosts_x ghosts_y pitch stride start stop first_row end_row thread threads "
    # Where things are.
    "components variables fields extras constants inside lines spare_array terms line_buffer "
    "line_room counter arrivals measures combine measure correlate sparse_rows rates outputs "
    "stored stored_count past past_times capacity follows_edge leeway scales floors "
    "breakpoints sample_times sample_count sample_buffer sample_room arrival tracked "
    "extremes glimpses matrices idle_reach row_sums conditions condition_count holds "
    # The method.
    "stages stage_count sums dense error_order",
    "t_start t_end tolerance shortest_lag longest_lag level implicit watch_from same_time",
    ("registers", "i8", REGISTERS + 1),
)

CLOCK = _record(
    "stage iteration slope_known accepted lands rejected_last attempts steps evaluations review_at "
    "next_breakpoint next_sample buffered oldest segments provisional worst swapped "
    "low high end_stale event_due aims",
    "t step proposed_step longest_step log_allowed next_event step_to_event",
)
"""All that changes as a run goes on, apart from the arrays."""

RUN = np.dtype(SETUP.descr + CLOCK.descr, align=True)
