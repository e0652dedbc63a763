"""What the choice of a stepper needs to know of the present state."""

import math

from solver.simulate.engine.compiled.access import (
    RunState,
    array_in,
    nudge,
    register,
    run_at,
    wait_for_all,
)
from solver.simulate.engine.compiled.error import EDGE, MEASURES
from solver.simulate.engine.compiled.jit import (
    NO_SUBNORMALS,
    compiled,
    exported,
    integers,
    reals,
    swap_float_mode,
)
from solver.simulate.engine.compiled.pipeline import evaluate
from solver.simulate.steppers.contract import END, END_SLOPE, ERROR, START

_MOST_TURNS = 20
"""A cap on the cost. Under diffusion the shortest wave is nearly the stiffest, and a few do."""
_SETTLED = 0.04
"""A change in the estimate that `Method.margin` covers."""
_SHORTEST_WAVE = (1.0, -1.0, 0.99, -1.0, 1.0, -0.98, 1.0, -1.0)
"""Along each axis: a checkerboard, a little uneven so that drift acts on it too."""


@exported
def spectral_radius(address: int) -> float:
    """Of the Jacobian J, in each variable's own scale; zero if it cannot be told.

    Power iteration with J*v taken as f(u + v) - f(u), after RKCRHO of rkc.f. Differences are taken
    at the size of the tolerance, where S^0.4 has a finite slope at zero.
    """
    run = run_at(address, 0)
    mode = swap_float_mode(NO_SUBNORMALS)
    t, state, moved = run.t + nudge(run), register(run, START), register(run, ERROR)
    evaluate(run, run.rates, state, register(run, END), t)
    run.end_stale = 1
    _disturb(run)
    older = last = rate = 0.0
    turns = 0
    while turns < _MOST_TURNS:
        evaluate(run, run.rates, moved, register(run, END_SLOPE), t)
        older, last, rate = last, rate, _response(run)
        turns += 1
        # Over two turns, since a pair of complex roots makes single ones swing.
        if not 0 < rate < math.inf or (turns > 2 and abs(rate - older) < _SETTLED * rate):
            break
        _follow_response(run, rate)
    swap_float_mode(mode)
    if not 0 < rate < math.inf:
        return 0.0
    run.evaluations += 1 + turns
    return math.sqrt(rate * last)


@exported
def has_traces(address: int) -> bool:
    """Whether infection is anywhere too rare for error control to see. For one thread alone."""
    run = run_at(address, 0)
    for slot in range(run.components):
        if integers(run.follows_edge)[slot]:
            values = reals(array_in(run, register(run, START), slot))
            for cell in range(run.stride):
                if reals(run.inside)[cell] and values[cell] < EDGE * reals(run.scales)[slot]:
                    return True
    return False


@compiled
def _size(run: RunState, slot: int) -> float:
    scale: float = max(reals(run.scales)[slot], reals(run.floors)[slot], 1e-250)
    return scale * min(max(float(run.tolerance), 1e-12), 1e-4)


@compiled
def _disturb(run: RunState) -> None:
    for slot in range(run.components):
        state = reals(array_in(run, register(run, START), slot))
        moved, size = reals(array_in(run, register(run, ERROR), slot)), _size(run, slot)
        for cell in range(run.start, run.stop):
            moved[cell] = state[cell]
        for row in range(run.first_row, run.end_row):
            across, corner = (
                _SHORTEST_WAVE[(row - run.ghosts_y) & 7],
                row * run.pitch + run.ghosts_x,
            )
            for column in range(run.columns):
                moved[corner + column] += size * (across * _SHORTEST_WAVE[column & 7])


@compiled
def _response(run: RunState) -> float:
    """Turns END_SLOPE into J*v, and gives its largest entry over all threads."""
    inside, rate = reals(run.inside), 0.0
    for slot in range(run.components):
        slope = reals(array_in(run, register(run, END), slot))
        response, largest = reals(array_in(run, register(run, END_SLOPE), slot)), 0.0
        for cell in range(run.start, run.stop):
            response[cell] = response[cell] - slope[cell] if inside[cell] else 0.0
            size = abs(response[cell])
            if not size <= largest:
                largest = size if size < math.inf else math.inf
        rate = max(rate, largest / _size(run, slot))
    reals(run.measures)[run.thread * run.components * MEASURES] = rate
    wait_for_all(run)
    for thread in range(run.threads):
        rate = max(rate, reals(run.measures)[thread * run.components * MEASURES])
    return rate


@compiled
def _follow_response(run: RunState, rate: float) -> None:
    for slot in range(run.components):
        state = reals(array_in(run, register(run, START), slot))
        moved = reals(array_in(run, register(run, ERROR), slot))
        response = reals(array_in(run, register(run, END_SLOPE), slot))
        for cell in range(run.start, run.stop):
            moved[cell] = state[cell] + response[cell] / rate
