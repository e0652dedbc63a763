"""How an attempt ends when its job's files are removed in the middle of a write."""

import json
import logging

import pytest

from tests.live import Deployment
from tests.workloads import LONG_SIMULATION, SMALL_SIMULATION
from workers.ledger.connection import Connection
from workers.ledger.jobs import Jobs, Submission
from workers.runner import Runner
from workers.scratch import Scratch
from workers.settings import Settings
from workers.store import folder
from workers.store.files import open_store


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Runs a job whose folder goes just before a file is put there. Gives the job and the log."""

    def run(request, cancel):
        job = jobs.submit(Submission("simulation", json.dumps(request), "ann", "id"), 0).job
        link = folder._link_or_copy

        def too_late(source, target):
            if cancel:
                jobs.cancel(job.id, "ann")
            open_store(settings).clear(job.id)
            link(source, target)

        monkeypatch.setattr(folder, "_link_or_copy", too_late)
        with caplog.at_level(logging.INFO, "workers"):
            Runner(settings, Scratch(tmp_path)).run(job.id, "holder")
        return jobs.read(job.id, "ann").job, caplog.messages

    (tmp_path / "open").touch()
    with Deployment(tmp_path, checkpoint_seconds=0.01) as deployment:
        deployment.redis()
        settings = Settings(**deployment.settings)
        ledger = Connection(settings)
        jobs = Jobs(ledger, settings.limit)
        yield run
        ledger.close()


@pytest.mark.parametrize("asked", [LONG_SIMULATION, SMALL_SIMULATION], ids=["checkpoint", "result"])
def test_a_cancel_that_takes_the_files_away_is_no_failure(run, asked):
    job, log = run(asked, cancel=True)
    assert job.status == "cancelled"
    assert log == ["job started", "job stopped: cancelled, or taken over"]


def test_without_a_cancel_it_is_one(run):
    job, log = run(SMALL_SIMULATION, cancel=False)
    assert (job.status, job.error.type) == ("failed", "urn:epiwave:internal-error")
    assert log[-2:] == ["unexpected failure", "job failed"]
