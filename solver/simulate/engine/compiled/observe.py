"""Reading an accepted step: samples and arrival times come from its polynomial.

Steps never aim at a sample, which is why results do not depend on the frames asked for.
"""

import math

from solver.simulate.engine.compiled.access import (
    RunState,
    array_in,
    register,
    set_term,
    sum_at,
)
from solver.simulate.engine.compiled.idle import copy_state
from solver.simulate.engine.compiled.jit import call, compiled, reals
from solver.simulate.engine.compiled.pipeline import evaluate
from solver.simulate.steppers.contract import DEGREE, END, ERROR, START

_BISECTIONS = 30
"""They place an arrival within a billionth of its step."""


@compiled
def _set_terms_at(run: RunState, fraction: float) -> int:
    """The terms that give the state a fraction of the way through the step, and their number."""
    first = sum_at(run.dense, 0)
    for n in range(first.count):
        weight = 0.0
        for power in range(DEGREE - 1, -1, -1):
            weight = (weight + sum_at(run.dense, power).weights[n]) * fraction
        weight *= run.step if first.slopes[n] else 1.0
        set_term(run, n, register(run, first.registers[n]), weight, 1.0 - first.slopes[n])
    count: int = first.count
    return count


@compiled
def sample(run: RunState, fraction: float, t: float, target: int) -> None:
    """All the fields, at the time `t` that lies a fraction of the way through the step."""
    state = register(run, ERROR) if run.outputs else target
    state_within(run, fraction, state, run.components if run.outputs else run.variables)
    if run.outputs:
        evaluate(run, run.outputs, state, target, t)


@compiled
def state_within(run: RunState, fraction: float, state: int, arrays: int) -> None:
    count = _set_terms_at(run, fraction)
    places = (state, register(run, START), run.terms, count, arrays, run.stride)
    call(run.combine, (*places, run.low, run.high, 1.0))
    copy_state(run, state, arrays, run.start, run.low)
    copy_state(run, state, arrays, run.high, run.stop)


@compiled
def take_samples(run: RunState, until: float) -> bool:
    """Whether all that are due have been taken; if not, the buffer is full."""
    times = reals(run.sample_times)
    while run.next_sample < run.sample_count and times[run.next_sample] <= until:
        if run.buffered == run.sample_room:
            return False
        target = array_in(run, run.sample_buffer, run.buffered * run.fields)
        t = times[run.next_sample]
        sample(run, (t - run.t) / run.step, t, target)
        run.buffered += 1
        run.next_sample += 1
    return True


@compiled
def note_arrivals(run: RunState) -> None:
    if run.level == math.inf:
        return
    arrival, level = reals(run.arrival), run.level
    now = reals(array_in(run, register(run, END), run.tracked))
    for first in range(run.low, run.high, 32):
        arrived = False
        for cell in range(first, first + 32):  # Without a branch, so that it is vectorised.
            arrived |= (now[cell] >= level) & (arrival[cell] == math.inf)
        if arrived:
            for cell in range(first, first + 32):
                if now[cell] >= level and arrival[cell] == math.inf:
                    arrival[cell] = run.t + run.step * _crossing(run, cell)


@compiled
def polynomial_at(run: RunState, slot: int, cell: int) -> tuple[float, float, float, float, float]:
    """Of one value, in the fraction of the step, from the constant up."""
    place = slot * run.stride + cell
    start = reals(register(run, START))[place]
    linear = square = cube = quartic = 0.0
    first = sum_at(run.dense, 0)
    for n in range(first.count):
        value = reals(register(run, first.registers[n]))[place]
        value = value * run.step if first.slopes[n] else value - start
        linear += value * first.weights[n]
        square += value * sum_at(run.dense, 1).weights[n]
        cube += value * sum_at(run.dense, 2).weights[n]
        quartic += value * sum_at(run.dense, 3).weights[n]
    return start, linear, square, cube, quartic


@compiled
def _crossing(run: RunState, cell: int) -> float:
    start, linear, square, cube, quartic = polynomial_at(run, run.tracked, cell)
    at, reach = 0.5, 0.25
    for _ in range(_BISECTIONS):
        rise = at * (linear + at * (square + at * (cube + at * quartic)))
        at += reach if start + rise < run.level else -reach
        reach /= 2
    return at
