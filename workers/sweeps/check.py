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
from workers.sweeps.find import forecast_points
from workers.sweeps.grid import REQUEST_FIELD, Sweep, path_of
from workers.sweeps.sizes import POINT_BYTES, forecast_bytes, measured_bytes
from workers.validation import InvalidFieldsError

SAMPLES = 12
"""Points tried before a sweep is accepted. More would catch more, and delay the reply."""
DRY_RUN_SECONDS = 0.2
"""An analysis has no check but to run it. One that gets this far has passed its input."""
UNEVEN_SECONDS = 2
"""For all the dry runs, where a field of the request varies and so the size of the results may."""


class _DryRunOver(BaseException):
    pass


def check_sweep(sweep: Sweep, context: OwnerContext) -> Cost:
    costs, refusals = _try_samples(sweep, context)
    # Unless every point was tried, only a refusal that ignores the values speaks for them all.
    if not costs and (len(refusals) == sweep.size or len(set(map(str, refusals))) == 1):
        raise _relocated(refusals[0], sweep)
    costs = costs or [Cost(seconds=0, memory_bytes=0, output_bytes=POINT_BYTES)]
    output = round(sweep.size * fmean(cost.output_bytes for cost in costs))
    if output > (allowed := context.limits.output_bytes):
        each = output // sweep.size
        excess = f"{sweep.size:,} points of about {each:,} bytes each need {output:,} bytes"
        raise LimitError("output_bytes", allowed, excess, "vary")
    seconds = fmean(cost.seconds for cost in costs)
    grid = (
        seconds + sweep.size * sweep.shared.together.seconds
        if sweep.shared
        else sweep.size * seconds
    )
    return Cost(
        seconds=grid + seconds * forecast_points(sweep),
        memory_bytes=max(cost.memory_bytes for cost in costs),
        output_bytes=output,
        cells=costs[0].cells,
        # The batches in the store and the file that joins them, or else a point's own runs.
        scratch_bytes=output + max(output, *(cost.scratch_bytes or 0 for cost in costs)),
    )


def _try_samples(sweep: Sweep, context: OwnerContext) -> tuple[list[Cost], list[InputError]]:
    """Stops early once a point has passed and the time for a dry run is used up."""
    indices = np.linspace(0, sweep.size - 1, min(SAMPLES, sweep.size)).round().astype(int)
    costs: list[Cost] = []
    refusals: list[InputError] = []
    order = sorted(indices.tolist(), key=lambda index: abs(2 * index - sweep.size))
    enough, deadline = 3, time.monotonic() + DRY_RUN_SECONDS
    if any(name.startswith(REQUEST_FIELD) for name in sweep.axes):
        enough, deadline = SAMPLES, time.monotonic() + UNEVEN_SECONDS
        order[1:] = order[:0:-1]  # The ends come early, in case time runs out.
    for index in order:
        try:
            costs.append(_try_point(sweep, index, context))
        except InputError as refusal:
            refusals.append(refusal)
        if costs and (len(costs) == enough or time.monotonic() > deadline):
            break
    if len(costs) > 1:  # The first dry run also paid for parsing the model.
        seconds = fmean(cost.seconds for cost in costs[1:])
        costs[0] = costs[0].model_copy(update={"seconds": seconds})
    return costs, refusals


def _try_point(sweep: Sweep, index: int, context: OwnerContext) -> Cost:
    request = sweep.request_at(index)
    if isinstance(sweep.operation, JobOperation):
        cost = sweep.operation.check(request, context)
        kept = cost.document_bytes or forecast_bytes(request)
        return cost.model_copy(update={"output_bytes": kept})
    started = time.thread_time()

    def cut_short(_: float | None) -> None:
        if time.thread_time() > started + DRY_RUN_SECONDS:
            raise _DryRunOver

    try:
        with watched_by(cut_short):
            size = measured_bytes(sweep.operation.run(request, context.limits))
    except (_DryRunOver, SolverError):
        size = forecast_bytes(request)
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
