"""Reaching planes, registers and the other threads."""

from typing import Any

from solver.simulate.engine import records
from solver.simulate.engine.jit import (
    call,
    compiled,
    count_up,
    give_way,
    integers,
    read_count,
    reals,
    records_of,
)

Run = Any
"""A `records.RUN`. Each thread has its own, and all take the same decisions."""

run_at = records_of(records.RUN)
sum_at = records_of(records.SUM)
stage_at = records_of(records.STAGE)
side_at = records_of(records.SIDE)
operation_at = records_of(records.OPERATION)
term_at = records_of(records.TERM)
lines_at = records_of(records.LINES)
pipeline_at = records_of(records.PIPELINE)

_SPINS = 2000


@compiled
def register(run: Run, index: int) -> int:
    """A step's end becomes the next one's start by a change of names, not by a copy."""
    address: int = run.registers[index ^ 2 if run.swapped and index < 4 else index]
    return address


@compiled
def plane_in(run: Run, block: int, plane: int) -> int:
    address: int = block + 8 * plane * run.stride
    return address


@compiled
def plane_address(run: Run, source: int, plane: int) -> int:
    if plane < run.planes:
        return plane_in(run, source, plane)
    return plane_in(run, run.extras, plane - run.planes)


@compiled
def wait_for_all(run: Run) -> None:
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
def set_term(run: Run, index: int, address: int, weight: float, from_base: float) -> None:
    integers(run.terms)[3 * index] = address
    reals(run.terms)[3 * index + 1] = weight
    reals(run.terms)[3 * index + 2] = from_base


@compiled
def combine(run: Run, target: int, base: int, keep: float, count: int, planes: int) -> None:
    """Add up the terms that `set_term` named, over this thread's cells."""
    where = (run.stride, run.start, run.stop)
    call(run.combine, (target, base, run.terms, count, planes, *where, keep))
