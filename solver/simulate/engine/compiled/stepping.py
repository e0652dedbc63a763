"""The time loop. It can stop after any stage, and go on from there.

The next step is SAFETY*step*error^(-1/order), within limits, and does not grow just after a
rejection: the control of SciPy's Runge-Kutta solvers.
"""

import math

from solver.simulate.engine.compiled.access import (
    RunState,
    combine,
    nudge,
    pipeline_at,
    register,
    run_at,
    set_term,
    stage_at,
    sum_at,
    wait_for_all,
)
from solver.simulate.engine.compiled.conditions import first_crossing, keep_flags, precision
from solver.simulate.engine.compiled.delays import forget_old, remember_step
from solver.simulate.engine.compiled.error import error_size, measure, update_scales
from solver.simulate.engine.compiled.extremes import note_extremes
from solver.simulate.engine.compiled.idle import choose_cells
from solver.simulate.engine.compiled.jit import (
    NO_SUBNORMALS,
    call,
    compiled,
    exported,
    reals,
    swap_float_mode,
)
from solver.simulate.engine.compiled.observe import note_arrivals, take_samples
from solver.simulate.engine.compiled.pipeline import evaluate, prepare_inputs, run_pass
from solver.simulate.engine.compiled.reactions import factorize, solve
from solver.simulate.engine.compiled.records import Status
from solver.simulate.steppers.contract import END, ERROR, LAST_ITERATE, SAFETY, START, START_SLOPE

BUSY, FINISHED, PAUSED, REVIEW, SAMPLES_FULL, PAST_FULL, STALLED, OVERFLOWED, EVENT = (
    status.value for status in Status
)

_MOST_GROWTH, _MOST_SHRINKING = 5.0, 0.2
"""Of a step from one attempt to the next, since an estimate says little of a very different one."""
_MOST_ITERATIONS = 6
"""Of a step that is longer than a delay. One that has not settled by then is cheaper halved."""
_SETTLED = 0.1
"""Iterations for a short delay end when they change the step by this share of the tolerance."""
_BLOCK = 16384
"""Cells that go through a stage's pass and sums together, while they are in cache."""
_LARGEST_VALUE = 1e150
"""Beyond this, a product of two values could overflow."""


@exported
def advance(address: int, stages: int) -> int:
    """Work for at most this many stages, and give a `Status`."""
    run = run_at(address, 0)
    mode = swap_float_mode(NO_SUBNORMALS)
    status = BUSY
    while status == BUSY:
        if run.accepted:
            status = _finish_step(run)
        elif run.stage == run.stage_count:
            status = _judge(run)
        elif stages == 0:
            status = PAUSED
        elif run.stage < 0:
            status = _begin_step(run)
        else:
            _take_stage(run)
            stages -= 1
    swap_float_mode(mode)
    return status


@exported
def evaluate_once(address: int, pipeline: int, source: int, target: int, t: float) -> None:
    """From one register into another."""
    run = run_at(address, 0)
    mode = swap_float_mode(NO_SUBNORMALS)
    evaluate(run, pipeline, register(run, source), register(run, target), t)
    swap_float_mode(mode)


@compiled
def _begin_step(run: RunState) -> int:
    if run.t >= run.t_end:
        return FINISHED
    if run.event_due or run.t >= run.next_event:
        return EVENT
    if run.attempts >= run.review_at:
        return REVIEW
    if run.stored_count:
        forget_old(run)
        if run.segments == run.capacity:
            return PAST_FULL
    step = min(run.proposed_step, run.longest_step)
    if not step > 1e-14 * max(run.t, 1e-20 * run.t_end):
        return STALLED
    if run.shortest_lag < step < 3 * run.shortest_lag:  # Cheaper than iterating three times.
        step = run.shortest_lag
    left = reals(run.breakpoints)[run.next_breakpoint] - run.t
    run.lands = step * (1 + 1e-9) >= left
    run.step = left if run.lands else min(step, left / 2)
    run.aims = 0 < run.step_to_event < run.step
    if run.aims:
        run.step, run.lands = run.step_to_event, 0
    run.step_to_event = 0.0
    if not run.slope_known:
        start, slope = register(run, START), register(run, START_SLOPE)
        evaluate(run, run.rates, start, slope, run.t + nudge(run))
        run.evaluations += 1
        run.slope_known = 1
    choose_cells(run)
    run.attempts += 1
    run.stage = run.iteration = 0
    return BUSY


