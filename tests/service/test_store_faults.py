"""An API and a worker whose S3 refuses or freezes, and whose clients hang up."""

import re
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest
from werkzeug import Response

from tests.live import Deployment, eventually
from tests.s3 import S3, SECRET
from tests.workloads import ENDLESS_SIMULATION, SMALL_SIMULATION, SMALL_SWEEP

pytestmark = pytest.mark.slow

WIDE = {**SMALL_SIMULATION, "domain": {"x": [0, 150], "points": 1000}, "frames": 400, "t_end": 1}
"""Three blocks of the store."""


@pytest.fixture(scope="module")
def s3():
    with S3("faults") as server:
        yield server


@pytest.fixture(scope="module")
def parts(s3, tmp_path_factory):
    settings = {"lease_seconds": 2, "checkpoint_seconds": 0.1, "store_timeout_seconds": 1}
    folder = tmp_path_factory.mktemp("store-faults")
    with Deployment(folder, log_level="debug", **settings, **s3.variables) as deployment:
        deployment.redis("p@ss;w/rd+")
        # The options' own spelling of a password and a database, which Celery does not know.
        address = re.search("@(.*)/", deployment.settings["redis_url"])[1]
        deployment.settings["redis_url"] = f"redis://{address}?password=p%40ss%3Bw%2Frd%2B&db=2"
        api, worker = deployment.api(), deployment.worker()
        yield SimpleNamespace(api=api, worker=worker, client=deployment.client(api))
        for told in (api.output(), worker.output()):
            print(told[-5000:])
            assert not re.search(f"{SECRET}|p@ss|p%40ss|unexpected failure", told)


@pytest.fixture
def client(parts):
    return parts.client


@pytest.fixture(scope="module")
def wide(parts):
    return parts.client.finish("/v1/simulations", WIDE)


def test_a_sweep_outlasts_an_outage_in_each_write_and_read(s3, client):
    with (
        s3.outage("PUT .*points.jsonl") as batches,
        s3.outage("GET .*points.jsonl") as gathering,
        s3.outage("PUT .*result.nc") as result,
    ):
        job = client.finish("/v1/sweeps", SMALL_SWEEP)
    assert min(map(len, (batches, gathering, result))) > 3
    assert (job["attempts"], client.result(job)["summary"]["succeeded"]) == (1, 2)


def test_a_start_from_a_job_gives_503_to_submit_and_is_waited_for_to_run(s3, client):
    front = client.finish("/v1/fronts", {"model": "nagumo"})
    request = {"model": "nagumo", "start": {"job": front["id"]}, "t_end": 0.1, "frames": 2}
    with s3.fault(f"GET .*{front['id']}/"):
        assert client.post("/v1/simulations", json=request).status_code == 503
    blocker = client.submit("/v1/simulations", ENDLESS_SIMULATION)
    job = client.submit("/v1/simulations", request)
    with s3.outage(f"GET .*{front['id']}/") as reads:
        client.post(blocker["links"]["cancel"])
        job = client.wait(job)
    assert (job["status"], job["attempts"], len(reads) > 3) == ("succeeded", 1, True)
    s3.files.rm(s3.keys(front["id"]))
    refusal = client.post("/v1/simulations", json=request)
    assert (refusal.status_code, "no longer in the store" in refusal.text) == (422, True)


def test_a_checkpoint_is_put_off_then_waited_for_and_if_it_is_gone_done_without(s3, parts, client):
    def kept(attempt):
        return any(line["attempt"] == attempt for line in parts.worker.told(job, "checkpoint kept"))

    def take_turns():
        """A child that is told to stop hands its job back."""
        parts.worker.pool_children()[0].terminate()

    job = client.submit("/v1/simulations", ENDLESS_SIMULATION)
    eventually(lambda: kept(1))
    with s3.outage("GET .*checkpoint"):
        with s3.fault("PUT .*checkpoint") as refused:
            take_turns()
            eventually(lambda: parts.worker.told(job, "job handed back"))
        eventually(lambda: kept(2))
    assert refused
    assert len(parts.worker.told(job, "resuming from a checkpoint")) == 1
    with s3.fault(
        "GET .*checkpoint", lambda: Response("<Error><Code>NoSuchKey</Code></Error>", 404)
    ):
        take_turns()
        eventually(lambda: kept(3))
    assert len(parts.worker.told(job, "resuming from a checkpoint")) == 1
    assert client.post(job["links"]["cancel"]).json()["status"] == "cancelled"
    assert client.metric("epiwave_job_retries_total") == 0


@pytest.mark.parametrize("part", ["result", "result?format=netcdf&stride=2", "plot?format=gif"])
def test_a_fault_before_the_first_byte_gives_503(s3, client, wide, part):
    with s3.fault("bytes=[1-9]"):
        reply = client.get(f"{wide['links']['self']}/{part}")
    assert (reply.status_code, "retry-after" in reply.headers) == (503, True)


@pytest.mark.parametrize("format", ["netcdf", "npz"])
def test_a_download_that_has_begun_waits_for_the_store(s3, client, wide, format):
    link = f"{wide['links']['result']}?format={format}"
    whole = client.get(link).content
    with s3.outage(f"bytes={2 << 20}-") as reads:
        reply = client.get(link)
    # An NPZ file has the time of day in its first members' headers, and again at its end.
    assert (reply.content[100_000:-10_000], len(reads) > 3) == (whole[100_000:-10_000], True)
    assert len(reply.content) == len(whole) > 3_000_000


def test_a_frozen_store_holds_up_only_what_needs_it(s3, parts, client, wide):
    before = psutil.Process(parts.api.pid).num_threads()
    with s3.frozen() as held, ThreadPoolExecutor(60) as clients:
        readiness = list(clients.map(client.get, ["/readyz"] * 60))
        assert psutil.Process(parts.api.pid).num_threads() < before + 5
        assert sum(".probe" in line for line in held) < 5
        # More than the threads that all other routes share.
        links = [wide["links"][name] for name in ("result", "plot")] * 25
        results = clients.map(client.get, links)
        assert client.job(wide) == wide
        assert client.post("/v1/analysis/wave-speed", json={"model": "fisher-kpp"}).is_success
        assert {reply.status_code for reply in (*readiness, *results)} == {503}
    eventually(lambda: client.get("/readyz").is_success)


def test_files_that_cannot_be_removed_are_tried_again_and_hold_up_no_others(s3, client):
    stuck, free = (client.finish("/v1/sweeps", SMALL_SWEEP) for _ in range(2))
    with s3.fault(f"prefix=.*{stuck['id']}%2F") as refused:
        for job in (stuck, free):
            assert client.delete(job["links"]["self"]).status_code == 204
        eventually(lambda: refused and not s3.keys(free["id"]), seconds=30, pause=0.2)
    eventually(lambda: not s3.keys(stuck["id"]), seconds=30, pause=0.2)
