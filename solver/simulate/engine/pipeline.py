"""Evaluating the equations once: the preparing operations, then the final kernel."""

from typing import Any

from solver.simulate.engine.access import (
    Run,
    operation_at,
    pipeline_at,
    plane_address,
    wait_for_all,
)
from solver.simulate.engine.contact import convolve
from solver.simulate.engine.ghosts import fill_x, fill_y
from solver.simulate.engine.history import recall
from solver.simulate.engine.jit import call, compiled
from solver.simulate.engine.records import Action

_RECALL, _SWEEP, _FILL_X, _FILL_Y, _CONVOLVE, _WAIT = (action.value for action in Action)


@compiled
def prepare(run: Run, pipeline: Any, source: int, t: float) -> None:
    for index in range(pipeline.count):
        operation = operation_at(pipeline.operations, index)
        if operation.action == _WAIT:
            wait_for_all(run)
        elif operation.action == _FILL_X:
            fill_x(run, source, operation.plane, operation.table)
        elif operation.action == _FILL_Y:
            fill_y(run, source, operation.plane, operation.table)
        elif operation.action == _SWEEP:
            sweep(run, operation.table, source, source, (run.start, run.stop), (t, 1.0, 0.0))
        elif operation.action == _RECALL:
            target = plane_address(run, source, operation.plane)
            recall(run, operation.operand, t - operation.lag, target)
        else:
            operand = plane_address(run, source, operation.operand)
            target = plane_address(run, source, operation.plane)
            convolve(run, operand, target, operation.table, operation.count)


@compiled
def sweep(
    run: Run,
    kernel: int,
    source: int,
    target: int,
    cells: tuple[int, int],
    time_gain_keep: tuple[float, float, float],
) -> None:
    places = (source, target, run.extras, run.constants)
    call(kernel, (*places, *cells, run.stride, run.pitch, *time_gain_keep))


@compiled
def evaluate(run: Run, pipeline_address: int, source: int, target: int, t: float) -> None:
    pipeline = pipeline_at(pipeline_address, 0)
    prepare(run, pipeline, source, t)
    sweep(run, pipeline.final_kernel, source, target, (run.start, run.stop), (t, 1.0, 0.0))
    wait_for_all(run)
