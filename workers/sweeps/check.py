"""Refusing a sweep that could only fail, and forecasting the cost of one that may not.

A value that is wrong at some points is left for those points to report.
"""

import time
from statistics import fmean

import numpy as np

from schemas.cost import Cost
from schemas.problem import FieldError
from solver.errors import InputError, LimitError, SolverError
from solver.heartbeat import watched_by
from workers.context import OwnerContext
from workers.operations.contract import JobOperation
from workers.sweeps.grid import Sweep, path_of
from workers.validation import InvalidFieldsError

SAMPLES = 12
TRIAL_SECONDS = 0.2
"""An analysis has no check but to run it. One that gets this far has passed its input."""
POINT_BYTES = 4_000
"""Roughly the size of one point's result, where it cannot be measured."""


class _TrialOver(BaseException):
    pass


def check_sweep(sweep: Sweep, context: OwnerContext) -> Cost:
    costs, refusals = _try_samples(sweep, context)
    # Unless every point was tried, only a refusal that ignores the values speaks for them all.
    if not costs and (len(refusals) == sweep.size or len(set(map(str, refusals))) == 1):
        raise _relocated(refusals[0], sweep)
    costs = costs or [Cost(seconds=0, memory_bytes=0, output_bytes=POINT_BYTES)]
    output = round(sweep.size * fmean(cost.output_bytes for cost in costs))
    if output > (allowed := context.limits.output_bytes):
        raise LimitError("output_bytes", allowed, f"The results need {output:,} bytes", "vary")
    return Cost(
        seconds=sweep.size * fmean(cost.seconds for cost in costs),
        memory_bytes=max(cost.memory_bytes for cost in costs),
        output_bytes=output,
        cells=costs[0].cells,
    )


def _try_samples(sweep: Sweep, context: OwnerContext) -> tuple[list[Cost], list[InputError]]:
    """Stops early once a point has passed and the time for a trial is used up."""
    indices = np.linspace(0, sweep.size - 1, min(SAMPLES, sweep.size)).round().astype(int)
    costs: list[Cost] = []
    refusals: list[InputError] = []
    deadline = time.monotonic() + TRIAL_SECONDS
    for index in sorted(indices.tolist(), key=lambda index: abs(2 * index - sweep.size)):
        try:
            costs.append(_try_point(sweep, index, context))
        except InputError as refusal:
            refusals.append(refusal)
        if costs and (len(costs) == 3 or time.monotonic() > deadline):
            break
    # The first trial also paid for parsing the model.
    return costs[1:] or costs, refusals


def _try_point(sweep: Sweep, index: int, context: OwnerContext) -> Cost:
    request = sweep.request_at(index)
    if isinstance(sweep.operation, JobOperation):
        cost = sweep.operation.check(request, context)
        return cost.model_copy(update={"output_bytes": POINT_BYTES})
    started, size = time.thread_time(), POINT_BYTES

    def cut_short(_: float | None) -> None:
        if time.thread_time() > started + TRIAL_SECONDS:
            raise _TrialOver

    try:
        with watched_by(cut_short):
            size = len(sweep.operation.run(request, context.limits).model_dump_json())
    except (_TrialOver, SolverError):
        pass
    return Cost(seconds=time.thread_time() - started, memory_bytes=size, output_bytes=size)


def _relocated(refusal: InputError, sweep: Sweep) -> InputError:
    """The same refusal, pointing into the sweep's request rather than the task's."""
    varied = {".".join(path_of(name)): f"vary.{name}" for name in sweep.axes}

    def moved(field: str) -> str:
        if field.startswith("vary."):
            return field
        return varied.get(field, f"request.{field}".rstrip("."))

    if isinstance(refusal, InvalidFieldsError):
        return InvalidFieldsError(
            [FieldError(field=moved(one.field), message=one.message) for one in refusal.errors]
        )
    refusal.field = moved(refusal.field)
    return refusal
