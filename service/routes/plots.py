"""A picture of what a job produced."""

from typing import Annotated, Any

from fastapi import Query, Response

from schemas.plot import PlotOptions
from service.http.problems import problems
from service.http.route import api_router
from service.services import CurrentCaller, JobId

router = api_router("results")

MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml", "gif": "image/gif"}


def picture(content: bytes, format: str) -> Response:
    # Opened by itself an SVG is a page, which has no business running scripts.
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return Response(
        content, media_type=MEDIA_TYPES[format], headers={"Content-Security-Policy": policy}
    )


def pictures(*formats: str) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`, for the OpenAPI document."""
    binary = {"schema": {"type": "string", "format": "binary"}}
    return {200: {"content": {MEDIA_TYPES[format]: binary for format in formats}}}


@router.get(
    "/v1/jobs/{job_id}/plot",
    response_class=Response,
    responses=pictures(*MEDIA_TYPES) | problems(404, 409, 503),
)
async def get_plot(
    job_id: JobId, caller: CurrentCaller, options: Annotated[PlotOptions, Query()]
) -> Response:
    """A picture of the result of a job that has succeeded."""

    def work() -> bytes:
        from service.plots.jobs import plot_job  # Matplotlib would slow every start.

        with caller.open_result(job_id) as result:
            return plot_job(result, options)

    return picture(
        await caller.compute(work, "Ask for fewer fields, or one frame."), options.format
    )
