"""One point of a sweep: its answer, and that as a line of JSON."""

import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json

from schemas.problem import Failure
from solver.heartbeat import watched_by
from workers.attempt import Attempt
from workers.failures import describe
from workers.ledger.connection import LedgerDownError
from workers.operations.contract import JobOperation, RunContext
from workers.sweeps.grid import Sweep


class _Aside:
    """A `RunContext` for one of several runs in an attempt, whose checkpoints lie between them."""

    def __init__(self, attempt: Attempt) -> None:
        self.limits, self.threads = attempt.limits, attempt.threads
        self.open_result = attempt.open_result
        self.workspace = attempt.folder / "aside"

    def checkpoint_due(self) -> bool:
        return False

    def checkpoint(self, names: Sequence[str]) -> None:
        pass


@contextmanager
def aside(attempt: Attempt) -> Iterator[RunContext]:
    context = _Aside(attempt)
    context.workspace.mkdir()
    try:
        with _without_progress(attempt):
            yield context
    finally:
        shutil.rmtree(context.workspace, ignore_errors=True)


def _without_progress(attempt: Attempt) -> AbstractContextManager[None]:
    """A point's own fraction done is not the attempt's."""
    return watched_by(lambda _: attempt.watch(None))


def answer_aside(sweep: Sweep, values: Mapping[str, float], attempt: Attempt) -> BaseModel:
    if isinstance(sweep.operation, JobOperation):
        with aside(attempt) as context:
            return answer_at(sweep, values, context)
    with _without_progress(attempt):
        return answer_at(sweep, values, attempt)


def answer_at(sweep: Sweep, values: Mapping[str, float], context: RunContext) -> BaseModel:
    """The task's result without its arrays, or a `Failure`."""
    try:
        request = sweep.request_with(values)
        if isinstance(sweep.operation, JobOperation):
            sweep.operation.check(request, context)
            return sweep.operation.run(request, context).document
        return sweep.operation.run(request, context.limits)
    except (OSError, LedgerDownError):
        raise
    except Exception as error:
        return describe(error)


def point_line(values: Mapping[str, float], answer: BaseModel | dict[str, Any]) -> bytes:
    text = to_json(answer, by_alias=True)
    result, error = (b"null", text) if isinstance(answer, Failure) else (text, b"null")
    return b'{"parameters":%b,"result":%b,"error":%b}\n' % (
        json.dumps(values).encode(),
        result,
        error,
    )


def whole_lines(path: Path) -> list[bytes]:
    """Those before any damage. The rest are computed again."""
    with path.open("rb") as file:
        return list(takewhile(_is_whole, file))


def _is_whole(line: bytes) -> bool:
    try:
        return line.endswith(b"\n") and "parameters" in json.loads(line)
    except (TypeError, ValueError):
        return False