@compiled
def _take_stage(run: RunState) -> None:
    stage, rates = stage_at(run.stages, run.stage), pipeline_at(run.rates, 0)
    inset = min(nudge(run) + 1e-14 * run.step, run.step / 4)
    t = run.t + min(max(stage.time * run.step, inset), run.step - inset)
    source, target = register(run, max(stage.source, 0)), register(run, stage.target)
    gain = stage.gain * run.step if stage.keep else 1.0
    if stage.linearises >= 0:
        factorize(run, stage.linearises, t)
    if stage.source >= 0:
        prepare_inputs(run, rates, source, t)
        run.evaluations += 1
    blocks = -((run.low - run.high) // _BLOCK)
    # Stages go to and fro, so that each starts with what the last one left in cache.
    backward = (run.attempts * run.stage_count + run.stage) % 2
    for block in range(blocks):
        start = run.low + _BLOCK * (blocks - 1 - block if backward else block)
        cells = (start, min(start + _BLOCK, run.high))
        if stage.source >= 0:
            run_pass(run, rates.final_pass, source, target, cells, (t, gain, stage.keep))
        for index in range(stage.first_sum, stage.first_sum + stage.sums):
            _form_sum(run, index, cells)
        if stage.solves >= 0:
            solve(run, register(run, stage.solves), *cells)
        if run.stage + 1 == run.stage_count:
            measure(run, register(run, ERROR), cells, block == 0)
    if stage.solves >= 0:  # The next sum overwrites what other threads may still be reading.
        wait_for_all(run)
    run.stage += 1


@compiled
def _form_sum(run: RunState, index: int, cells: tuple[int, int]) -> None:
    part = sum_at(run.sums, index)
    for n in range(part.count):
        weight = part.weights[n] * (run.step if part.slopes[n] else 1.0)
        set_term(run, n, register(run, part.registers[n]), weight, 1.0 - part.slopes[n])
    places = (register(run, part.target), register(run, START), run.terms, part.count)
    call(run.combine, (*places, run.components, run.stride, *cells, part.keep))


@compiled
def _judge(run: RunState) -> int:
    settled = _is_settled(run)
    if not settled and run.iteration < _MOST_ITERATIONS:
        run.stage = 0
        return BUSY
    run.stage = -1
    if run.iteration > 0:  # Its change was measured in between.
        measure(run, register(run, ERROR), (run.start, run.stop), True)
    error = error_size(run)
    overshoots = run.conditions != 0 and error <= 1 and settled and _overshoots(run)
    run.provisional = 0
    if overshoots:
        run.steps += 1  # It met the tolerance, so it is no sign of trouble.
        return BUSY
    allowed = run.step * max(error, 1e-30) ** (-1.0 / run.error_order)
    if error > 1 or not settled:
        run.proposed_step = max(
            min(SAFETY * allowed, run.step / (1 if settled else 2)), _MOST_SHRINKING * run.step
        )
        run.rejected_last = 1
        return BUSY
    longest = run.step if run.rejected_last else max(_MOST_GROWTH * run.step, run.proposed_step)
    if not run.aims:  # So short a step says nothing of the next.
        run.proposed_step = min(SAFETY * allowed, longest)
        run.log_allowed += 0.3 * (math.log(allowed) - run.log_allowed)
    run.accepted, run.rejected_last = 1, 0
    if update_scales(run) > _LARGEST_VALUE:
        return OVERFLOWED
    note_arrivals(run)
    if run.stored_count:
        remember_step(run)
        run.segments += 1
    note_extremes(run)
    return BUSY


@compiled
def _overshoots(run: RunState) -> bool:
    """Whether a condition became true well before the step's end. It is then taken again, to there.

    If that falls a little short, the next step finds the rest at its very start.
    """
    fraction = first_crossing(run)
    if (1 - fraction) * run.step > precision(run):
        run.step_to_event = fraction * run.step + precision(run) / 2
        return True
    run.event_due = fraction <= 1
    keep_flags(run)
    return False


@compiled
def _is_settled(run: RunState) -> bool:
    """A delay shorter than the step reads the step itself, which is repeated until it agrees.

    JiTCDDE's `try_single_step` does the same.
    """
    if run.step <= run.shortest_lag * (1 + 1e-6):
        return True
    end, last = register(run, END), register(run, LAST_ITERATE)
    if run.iteration > 0:
        set_term(run, 0, last, 1.0, 1.0)
        combine(run, last, end, 0.0, 1, run.components)
        measure(run, last, (run.start, run.stop), True)
        change = error_size(run)
        wait_for_all(run)
        if change <= _SETTLED:
            return True
    set_term(run, 0, end, 0.0, 1.0)
    combine(run, last, end, 1.0, 1, run.components)
    remember_step(run)
    run.provisional = 1
    run.iteration += 1
    return False


@compiled
def _finish_step(run: RunState) -> int:
    end = reals(run.breakpoints)[run.next_breakpoint] if run.lands else run.t + run.step
    # A frame at the time of an event shows the state before it, whatever the round-off.
    if not take_samples(run, end + run.same_time * run.lands):
        return SAMPLES_FULL
    run.t = end
    run.swapped ^= 1
    run.accepted = 0
    run.steps += 1
    if run.lands:
        run.next_breakpoint += 1
        run.slope_known = 0
    return BUSY
