"""The past that delays read: a ring of segments, each a step's polynomial in time."""

from solver.simulate.engine.access import (
    Run,
    combine,
    plane_in,
    register,
    set_term,
    sum_at,
)
from solver.simulate.engine.jit import compiled, integers, reals
from solver.simulate.engine.records import DEGREE, START

_FARTHEST_GUESS = 3.0
"""In lengths of the last segment: how far it is trusted as a first guess at the present step."""


@compiled
def _slot(run: Run, segment: int) -> int:
    slot: int = (run.oldest + segment) % run.capacity
    return slot


@compiled
def _coefficients(run: Run, slot: int, stored: int) -> int:
    return plane_in(run, run.history, (slot * run.stored_count + stored) * (DEGREE + 1))


@compiled
def recall(run: Run, stored: int, t: float, target: int) -> None:
    times = reals(run.history_times)
    low, high = 0, run.segments + run.provisional
    while high - low > 1:
        middle = (low + high) // 2
        if times[2 * _slot(run, middle)] <= t:
            low = middle
        else:
            high = middle
    slot = _slot(run, low)
    fraction = min((t - times[2 * slot]) / times[2 * slot + 1], _FARTHEST_GUESS)
    first = _coefficients(run, slot, stored)
    weight = 1.0
    for power in range(DEGREE):
        weight *= fraction
        set_term(run, power, plane_in(run, first, power + 1), weight, 0.0)
    combine(run, target, first, 1.0, DEGREE, 1)


@compiled
def remember_step(run: Run) -> None:
    """Write the present step after the last segment, without counting it yet."""
    slot = _slot(run, run.segments)
    reals(run.history_times)[2 * slot] = run.t
    reals(run.history_times)[2 * slot + 1] = run.step
    for stored in range(run.stored_count):
        plane = integers(run.stored)[stored]
        start = plane_in(run, register(run, START), plane)
        first = _coefficients(run, slot, stored)
        set_term(run, 0, start, 0.0, 1.0)
        combine(run, first, start, 1.0, 1, 1)
        for power in range(DEGREE):
            part = sum_at(run.dense, power)
            for n in range(part.count):
                address = plane_in(run, register(run, part.registers[n]), plane)
                weight = part.weights[n] * (run.step if part.slopes[n] else 1.0)
                set_term(run, n, address, weight, 1.0 - part.slopes[n])
            combine(run, plane_in(run, first, power + 1), start, 0.0, part.count, 1)


@compiled
def forget_old(run: Run) -> None:
    times = reals(run.history_times)
    while run.segments > 1 and times[2 * _slot(run, 1)] < run.t - run.longest_lag:
        run.oldest = _slot(run, 1)
        run.segments -= 1
