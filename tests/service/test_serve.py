"""`epiwave serve` as its user starts, kills and stops it."""

import json
import os
import signal
import socket

import psutil
import pytest

from tests.live import EPIWAVE, INSTALLED, alive, eventually, plant_modules
from tests.workloads import ENDLESS_SIMULATION, ENDLESS_SWEEP, LONG_SWEEP, SMALL_SWEEP

pytestmark = pytest.mark.slow


def test_jobs_outlive_each_part_and_the_whole_stack(deployment):
    folder = deployment.folder / "my data (\N{GREEK SMALL LETTER BETA})"
    executed = plant_modules(deployment.folder)
    server = deployment.serve(INSTALLED, data_dir=folder, lease_seconds=3)
    client = deployment.client(server)
    stored = client.finish("/v1/sweeps", SMALL_SWEEP)
    result = client.result(stored)

    rival = deployment.serve(INSTALLED, data_dir=folder)
    assert rival.wait() == 2
    assert "another epiwave has it" in rival.output()

    for part in psutil.Process(server.pid).children():
        part.kill()
    eventually(lambda: server.output().count("starting it again") == 3)
    eventually(lambda: client.get("/readyz").is_success)
    cancelled, running = (client.submit("/v1/sweeps", s) for s in (ENDLESS_SWEEP, LONG_SWEEP))
    client.post(cancelled["links"]["cancel"])
    eventually(lambda: client.job(running)["progress"])

    everything = server.family()
    server.stop(signal.SIGKILL)
    eventually(lambda: not alive(everything), seconds=20)
    (journal,) = folder.rglob("*.incr.aof")
    os.truncate(journal, journal.stat().st_size + 4096)  # Zeros, as after a power cut.
    server.start()
    client = deployment.client(server)
    assert client.result(stored) == result
    assert client.job(cancelled)["status"] == "cancelled"
    assert client.result(client.wait(running))["summary"]["failed"] == 0

    everything = server.family()
    assert server.stop(signal.SIGINT) == 0
    assert not alive(everything)
    assert "Traceback" not in server.output()
    assert not [*deployment.folder.glob("epiwave-*"), *folder.glob("scratch/*"), *executed()]


def test_run_leaves_the_users_modules_alone_and_nothing_behind_when_it_is_killed(deployment):
    executed, temporary = plant_modules(deployment.folder), deployment.folder / "temporary"
    temporary.mkdir()
    (deployment.folder / "request.json").write_text(json.dumps(ENDLESS_SIMULATION))
    run = deployment.start("run", [*INSTALLED, "run", "request.json"], TMPDIR=temporary)
    eventually(lambda: any("workspace" in folders for _, folders, _ in os.walk(temporary)))
    everything = run.family()
    run.stop(signal.SIGKILL)
    eventually(lambda: not alive(everything), seconds=20)
    assert (os.listdir(temporary), executed()) == ([], [])


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        # An address kept for documentation, which no machine can listen on.
        (["serve", "--host", "192.0.2.1"], "EPIWAVE_ALLOW_OPEN_ACCESS"),
        (["serve", "--concurrency", "0"], "EPIWAVE_CONCURRENCY"),
        (["serve", "--data-dir", "/dev/null/data"], "--data-dir"),
        (["api"], "EPIWAVE_REDIS_URL"),
        (["worker"], "EPIWAVE_REDIS_URL"),
    ],
)
def test_a_command_that_cannot_start_says_what_to_change(deployment, arguments, told):
    command = deployment.start("command", [*EPIWAVE, *arguments])
    assert command.wait() == 2
    assert told in command.output()
    assert "Traceback" not in command.output()


def test_a_port_in_use_is_named(deployment):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        server = deployment.serve(port=port)
        assert server.wait() == 2
    assert f"port {port}: Address already in use" in server.output()
