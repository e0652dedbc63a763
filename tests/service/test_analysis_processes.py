"""Analyses in processes of their own. The tests share one API, and the last one ends it."""

import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count
from select import select
from types import SimpleNamespace
from urllib.parse import urlsplit

import psutil
import pytest

from tests.live import INSTALLED, Deployment, alive, eventually, free_port, plant_modules

SPEED = "/v1/analysis/wave-speed"
SLOW_ROUTE = "/v1/analysis/thresholds"
SLOW = {"model": "sirs-delay", "parameter": "omega", "range": [1, 200], "points": 2000}
"""Thousands of times the work of a wave speed."""
NAMES = (f"question-{number}" for number in count())


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """Analysis needs neither Redis nor a worker."""
    with Deployment(tmp_path_factory.mktemp("analysis")) as deployment:
        executed = plant_modules(deployment.folder)
        api = deployment.start(
            "api",
            [*INSTALLED, "api"],
            redis_url=f"unix://{deployment.folder}/absent",
            port=free_port(),
            analysis_processes=2,
            limit_analysis_seconds=600,
            log_level="debug",
        )
        yield SimpleNamespace(api=api, client=deployment.client(api), executed=executed)
        print(api.output())


def children(api):
    return alive(api.family()[1:])


def told(api, name, message):
    """The ids of the processes that logged this of the request."""
    lines = [line for line in api.records() if line.get("request_id") == name]
    return [line["pid"] for line in lines if line["message"] == message]


def speed(client):
    reply = client.post(SPEED, json={"model": "fisher-kpp", "parameters": {"r": 4}})
    return reply.raise_for_status().json()["c_min"]


@contextmanager
def slow_question(parts):
    """One that has started, on a connection that is closed at the end."""
    address, name, body = urlsplit(parts.client.url), next(NAMES), json.dumps(SLOW)
    head = f"Host: {address.netloc}\r\nX-Request-Id: {name}\r\nContent-Length: {len(body)}"
    with socket.create_connection((address.hostname, address.port), timeout=180) as connection:
        connection.sendall(f"POST {SLOW_ROUTE} HTTP/1.1\r\n{head}\r\n\r\n{body}".encode())
        (pid,) = eventually(lambda: told(parts.api, name, "analysis started"))
        yield SimpleNamespace(name=name, pid=pid, connection=connection)


def test_slow_questions_share_the_processes_let_quick_ones_pass_and_stop_with_their_clients(parts):
    with ExitStack() as stack:
        slow = [stack.enter_context(slow_question(parts)) for _ in range(8)]
        pids = [child.pid for child in children(parts.api)]
        assert sorted(question.pid for question in slow) == sorted(4 * pids)
        assert [speed(parts.client) for _ in range(10)] == pytest.approx(10 * [4])
        assert select([question.connection for question in slow], [], [], 0)[0] == []
    for question in slow:
        eventually(lambda name=question.name: told(parts.api, name, "analysis abandoned"))


def test_answers_reach_the_clients_that_asked(parts):
    def ask(root):
        request = {"model": "fisher-kpp", "parameters": {"r": root**2}, "points": root % 2 * 50}
        return parts.client.post(SPEED, json=request).json()["c_min"]

    with ThreadPoolExecutor(10) as pool:
        assert list(pool.map(ask, range(1, 31))) == pytest.approx(range(2, 62, 2))


def test_the_processes_leave_signals_to_the_api(parts):
    """Ctrl-C and systemd signal every process, and answers under way still need theirs."""
    everything = children(parts.api)
    for child in everything:
        child.send_signal(signal.SIGINT)
        child.terminate()
    assert speed(parts.client) == pytest.approx(4)
    assert children(parts.api) == everything


def test_a_question_outlives_one_process_but_not_two_and_both_are_replaced(parts):
    api, first = parts.api, children(parts.api)
    with slow_question(parts) as question:
        psutil.Process(question.pid).kill()
        (second,) = eventually(lambda: told(api, question.name, "analysis started")[1:])
        psutil.Process(second).kill()
        assert question.connection.recv(12) == b"HTTP/1.1 500"
    assert speed(parts.client) == pytest.approx(4)
    assert (len(children(api)), alive(first)) == (2, [])
    assert not any(child.is_running() for child in first), "zombies"
    assert api.output().count("ended with code -9") == 2
    assert not parts.executed()


def test_no_process_outlives_a_killed_api_even_if_it_is_frozen(parts):
    everything = children(parts.api)
    everything[0].suspend()
    parts.api.stop(signal.SIGKILL)
    try:
        eventually(lambda: not alive(everything), seconds=20)
    finally:
        for child in alive(everything):
            child.kill()
    assert "Traceback" not in parts.api.output()
