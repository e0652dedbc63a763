"""Questions that are answered at once: one route for each entry of `ANALYSES`."""

from inspect import getdoc
from typing import Annotated, Any, Literal

from fastapi import Query, Response

from schemas.analysis.speed import WaveSpeedRequest
from schemas.kinds import KINDS
from service.compute.messages import Question
from service.http.problems import problems
from service.http.route import api_router
from service.routes.plots import picture, pictures
from service.services import CurrentCaller
from workers.kinds import ANALYSES
from workers.operations.contract import Analysis

router = api_router("analysis")

Format = Annotated[
    Literal["json", "png", "svg"], Query(description="The answer itself, or a picture of it.")
]
CURVE_POINTS = 150
"""For a picture whose request asked for no curve: enough to look smooth."""


def _add_route(name: str, analysis: Analysis[Any]) -> None:
    async def answer(request: Any, caller: CurrentCaller, format: Format = "json") -> Response:
        if format != "json" and isinstance(request, WaveSpeedRequest) and request.points < 2:
            request = request.model_copy(update={"points": CURVE_POINTS})
        question = Question(name, request, format, caller.request.state.request_id)
        content = await caller.services.analysis_pool.answer(question, caller.request)
        if format != "json":
            return picture(content, format)
        return Response(content, media_type="application/json")

    answer.__annotations__["request"] = analysis.request
    router.post(
        f"/v1/analysis/{name}",
        name=KINDS[name].identifier,
        description=getdoc(analysis.request),
        response_model=analysis.result,
        responses=pictures("png", "svg") | problems(400, 413),
    )(answer)


for _name, _analysis in ANALYSES.items():
    _add_route(_name, _analysis)
