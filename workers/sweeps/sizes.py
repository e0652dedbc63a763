"""How large the result at one point of a sweep will be, and how large it may be."""

from dataclasses import replace
from typing import Any

from pydantic import BaseModel
from pydantic_core import from_json, to_json

from schemas.analysis.roots import DEFAULT_COUNT, MAX_COUNT, RootsRequest
from schemas.wavetrain import WavetrainRequest
from solver.errors import LimitError
from solver.simulate.problem.size import NUMBER_BYTES
from workers.operations.contract import Analysis, JobOperation
from workers.operations.models import model_source
from workers.sweeps.table import cells

POINT_BYTES = 4_000
"""A result without its model, curves and lists."""
_LINE_BYTES = 120
"""The varied values, and the rest of a point around its result."""
_CURVES = 4
"""The most lists in an analysis's `curve`."""
_ENTRY_BYTES = 100
"""A root, or a point of a branch without its amplitudes."""
_BRANCH_POINTS = 150
"""An allowance for a wavetrain's branch, whose length is known only once it is followed."""


def measured_bytes(result: BaseModel) -> int:
    """As text, and as a value in each of its columns."""
    text = to_json(result)
    return _LINE_BYTES + len(text) + 8 * len(cells(from_json(text)))


def forecast_bytes(request: Any) -> int:
    """For a result that has not been computed, and whose cost gives no `document_bytes`."""
    if not hasattr(request, "model"):
        return POINT_BYTES
    source = model_source(request.model, request.parameters, getattr(request, "initial", None))
    repeated = (
        source.equations,
        source.definitions,
        source.flows,
        source.kernels,
        source.disease_free or {},
        source.parameters,
    )
    size = POINT_BYTES + len(to_json([*map(dict, repeated), request.parameters]))
    size += _CURVES * NUMBER_BYTES * getattr(request, "points", 0)
    if isinstance(request, RootsRequest):
        size += _ENTRY_BYTES * (request.count or (MAX_COUNT if request.region else DEFAULT_COUNT))
    if isinstance(request, WavetrainRequest):
        size += _BRANCH_POINTS * (_ENTRY_BYTES + NUMBER_BYTES * len(source.variables))
    return int(size)


def held_to_share(
    operation: Analysis[Any] | JobOperation[Any], scratch_bytes: int, points: int
) -> Analysis[Any] | JobOperation[Any]:
    """Batches know nothing of each other, so each point gets an equal share of the disk."""

    def run(request: Any, context: Any) -> Any:
        answer = operation.run(request, context)
        size = len(to_json(answer if isinstance(answer, BaseModel) else answer.document))
        if size * points > scratch_bytes:
            excess = f"This result has {size:,} bytes, and {points:,} such are {size * points:,}"
            raise LimitError("scratch_bytes", scratch_bytes, excess, "vary")
        return answer

    if isinstance(operation, Analysis):
        return Analysis(operation.request, operation.result, run)
    return replace(operation, run=run)
