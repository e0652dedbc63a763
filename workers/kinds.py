"""The operation of each kind in `schemas.kinds`. Routes, workers and sweeps all find theirs here.

That of the job `front` is `FRONT` in `workers/operations/front.py`, and that of the analysis `hopf`
is `HOPF` in `workers/operations/analysis/hopf.py`. A missing one stops the import, by its name.
"""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from pydantic import BaseModel

from schemas.kinds import ANALYSIS_KINDS, JOB_KINDS, TASKS, Kind
from schemas.model import ModelRequest
from schemas.sweep import SweepRequest, SweepResult
from workers.operations.contract import Analysis, JobOperation, Outcome


def _operation(package: str, kind: Kind) -> Any:
    module = import_module(f"{package}.{kind.module or kind.identifier}")
    operation = getattr(module, kind.identifier.upper())
    if not issubclass(operation.request, ModelRequest):
        return operation

    def run(request: ModelRequest, context: Any) -> Any:
        """Every result repeats the labels of its request's units."""
        answer = operation.run(request, context)
        document: Any = answer.document if isinstance(answer, Outcome) else answer
        document.units = request.units
        return answer

    return replace(operation, run=run)


ANALYSES: Mapping[str, Analysis[Any]] = {
    name: _operation("workers.operations.analysis", kind) for name, kind in ANALYSIS_KINDS.items()
}
JOB_OPERATIONS: Mapping[str, JobOperation[Any]] = {
    name: _operation("workers.operations", kind)
    for name, kind in JOB_KINDS.items()
    if name in TASKS
}
OPERATIONS: Mapping[str, Analysis[Any] | JobOperation[Any]] = {**ANALYSES, **JOB_OPERATIONS}


def request_schema(kind: str) -> type[BaseModel]:
    return SweepRequest if kind == "sweep" else OPERATIONS[kind].request


def result_schema(kind: str) -> type[BaseModel]:
    return SweepResult if kind == "sweep" else OPERATIONS[kind].result


def warm_up() -> None:
    """Load what a pool child's first job would otherwise wait for."""
    for operation in JOB_OPERATIONS.values():
        if operation.warm_up is not None:
            operation.warm_up()
