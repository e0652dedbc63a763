"""What a job produced."""

from collections.abc import Iterator
from functools import reduce
from itertools import chain
from operator import or_
from typing import Annotated, Literal

from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from pydantic import create_model

from schemas.stored import Delivery
from schemas.sweep import SweepResult
from service.http.problems import problems
from service.http.route import api_router
from service.results.document import result_json
from service.results.sweep_table import sweep_csv
from service.services import Caller, CurrentCaller, JobId
from solver.errors import InputError
from workers.kinds import JOB_OPERATIONS
from workers.store.files import BLOCK_BYTES

router = api_router("results")

Format = Literal["json", "netcdf", "csv"]
MEDIA_TYPES = {"json": "application/json", "netcdf": "application/x-netcdf", "csv": "text/csv"}

_SCHEMAS = [operation.result for operation in JOB_OPERATIONS.values()] + [SweepResult]
_DELIVERED = [
    create_model(f"Delivered{schema.__name__}", __base__=(schema, Delivery)) for schema in _SCHEMAS
]


@router.get(
    "/v1/jobs/{job_id}/result",
    response_model=reduce(or_, _DELIVERED),
    responses=problems(404, 409, 503),
)
def get_result(
    job_id: JobId,
    caller: CurrentCaller,
    format: Annotated[Format, Query(description="How the result is written.")] = "json",
) -> Response:
    """The result of a job that has succeeded."""
    chunks = _chunks(caller, job_id, format)
    # Whatever is refused is refused by the first chunk, while the status can still say so.
    return StreamingResponse(chain([next(chunks)], chunks), media_type=MEDIA_TYPES[format])


def _chunks(caller: Caller, job_id: str, format: Format) -> Iterator[bytes]:
    with caller.open_result(job_id) as result:
        if format == "json":
            yield from result_json(result, job_id, caller.limits.json_values)
        elif format == "netcdf":
            with caller.services.store.open(caller.result_key(job_id)) as file:
                yield from iter(lambda: file.read(BLOCK_BYTES), b"")
        elif result.kind == "sweep":
            yield from sweep_csv(result)
        else:
            raise InputError("Only a sweep is a table.", "format")
