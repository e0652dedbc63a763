"""Reaching arrays, registers and the other threads."""

from typing import Any

from solver.simulate.engine.compiled import records
from solver.simulate.engine.compiled.jit import (
    call,
    compiled,
    count_up,
    give_way,
    integers,
    read_count,
    reals,
    records_of,
)

RunState = Any
"""A `records.RUN`. Each thread has its own, and all take the same decisions."""

run_at = records_of(records.RUN)
sum_at = records_of(records.SUM)
stage_at = records_of(records.STAGE)
side_at = records_of(records.SIDE)
operation_at = records_of(records.OPERATION)
term_at = records_of(records.TERM)
rows_at = records_of(records.ROWS)
series_at = records_of(records.SERIES)
lines_at = records_of(records.LINES)
pipeline_at = records_of(records.PIPELINE)

FEWEST_CELLS = 32
"""That a pass can work on, which is enough for what is the same at all places."""
_SPINS = 2000
"""Some microseconds, the usual wait. After that the other thread may lack a core, so we yield."""


@compiled
def register(run: RunState, index: int) -> int:
    """A step's end becomes the next one's start by a change of names, not by a copy."""
    address: int = run.registers[index ^ 2 if run.swapped and index < 4 else index]
    return address


@compiled
def array_in(run: RunState, block: int, slot: int) -> int:
    address: int = block + 8 * slot * run.stride
    return address


@compiled
def slot_address(run: RunState, source: int, slot: int) -> int:
    if slot < run.components:
        return array_in(run, source, slot)
    return array_in(run, run.extras, slot - run.components)


@compiled
def nudge(run: RunState) -> float:
    """Stages keep this far inside their step, to stay on its side of a jump at either end."""
    inset: float = 1e-14 * (run.t + run.longest_lag + abs(run.t_start))
    return inset


@compiled
def wait_for_all(run: RunState) -> None:
    if run.threads == 1:
        return
    run.arrivals += run.threads
    count_up(run.counter)
    spins = 0
    while read_count(run.counter) < run.arrivals:
        spins += 1
        if spins > _SPINS:
            give_way()


@compiled
def set_term(run: RunState, index: int, address: int, weight: float, from_base: float) -> None:
    integers(run.terms)[3 * index] = address
    reals(run.terms)[3 * index + 1] = weight
    reals(run.terms)[3 * index + 2] = from_base


@compiled
def combine(run: RunState, target: int, base: int, keep: float, count: int, arrays: int) -> None:
    """Add up the terms that `set_term` named, over this thread's cells."""
    where = (run.stride, run.start, run.stop)
    call(run.combine, (target, base, run.terms, count, arrays, *where, keep))
