"""Questions that are answered at once: one route for each entry of `ANALYSES`."""

from inspect import getdoc
from typing import Any

from fastapi import Response

from service.http.problems import problems
from service.http.route import api_router
from service.services import CurrentCaller
from workers.kinds import ANALYSES
from workers.operations.contract import Analysis

router = api_router("analysis")


def _add_route(name: str, analysis: Analysis[Any]) -> None:
    async def answer(request: Any, caller: CurrentCaller) -> Response:
        def work() -> Response:
            result = analysis.run(request, caller.limits)
            return Response(result.model_dump_json(by_alias=True), media_type="application/json")

        return await caller.compute(work)

    answer.__annotations__["request"] = analysis.request
    router.post(
        f"/v1/analysis/{name}",
        name=name.replace("-", "_"),
        description=getdoc(analysis.request),
        response_model=analysis.result,
        responses=problems(400, 413),
    )(answer)


for _name, _analysis in ANALYSES.items():
    _add_route(_name, _analysis)
