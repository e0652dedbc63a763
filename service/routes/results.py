"""What a job produced."""

from contextlib import ExitStack
from functools import partial, reduce
from operator import or_
from typing import Annotated, Any, Literal

from fastapi import Query, Response
from pydantic import BaseModel, ConfigDict, create_model

from schemas.kinds import JOB_KINDS
from schemas.stored import ResultEnvelope, ResultOptions
from service.http.download import Download, Reply
from service.http.ranges import (
    HEAD_RESPONSES,
    RANGE_PARAMETERS,
    digest_of,
    file_reply,
    file_responses,
)
from service.http.route import api_router
from service.results.cut import Cut
from service.results.document import result_json
from service.results.netcdf import cut_netcdf
from service.results.npz import result_npz
from service.results.tables import result_csv
from service.services import Caller, CurrentCaller, JobId
from solver.errors import InputError
from workers.kinds import result_schema

router = api_router("results")

FILES = {
    "netcdf": ("application/x-netcdf", "nc"),
    "npz": ("application/x-npz", "npz"),
    "csv": ("text/csv", "csv"),
}
"""Each format's media type and suffix."""
PATIENCE_TIMEOUTS = 6
"""How long a download that has begun waits for the store: less than a proxy's usual minute."""


def _served_schema(kind: str) -> type[BaseModel]:
    schema = result_schema(kind)
    tag: Any = (Literal[kind], ...)
    bases = (schema, ResultEnvelope)
    # The fields have their descriptions, and a search for this class's source would slow the start.
    config = ConfigDict(use_attribute_docstrings=False)
    return create_model(
        schema.__name__, __base__=bases, __config__=config, __doc__=schema.__doc__, kind=tag
    )


_BINARY = {"schema": {"type": "string", "format": "binary"}}


@router.get(
    "/v1/jobs/{job_id}/result",
    response_model=reduce(or_, map(_served_schema, JOB_KINDS)),
    responses=file_responses(
        {media: _BINARY for media, _ in FILES.values()},
        # Generators of clients know only the second, and would drop the reply without it.
        {FILES["netcdf"][0]: _BINARY, "application/octet-stream": _BINARY},
    ),
    openapi_extra={"parameters": RANGE_PARAMETERS},
)
async def get_result(
    job_id: JobId, caller: CurrentCaller, options: Annotated[ResultOptions, Query()]
) -> Response:
    """The result of a job that has succeeded: whole, or cut by variable, frame and stride."""
    if options.table != "fields" and options.format != "csv":
        raise InputError("A table is chosen only with format=csv.", "table")
    patience = PATIENCE_TIMEOUTS * caller.services.settings.store_timeout_seconds
    return Download(partial(_reply, caller, job_id, options), caller.open_files(), patience)


@router.head("/v1/jobs/{job_id}/result", response_class=Response, responses=HEAD_RESPONSES)
async def head_result(
    job_id: JobId, caller: CurrentCaller, options: Annotated[ResultOptions, Query()]
) -> Response:
    """The headers of a result, with the size and the ETag of a NetCDF file."""
    return await get_result(job_id, caller, options)


def _reply(caller: Caller, job_id: str, options: ResultOptions, stack: ExitStack) -> Reply:
    cut = Cut(stack.enter_context(caller.open_result(job_id)), options)
    headers = {"Content-Type": "application/json"}
    if options.format in FILES:
        media_type, suffix = FILES[options.format]
        headers = {
            "Content-Type": media_type + "; charset=utf-8" * (options.format == "csv"),
            "Content-Disposition": f'attachment; filename="{cut.result.kind}-{job_id}.{suffix}"',
        }
    if options.format == "netcdf":
        if cut.is_whole:  # A job has one result, which never changes.
            return file_reply(caller.request, cut.result.stream, job_id, headers)
        file = stack.enter_context(cut_netcdf(cut))
        return file_reply(caller.request, file, digest_of(file), headers)
    if options.format == "json":
        chunks = result_json(cut, job_id, caller.limits.json_values)
    else:
        chunks = result_csv(cut) if options.format == "csv" else result_npz(cut)
    # These are made as they are sent, so their size is not known.
    return Reply(200, headers | {"Accept-Ranges": "none"}, chunks)
