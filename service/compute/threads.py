"""Work that stays in the API's own process, since it may read the ledger or the store."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from fastapi import Request

from service.compute.clients import while_connected
from service.compute.turns import THREADS, Query, Turns

T = TypeVar("T")

PATIENCE_SECONDS = 0.1
"""The longest gap between heartbeats. With less, many busy threads would starve the event loop."""


class ComputePool:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="compute")
        self._turns = Turns(PATIENCE_SECONDS)

    async def run(self, work: Callable[[], T], request: Request, advice: str) -> T:
        """The answer of `work`, or a LimitError that ends in `advice`."""
        query = Query(self._turns, self._seconds, advice)
        answer = asyncio.wrap_future(self._threads.submit(copy_context().run, query.run, work))
        try:
            return await while_connected(answer, request)
        finally:
            query.abandon()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
