"""What a job produced."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import reduce
from itertools import chain
from operator import or_
from typing import IO, Annotated, Any, Literal

from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, create_model

from schemas.stored import Delivery, ResultOptions
from schemas.sweep import SweepResult
from service.http.problems import problems
from service.http.route import api_router
from service.results.cut import Cut
from service.results.document import result_json
from service.results.netcdf import cut_netcdf
from service.results.npz import result_npz
from service.results.tables import result_csv
from service.services import Caller, CurrentCaller, JobId
from solver.errors import InputError
from workers.kinds import JOB_OPERATIONS
from workers.store.files import BLOCK_BYTES

router = api_router("results")

FILES = {
    "netcdf": ("application/x-netcdf", "nc"),
    "npz": ("application/x-npz", "npz"),
    "csv": ("text/csv", "csv"),
}
"""Each format's media type and suffix."""


def _delivered(kind: str, schema: type[BaseModel]) -> type[BaseModel]:
    tag: Any = (Literal[kind], ...)
    bases = (schema, Delivery)
    return create_model(schema.__name__, __base__=bases, __doc__=schema.__doc__, kind=tag)


_RESULTS = [_delivered(kind, operation.result) for kind, operation in JOB_OPERATIONS.items()]
_BINARY = {"schema": {"type": "string", "format": "binary"}}


@router.get(
    "/v1/jobs/{job_id}/result",
    response_model=reduce(or_, [*_RESULTS, _delivered("sweep", SweepResult)]),
    responses={200: {"content": {media: _BINARY for media, _ in FILES.values()}}}
    | problems(404, 409, 503),
)
def get_result(
    job_id: JobId, caller: CurrentCaller, options: Annotated[ResultOptions, Query()]
) -> Response:
    """The result of a job that has succeeded: whole, or cut by variable, frame and stride."""
    if options.table != "fields" and options.format != "csv":
        raise InputError("A table is chosen only with format=csv.", "table")
    headers: dict[str, str] = {}
    chunks = _chunks(caller, job_id, options, headers)
    # Whatever is refused is refused by the first chunk, while the status can still say so.
    body = chain([next(chunks)], chunks)
    media_type = FILES[options.format][0] if options.format in FILES else "application/json"
    return StreamingResponse(body, headers=headers, media_type=media_type)


def _chunks(
    caller: Caller, job_id: str, options: ResultOptions, headers: dict[str, str]
) -> Iterator[bytes]:
    """Fills in `headers` before the first chunk."""
    with ExitStack() as stack:
        cut = Cut(stack.enter_context(caller.open_result(job_id)), options)
        if options.format == "json":
            yield from result_json(cut, job_id, caller.limits.json_values)
            return
        name = f"{cut.result.kind}-{job_id}.{FILES[options.format][1]}"
        headers["Content-Disposition"] = f'attachment; filename="{name}"'
        if options.format == "netcdf":
            file = stack.enter_context(_netcdf(caller, job_id, cut))
            file.seek(0, os.SEEK_END)
            headers["Content-Length"] = str(file.tell())
            file.seek(0)
            yield from iter(lambda: file.read(BLOCK_BYTES), b"")
        else:
            yield from result_csv(cut) if options.format == "csv" else result_npz(cut)


def _netcdf(caller: Caller, job_id: str, cut: Cut) -> IO[bytes]:
    return (
        caller.services.store.open(caller.result_key(job_id)) if cut.is_whole else cut_netcdf(cut)
    )
