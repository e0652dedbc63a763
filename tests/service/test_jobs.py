import json
import secrets
from datetime import datetime

import pytest

from tests.live import eventually
from tests.workloads import ENDLESS_SWEEP, SMALL_SWEEP


@pytest.fixture
def long_job(service):
    job = service.submit("/v1/sweeps", ENDLESS_SWEEP)
    yield job
    service.delete(job["links"]["self"])


def test_a_submission_is_answered_with_the_job_and_its_place(service):
    reply = service.post("/v1/sweeps", json=SMALL_SWEEP)
    job = reply.json()
    assert (reply.status_code, reply.headers["location"]) == (202, f"/v1/jobs/{job['id']}")
    assert (job["kind"], job["status"], job["attempts"], job["error"]) == (
        "sweep",
        "queued",
        0,
        None,
    )
    done = service.wait(job)
    assert (done["status"], done["progress"], done["attempts"]) == ("succeeded", 1, 1)
    times = [datetime.fromisoformat(done[n]) for n in ("created", "started", "finished", "expires")]
    assert times == sorted(times)


def test_prefer_wait_holds_the_reply_until_the_job_ends(service):
    reply = service.post(
        "/v1/sweeps", json=SMALL_SWEEP, headers={"Prefer": "respond-async, wait=99999"}
    )
    assert (reply.status_code, reply.json()["status"]) == (202, "succeeded")
    assert reply.headers["preference-applied"] == "wait=300"


def test_prefer_wait_gives_up_in_time(service, long_job):
    reply = service.get(long_job["links"]["self"], headers={"Prefer": "wait=0.2"})
    assert reply.json()["finished"] is None
    assert reply.elapsed.total_seconds() >= 0.2


def test_events_give_rising_progress_and_an_estimate_and_end_with_the_job(service, long_job):
    seen = []
    with service.stream("GET", long_job["links"]["events"]) as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        for line in filter(None, stream.iter_lines()):
            seen.append(json.loads(line.removeprefix("data: ")))
            if sum(job["estimated_finish"] is not None for job in seen) == 3:
                service.post(long_job["links"]["cancel"])
    progress = [job["progress"] for job in seen]
    assert progress == sorted(progress)
    assert 0 < progress[-1] < 1
    assert seen[-1]["status"] == "cancelled"


def test_a_job_without_a_result_says_why(service, long_job):
    reply = service.get(long_job["links"]["result"])
    assert (reply.status_code, "Ask again" in reply.json()["detail"]) == (409, True)
    service.post(long_job["links"]["cancel"])
    assert "cancelled" in service.get(long_job["links"]["result"]).json()["detail"]


def test_cancelling_an_ended_job_changes_nothing(service):
    job = service.finish("/v1/sweeps", SMALL_SWEEP)
    assert service.post(job["links"]["cancel"]).json() == job


def test_deleting_a_running_job_stops_it(service, long_job):
    eventually(lambda: service.job(long_job)["progress"])
    unfinished = service.metric("epiwave_jobs_unfinished")
    assert service.delete(long_job["links"]["self"]).status_code == 204
    assert service.get(long_job["links"]["self"]).status_code == 404
    assert service.metric("epiwave_jobs_unfinished") < unfinished


def test_a_retry_returns_the_first_job_and_another_body_is_refused(service):
    headers = {"Idempotency-Key": secrets.token_hex()}
    first = service.submit("/v1/sweeps", SMALL_SWEEP, headers=headers)
    retry = service.submit("/v1/sweeps", dict(reversed(SMALL_SWEEP.items())), headers=headers)
    other = service.post("/v1/sweeps", json={**SMALL_SWEEP, "vary": {"r": [9]}}, headers=headers)
    assert retry["id"] == first["id"] == service.get("/v1/jobs").json()["jobs"][0]["id"]
    assert (other.status_code, other.json()["type"]) == (422, "urn:epiwave:idempotency-key-reused")
    service.wait(first)


def test_the_list_is_paged_and_filtered(service, long_job):
    service.post(long_job["links"]["cancel"])
    made = [service.finish("/v1/sweeps", SMALL_SWEEP)["id"] for _ in range(3)]
    first = service.get("/v1/jobs?limit=2&status=succeeded&kind=sweep").json()
    second = service.get(first["next"]).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]][:3] == made[::-1]
    assert {job["status"] for job in second["jobs"]} == {"succeeded"}
    assert service.get("/v1/jobs?status=cancelled").json()["jobs"][0]["id"] == long_job["id"]


def test_an_estimate_runs_nothing(service):
    before = service.get("/v1/jobs?limit=1").json()["next"]
    cost = service.post("/v1/sweeps/estimate", json=ENDLESS_SWEEP).json()
    assert cost["seconds"] > 1
    assert cost["output_bytes"] > 200_000 * 100
    assert service.get("/v1/jobs?limit=1").json()["next"] == before


def test_metrics_count_requests_and_jobs(service):
    def counts():
        return [
            service.metric("epiwave_requests_total", route="/v1/sweeps", status="202"),
            service.metric("epiwave_jobs_finished_total", kind="sweep", status="succeeded"),
            service.metric("epiwave_job_seconds_count", kind="sweep"),
        ]

    before = counts()
    service.finish("/v1/sweeps", SMALL_SWEEP)
    assert counts() == [count + 1 for count in before]
    assert service.metric("epiwave_slots") == service.get("/readyz").json()["slots"] == 2
