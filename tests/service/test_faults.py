"""Real signals to real processes. Each test leaves the deployment whole for the next."""

import resource
import signal
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from tests.live import Deployment, eventually
from tests.workloads import ENDLESS_SIMULATION, LONG_SIMULATION, LONG_SWEEP, SMALL_SIMULATION

pytestmark = pytest.mark.slow

SIMULATIONS = "/v1/simulations"


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    settings = {"lease_seconds": 3, "checkpoint_seconds": 0.1, "log_level": "debug", "threads": 1}
    with Deployment(tmp_path_factory.mktemp("faults"), **settings) as deployment:
        redis, api, worker = deployment.redis(), deployment.api(), deployment.worker()
        data = deployment.folder / "data"
        client = deployment.client(api)
        yield SimpleNamespace(
            deployment=deployment, redis=redis, api=api, worker=worker, client=client, data=data
        )


@pytest.fixture
def client(parts):
    yield parts.client
    print(parts.worker.output()[-5000:])
    for job in parts.client.get("/v1/jobs").json()["jobs"]:
        parts.client.post(job["links"]["cancel"])


@pytest.fixture(scope="module")
def undisturbed(parts):
    return answer(parts.client, parts.client.finish(SIMULATIONS, LONG_SIMULATION))


def answer(client, job):
    ended = client.wait(job)
    assert ended["status"] == "succeeded", ended
    result = client.result(job)
    return result["fields"], result["maps"], result["summary"]


def await_checkpoint(worker, job, attempt):
    eventually(lambda: any(r["attempt"] == attempt for r in worker.told(job, "checkpoint kept")))


def pool_child(worker):
    return eventually(worker.pool_children)[0]


@contextmanager
def frozen(process):
    process.signal_all(signal.SIGSTOP)
    try:
        yield
    finally:
        process.signal_all(signal.SIGCONT)


def test_a_killed_child_and_a_killed_worker_resume_to_the_same_answer(parts, client, undisturbed):
    retries = client.metric("epiwave_job_retries_total")
    job = client.submit(SIMULATIONS, LONG_SIMULATION)
    await_checkpoint(parts.worker, job, attempt=1)
    pool_child(parts.worker).kill()
    await_checkpoint(parts.worker, job, attempt=2)
    parts.worker.stop(signal.SIGKILL)
    parts.worker.start()
    assert answer(client, job) == undisturbed
    assert client.job(job)["attempts"] == 3
    assert len(parts.worker.told(job, "resuming from a checkpoint")) == 2
    assert client.metric("epiwave_job_retries_total") == retries + 2
    eventually(lambda: len(list((parts.data / "results" / job["id"]).iterdir())) == 1)
    assert len(list((parts.data / "scratch").iterdir())) == 1


def test_a_frozen_worker_is_replaced_and_cannot_finish_when_it_wakes(parts, client, undisturbed):
    job = client.submit(SIMULATIONS, LONG_SIMULATION)
    await_checkpoint(parts.worker, job, attempt=1)
    with frozen(parts.worker):
        second = parts.deployment.worker()
        assert answer(client, job) == undisturbed
        ended = client.job(job)
    second.stop()
    client.finish(SIMULATIONS, SMALL_SIMULATION)
    assert client.job(job) == ended
    assert (len(second.told(job, "job succeeded")), parts.worker.told(job, "job succeeded")) == (
        1,
        [],
    )


def test_a_frozen_child_is_killed_by_its_worker(parts, client):
    job = client.submit(SIMULATIONS, ENDLESS_SIMULATION)
    await_checkpoint(parts.worker, job, attempt=1)
    child = pool_child(parts.worker)
    child.suspend()
    await_checkpoint(parts.worker, job, attempt=2)
    assert not child.is_running()


def test_a_job_that_keeps_killing_its_worker_fails_after_three_attempts(parts, client):
    job = client.submit(SIMULATIONS, ENDLESS_SIMULATION)
    for attempt in (1, 2, 3):
        eventually(lambda n=attempt: len(parts.worker.told(job, "job started")) == n)
        pool_child(parts.worker).kill()
    ended = client.wait(job)
    assert (ended["status"], ended["attempts"]) == ("failed", 3)
    assert "three attempts" in ended["error"]["detail"]
    assert "SIGKILL" in ended["error"]["detail"]


