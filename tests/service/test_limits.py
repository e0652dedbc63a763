"""Each limit of the service itself, set low enough to meet."""

import itertools
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from urllib.parse import urlsplit

import pytest

from tests.live import Deployment, eventually
from tests.workloads import ENDLESS_SIMULATION, ENDLESS_SWEEP, SMALL_SWEEP
from workers.settings import Limits

PAGE = "https://pages.example"
SLOW_QUESTION = {"model": "sirs-delay", "parameter": "omega", "range": [1, 200], "points": 2000}


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("limits")) as deployment:
        deployment.redis()
        deployment.worker(limit_run_seconds=2)
        api = deployment.api(
            limit_body_bytes=50_000,
            limit_queue_length=2,
            limit_variables=3,
            limit_retention_seconds=2,
            allowed_origins=PAGE,
            allowed_hosts="epiwave.example",
        )
        stingy = deployment.api(limit_requests_per_minute=20, limit_analysis_seconds=0.05)
        yield deployment, deployment.client(api), deployment.client(stingy)


@pytest.fixture
def client(limited):
    return limited[1]


def assert_past(limit, reply, status):
    assert (reply.status_code, reply.json()["limit"]) == (status, limit)
    assert f"limit {limit} = " in reply.json()["detail"]


def test_every_limit_is_listed_with_its_configured_value(client):
    listed = client.get("/v1/limits").json()
    assert list(listed) == [field.name for field in fields(Limits)]
    assert (listed["queue_length"], listed["cells"]) == (2, Limits().cells)


def test_a_large_body_is_refused_whether_or_not_it_declares_its_size(client):
    for body in (b" " * 50_001, itertools.repeat(b" " * 1000, 60)):
        assert_past("body_bytes", client.post("/v1/models/check", content=body), 413)
    largest = b'{"model": "fisher-kpp"}'.ljust(50_000)
    assert client.post("/v1/models/check", content=largest).status_code == 200


def test_the_solver_gets_the_configured_limits(client):
    assert_past("variables", client.post("/v1/analysis/wave-speed", json={"model": "seir"}), 422)


def test_an_oversized_grid_is_refused_before_it_is_queued(client):
    request = {**ENDLESS_SIMULATION, "domain": {"x": [0, 1], "points": 10**11}}
    for route in ("/v1/simulations", "/v1/simulations/estimate"):
        assert_past("cells", client.post(route, json=request), 422)


def test_a_full_queue_refuses_until_there_is_room(client):
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: client.post("/v1/sweeps", json=ENDLESS_SWEEP), range(4)))
    replies.sort(key=lambda reply: reply.status_code)
    assert [reply.status_code for reply in replies] == [202, 202, 429, 429]
    assert_past("queue_length", replies[-1], 429)
    for reply in replies[:2]:
        client.delete(reply.headers["location"])
    client.finish("/v1/sweeps", SMALL_SWEEP)


def test_a_result_expires_with_its_files_and_its_idempotency_key(limited, client):
    headers = {"Idempotency-Key": "once"}
    job = client.wait(client.submit("/v1/sweeps", SMALL_SWEEP, headers=headers))
    folder = limited[0].folder / "data" / "results" / job["id"]
    assert folder.exists()
    eventually(lambda: not folder.exists())
    assert client.get(job["links"]["self"]).status_code == 404
    again = client.wait(client.submit("/v1/sweeps", SMALL_SWEEP, headers=headers))
    assert again["id"] != job["id"]


def test_work_past_its_running_time_fails_and_names_the_limit(client):
    job = client.wait(client.submit("/v1/simulations", ENDLESS_SIMULATION))
    assert (job["status"], job["error"]["limit"]) == ("failed", "run_seconds")


def test_a_query_past_its_budget_is_sent_to_a_sweep_and_then_the_rate_bites(limited):
    stingy = limited[2]
    reply = stingy.post("/v1/analysis/thresholds", json=SLOW_QUESTION)
    assert_past("analysis_seconds", reply, 422)
    assert "/v1/sweeps" in reply.json()["detail"]

    replies = [stingy.get("/v1/limits") for _ in range(40)]
    assert all(reply.is_success for reply in replies[:19])
    refusal = next(reply for reply in replies if not reply.is_success)
    assert_past("requests_per_minute", refusal, 429)
    assert 1 <= int(refusal.headers["retry-after"]) <= 3
    assert stingy.get("/healthz").is_success


def test_an_origin_and_a_host_can_be_let_in(client):
    asking = {"Origin": PAGE, "Access-Control-Request-Method": "POST"}
    assert client.options("/v1/sweeps", headers=asking).status_code == 200
    reply = client.get("/v1/jobs", headers={"Origin": PAGE, "Host": "epiwave.example"})
    assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (200, PAGE)
    assert client.get("/v1/jobs", headers={"Origin": f"{PAGE}.org"}).status_code == 403


def test_headers_without_end_are_refused(client):
    assert client.get("/healthz", headers={"X-Padding": "x" * 200_000}).status_code == 200
    address = urlsplit(client.url)
    with socket.create_connection((address.hostname, address.port), timeout=10) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nX-Padding: " + b"x" * 256_000)
        assert connection.recv(1000).startswith(b"HTTP/1.1 400")
