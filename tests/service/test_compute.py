"""Turns and budgets, with work whose length the test controls."""

import asyncio
import threading
import time

import pytest
from fastapi import Request
from starlette.requests import ClientDisconnect

from service.compute.threads import ComputePool
from solver.errors import LimitError
from solver.heartbeat import heartbeat

ADVICE = "Ask for less."


def client(gone=False):
    async def receive():
        if not gone:
            await asyncio.Future()
        return {"type": "http.disconnect"}

    return Request({"type": "http"}, receive)


def spin(until):
    while not until():
        heartbeat()


def test_a_solver_cannot_swallow_the_end_of_its_budget():
    def stubborn():
        while True:
            try:
                heartbeat()
            except Exception:
                continue

    with pytest.raises(LimitError, match=r"analysis_seconds = 0\.01\. Ask for less"):
        asyncio.run(ComputePool(0.01).run(stubborn, client(), ADVICE))


def test_a_short_query_passes_any_number_of_long_ones():
    async def race():
        compute_pool, done = ComputePool(60), threading.Event()
        long = [compute_pool.run(lambda: spin(done.is_set), client(), ADVICE) for _ in range(8)]
        await asyncio.wait_for(
            asyncio.gather(*long, compute_pool.run(done.set, client(), ADVICE)), 30
        )
        return done.is_set()

    assert asyncio.run(race())


def test_no_stream_of_short_queries_starves_a_long_one():
    def compute(seconds):
        end = time.thread_time() + seconds
        spin(lambda: time.thread_time() > end)

    async def race():
        compute_pool = ComputePool(60)
        long = asyncio.create_task(compute_pool.run(lambda: compute(0.03), client(), ADVICE))

        async def keep_asking():
            while not long.done():
                await compute_pool.run(lambda: compute(0.003), client(), ADVICE)

        await asyncio.wait_for(asyncio.gather(*(keep_asking() for _ in range(16))), 30)
        return long.done()

    assert asyncio.run(race())


def test_a_query_that_blocks_does_not_hold_its_turn():
    async def race():
        compute_pool, done = ComputePool(60), threading.Event()
        blocked = compute_pool.run(lambda: done.wait(30), client(), ADVICE)
        return await asyncio.gather(blocked, compute_pool.run(done.set, client(), ADVICE))

    assert asyncio.run(race()) == [True, None]


def test_work_stops_when_its_client_has_gone():
    stopped, deadline = threading.Event(), time.monotonic() + 60

    def work():
        try:
            spin(lambda: time.monotonic() > deadline)
        finally:
            stopped.set()

    with pytest.raises(ClientDisconnect):
        asyncio.run(ComputePool(600).run(work, client(gone=True), ADVICE))
    assert stopped.wait(30)
