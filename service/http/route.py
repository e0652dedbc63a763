"""The class of every route: it reads bodies leniently, and checks names strictly."""

import re
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response, params
from fastapi.concurrency import run_in_threadpool
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import APIRoute
from pydantic import BaseModel

from service.http.decoding import MalformedBodyError, decode_json
from service.http.problems import HttpError, problems
from solver.errors import InputError, LimitError, suggest
from workers.failures import describe, failure
from workers.validation import validate

QUICK_BODY_BYTES = 20_000
"""A body of this size is checked in less time than it takes to hand it to a thread."""


def api_router(tag: str) -> APIRouter:
    """A router for paths under /v1."""
    return APIRouter(route_class=Route, tags=[tag], responses=problems(401, 403, 422, 429))


class Route(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        schema: Any = self.body_field.field_info.annotation if self.body_field else None
        options = [
            field.alias
            for field in get_flat_params(self.dependant)
            if not isinstance(field.field_info, params.Path | params.Header)
        ]

        async def check_and_handle(request: Request) -> Response:
            _refuse_unknown_options(request, options)
            if schema is not None:
                request = _CheckedRequest(request, await _read(request, schema))
            return await handle(request)

        return check_and_handle


class _CheckedRequest(Request):
    """Hands FastAPI a body that is already an instance of its schema."""

    def __init__(self, sent: Request, document: BaseModel) -> None:
        headers = [(b"content-type", b"application/json"), *sent.scope["headers"]]
        super().__init__({**sent.scope, "headers": headers}, sent.receive)
        self._document = document

    async def body(self) -> bytes:
        return b"checked"

    async def json(self) -> BaseModel:
        return self._document


def _refuse_unknown_options(request: Request, options: list[str]) -> None:
    for name in request.query_params:
        # Browsers add names like `_` to get past their cache.
        if name not in options and not name.startswith("_"):
            message = f"This route has no option {name[:64]!r}."
            raise InputError(message + suggest(name, options), name[:64])


async def _read(request: Request, schema: type[BaseModel]) -> BaseModel:
    """The content type is ignored, since `curl -d` calls JSON a form."""
    body = await _bounded_body(request, request.app.state.services.settings.limit.body_bytes)
    named = re.search(r'(?i)charset="?([\w-]+)', request.headers.get("content-type", ""))

    def check() -> BaseModel:
        try:
            return validate(schema, decode_json(body, named[1] if named else None))
        except MalformedBodyError as error:
            raise HttpError(400, failure("malformed-body", str(error))) from None

    return check() if len(body) < QUICK_BODY_BYTES else await run_in_threadpool(check)


async def _bounded_body(request: Request, allowed: int) -> bytes:
    body = bytearray()
    declared = int(request.headers.get("content-length", 0))
    if declared <= allowed:
        async for chunk in request.stream():
            body += chunk
            if len(body) > allowed:
                break
    if max(declared, len(body)) > allowed:
        raise HttpError(413, describe(LimitError("body_bytes", allowed, "The body is too large")))
    return bytes(body)
