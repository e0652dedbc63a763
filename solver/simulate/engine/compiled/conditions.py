"""Finding where in a step a condition first becomes true, from the step's polynomial.

`run.holds` has a flag for each condition as the step began, and then one for as far as it has been
followed.
"""

from solver.simulate.engine.compiled.access import (
    FEWEST_CELLS,
    RunState,
    array_in,
    nudge,
    pipeline_at,
    register,
    wait_for_all,
)
from solver.simulate.engine.compiled.jit import compiled, reals
from solver.simulate.engine.compiled.observe import state_within
from solver.simulate.engine.compiled.pipeline import prepare_inputs, run_pass
from solver.simulate.engine.compiled.records import SPARE
from solver.simulate.steppers.contract import ERROR

_GLANCES = 8
"""In each step. What is true for less than the gap between two barely touches its threshold."""


@compiled
def precision(run: RunState) -> float:
    """How late an event may fire: far less than a step's error could move it."""
    found: float = max(1e-5 * run.tolerance, 1e-13) * run.t_end
    return found


@compiled
def first_crossing(run: RunState) -> float:
    """The fraction of the step, or 2 if there is none."""
    holds, count = reals(run.holds), run.condition_count
    for index in range(count):
        holds[count + index] = holds[index]
    for glance in range(_GLANCES):
        before, after = glance / _GLANCES, (glance + 1) / _GLANCES
        if _any_is_new(run, after):
            while (after - before) * run.step > precision(run) / 4:
                middle = (before + after) / 2
                before, after = (before, middle) if _any_is_new(run, middle) else (middle, after)
            return after
        for index in range(count):
            holds[count + index] = _is_true(run, index)
    return 2.0


@compiled
def keep_flags(run: RunState) -> None:
    """The step stands."""
    for index in range(run.condition_count):
        reals(run.holds)[index] = reals(run.holds)[run.condition_count + index]


@compiled
def _any_is_new(run: RunState, fraction: float) -> bool:
    state, pipeline = register(run, ERROR), pipeline_at(run.conditions, 0)
    t = run.t + min(fraction * run.step, run.step - min(nudge(run), run.step / 4))
    state_within(run, fraction, state, run.components)
    prepare_inputs(run, pipeline, state, t)
    cells = (run.start, run.start + FEWEST_CELLS)
    run_pass(run, pipeline.final_pass, state, register(run, SPARE), cells, (t, 1.0, 0.0))
    wait_for_all(run)
    found = False
    for index in range(run.condition_count):
        found |= _is_true(run, index) and not reals(run.holds)[run.condition_count + index]
    return found


@compiled
def _is_true(run: RunState, index: int) -> bool:
    value: float = reals(array_in(run, register(run, SPARE), index))[run.start]
    return value > 0
