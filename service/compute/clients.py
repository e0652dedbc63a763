"""Waiting for an answer only as long as its client does."""

import asyncio
from typing import TypeVar

from fastapi import Request
from starlette.requests import ClientDisconnect

T = TypeVar("T")

LOOK_SECONDS = 0.25
"""How often a long query checks that its client is still there."""


async def while_connected(answer: asyncio.Future[T], request: Request) -> T:
    """The answer is cancelled if the client hangs up."""
    try:
        while not (await asyncio.wait([answer], timeout=LOOK_SECONDS))[0]:
            if await request.is_disconnected():
                raise ClientDisconnect
        return answer.result()
    finally:
        answer.cancel()
