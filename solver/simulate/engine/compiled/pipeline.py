"""Evaluating the equations once: the preparing operations, then the final pass."""

from typing import Any

from solver.simulate.engine.compiled.access import (
    FEWEST_CELLS,
    RunState,
    operation_at,
    pipeline_at,
    slot_address,
    wait_for_all,
)
from solver.simulate.engine.compiled.contact import convolve
from solver.simulate.engine.compiled.delays import read_past
from solver.simulate.engine.compiled.edges import sum_edges
from solver.simulate.engine.compiled.ghosts import fill_x, fill_y
from solver.simulate.engine.compiled.jit import call, compiled, reals
from solver.simulate.engine.compiled.records import Action
from solver.simulate.engine.compiled.uniform import integrate, look_up

_READ_PAST, _PASS, _FILL_X, _FILL_Y, _CONVOLVE, _WAIT, _EDGES, _MOMENT, _LOOK_UP, _INTEGRATE = (
    action.value for action in Action
)


@compiled
def prepare_inputs(run: RunState, pipeline: Any, source: int, t: float) -> None:
    moment = 0.0
    for index in range(pipeline.count):
        operation = operation_at(pipeline.operations, index)
        if operation.action == _WAIT:
            wait_for_all(run)
        elif operation.action == _FILL_X:
            fill_x(run, source, operation.slot, operation.table)
        elif operation.action == _FILL_Y:
            fill_y(run, source, operation.slot, operation.table)
        elif operation.action == _PASS:
            run_pass(run, operation.table, source, source, (run.start, run.stop), (t, 1.0, 0.0))
        elif operation.action == _READ_PAST:
            target = slot_address(run, source, operation.slot)
            lag = max(moment, 0.0) if operation.lag < 0 else operation.lag
            read_past(run, operation.operand, t - lag, target)
        elif operation.action == _MOMENT:
            cells = (run.start, run.start + FEWEST_CELLS)
            run_pass(run, operation.table, source, source, cells, (t, 1.0, 0.0))
            moment = reals(slot_address(run, source, operation.slot))[run.start]
        elif operation.action == _LOOK_UP:
            time = moment if operation.lag < 0 else t
            reals(run.constants)[operation.slot] = look_up(operation.table, time)
        elif operation.action == _INTEGRATE:
            operand = slot_address(run, source, operation.operand)
            target = slot_address(run, source, operation.slot)
            integrate(run, operand, target, operation.table, operation.count)
        elif operation.action == _EDGES:
            sum_edges(run, source, operation.table, operation.count)
        else:
            operand = slot_address(run, source, operation.operand)
            target = slot_address(run, source, operation.slot)
            convolve(run, operand, target, operation.table, operation.count)


@compiled
def run_pass(
    run: RunState,
    code: int,
    source: int,
    target: int,
    cells: tuple[int, int],
    time_gain_keep: tuple[float, float, float],
) -> None:
    places = (source, target, run.extras, run.constants)
    call(code, (*places, *cells, run.stride, run.pitch, *time_gain_keep))


@compiled
def evaluate(run: RunState, pipeline_address: int, source: int, target: int, t: float) -> None:
    pipeline = pipeline_at(pipeline_address, 0)
    prepare_inputs(run, pipeline, source, t)
    run_pass(run, pipeline.final_pass, source, target, (run.start, run.stop), (t, 1.0, 0.0))
    wait_for_all(run)