def test_sigterm_hands_work_back_without_a_lost_attempt(parts, client, undisturbed):
    retries = client.metric("epiwave_job_retries_total")
    job = client.submit(SIMULATIONS, LONG_SIMULATION)
    await_checkpoint(parts.worker, job, attempt=1)
    assert parts.worker.stop() == 0
    assert client.job(job)["status"] == "queued"
    assert client.get("/readyz").json()["workers"] == 0
    parts.worker.start()
    assert answer(client, job) == undisturbed
    assert parts.worker.told(job, "resuming from a checkpoint")
    assert client.metric("epiwave_job_retries_total") == retries


def test_cancelling_frees_the_slot_and_outlives_a_restart_of_api_and_redis(parts, client):
    running = client.submit(SIMULATIONS, ENDLESS_SIMULATION)
    await_checkpoint(parts.worker, running, attempt=1)
    queued, kept = (client.submit(SIMULATIONS, r) for r in (ENDLESS_SIMULATION, SMALL_SIMULATION))
    assert client.post(queued["links"]["cancel"]).json()["status"] == "cancelled"
    for part in (parts.api, parts.redis):
        part.kill()
        part.start()
    parts.api.expect("epiwave is at")
    assert client.job(queued)["status"] == "cancelled"
    assert client.job(kept)["status"] == "queued"
    cancelled = client.post(running["links"]["cancel"]).json()
    assert (cancelled["status"], cancelled["attempts"]) == ("cancelled", 1)
    assert client.wait(kept)["status"] == "succeeded"
    assert parts.worker.told(running, "job stopped: cancelled, or taken over")
    assert not parts.worker.told(queued, "job started")


def assert_degraded(client):
    refused, readiness = client.post(SIMULATIONS, json=SMALL_SIMULATION), client.get("/readyz")
    for reply in (refused, readiness):
        assert (reply.status_code, "retry-after" in reply.headers) == (503, True)
        assert "Redis does not answer" in reply.json()["detail"]
    speed = client.post("/v1/analysis/wave-speed", json={"model": "fisher-kpp"})
    assert speed.json()["c_min"] == pytest.approx(2)


def test_with_redis_dead_or_frozen_analysis_answers_and_work_goes_on(parts, client, undisturbed):
    job = client.submit(SIMULATIONS, LONG_SIMULATION)
    await_checkpoint(parts.worker, job, attempt=1)
    with frozen(parts.redis):
        assert_degraded(client)
    parts.redis.kill()
    assert_degraded(client)
    parts.redis.start()
    parts.redis.expect("Ready to accept")
    assert answer(client, job) == undisturbed
    assert client.job(job)["attempts"] == 1


def test_finished_batches_survive_their_worker(parts, client):
    job = client.submit("/v1/sweeps", LONG_SWEEP)
    eventually(lambda: len(parts.worker.told(job, "batch finished")) >= 3)
    pool_child(parts.worker).kill()
    assert client.result(client.wait(job))["summary"]["failed"] == 0
    started = [line.get("batch") for line in parts.worker.told(job, "job started")]
    assert len(started) - len(set(started)) <= 1


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
@pytest.mark.parametrize("room", [2_000, 60_000, 400_000])
def test_a_full_disk_fails_the_job_and_leaves_nothing_behind(parts, client, room):
    """A limit on file size makes the kernel refuse writes as a full disk does, without root."""
    client.finish(SIMULATIONS, SMALL_SIMULATION)
    child = pool_child(parts.worker)
    usual = child.rlimit(resource.RLIMIT_FSIZE)
    child.rlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        job = client.wait(client.submit(SIMULATIONS, {**SMALL_SIMULATION, "frames": 2000}))
    finally:
        child.rlimit(resource.RLIMIT_FSIZE, usual)
    assert (job["status"], job["error"]["type"]) == ("failed", "urn:epiwave:disk-full")
    assert client.get(job["links"]["result"]).status_code == 409
    eventually(lambda: not (parts.data / "results" / job["id"]).exists())
    assert not list(parts.data.glob("scratch/*/*/*"))


def test_a_search_for_crossings_resumes_where_its_worker_died(parts, client):
    sweep = {
        "task": "wave-speed",
        "request": {"model": "fisher-kpp"},
        "vary": {"D": {"start": 1, "stop": 2, "count": 200}, "r": [0.1, 9]},
        "find": {"column": "c_min", "equals": 3},
    }
    job = client.submit("/v1/sweeps", sweep)
    eventually(lambda: any("batch" not in r for r in parts.worker.told(job, "checkpoint kept")))
    pool_child(parts.worker).kill()
    found = [one["parameters"] for one in client.result(client.wait(job))["found"]]
    assert [one["r"] * one["D"] for one in found] == pytest.approx([2.25] * 200, rel=1e-8)
    assert parts.worker.told(job, "resuming from a checkpoint")
