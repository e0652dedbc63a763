"""The least and largest value of each field over all time, read within every accepted step."""

from typing import Any

from solver.simulate.engine.compiled.access import RunState, array_in, register
from solver.simulate.engine.compiled.jit import compiled, reals
from solver.simulate.engine.compiled.observe import polynomial_at, sample
from solver.simulate.steppers.contract import END, END_SLOPE

_BISECTIONS = 16
"""They place a peak within 1e-5 of its step, and so give its height to 1e-10 of the step's rise."""


@compiled
def note_extremes(run: RunState) -> None:
    if run.t < run.watch_from:
        return
    for slot in range(run.variables):
        _of_variable(run, slot, reals(run.extremes + 16 * slot))
    if run.outputs:
        for part in range(3):
            t = run.t + run.step * min(max(part / 2, 1e-9), 1 - 1e-9)  # Within any jump at an end.
            sample(run, part / 2, t, array_in(run, run.glimpses, part * run.fields))
        for field in range(run.variables, run.fields):
            _of_output(run, field, reals(run.extremes + 16 * field))


@compiled
def _of_variable(run: RunState, slot: int, found: Any) -> None:
    values = reals(array_in(run, register(run, END), slot))
    slopes, step = reals(array_in(run, register(run, END_SLOPE), slot)), run.step
    inside = reals(run.inside)
    unseen = run.tolerance * reals(run.scales)[slot]
    for first in range(run.low, run.high, 32):
        least, most, beyond = found[0], found[1], False
        for cell in range(first, first + 32):  # Without a branch, so that it is vectorised.
            # A turn within the step lies short of the tangent at its end.
            now, fall = values[cell], -step * slopes[cell]
            back = now + (fall if abs(fall) > unseen else 0.0)
            beyond |= (inside[cell] > 0) & ((max(now, back) > most) | (min(now, back) < least))
        for cell in range(first, first + 32 * beyond):
            if inside[cell]:
                now, fall = values[cell], -step * slopes[cell]
                turns = abs(fall) > unseen and not found[0] <= now + fall <= found[1]
                turn = _turn(run, slot, cell) if turns else now
                found[0], found[1] = min(found[0], now, turn), max(found[1], now, turn)


@compiled
def _turn(run: RunState, slot: int, cell: int) -> float:
    """The value at which a cell turns within the step, or else its last."""
    start, linear, square, cube, quartic = polynomial_at(run, slot, cell)
    at, reach = 1.0, 0.5
    if linear * (linear + 2 * square + 3 * cube + 4 * quartic) < 0:
        for _ in range(_BISECTIONS):
            slope = linear + at * (2 * square + at * (3 * cube + at * 4 * quartic))
            at += reach if slope * linear > 0 else -reach
            reach /= 2
    return start + at * (linear + at * (square + at * (cube + at * quartic)))


@compiled
def _of_output(run: RunState, field: int, found: Any) -> None:
    """From the parabola through the start, the middle and the end of the step."""
    first = reals(array_in(run, run.glimpses, field))
    middle = reals(array_in(run, run.glimpses, run.fields + field))
    last = reals(array_in(run, run.glimpses, 2 * run.fields + field))
    for cell in range(run.start, run.stop):
        if reals(run.inside)[cell]:
            a, b, c = first[cell], middle[cell], last[cell]
            turn, bend = b, a - 2 * b + c
            if abs(c - a) < 2 * abs(bend) < 0.05 * abs(b):  # It turns within the step, and gently.
                turn -= (c - a) ** 2 / (8 * bend)
            found[0], found[1] = min(found[0], c, turn), max(found[1], c, turn)
