"""`epiwave run` as a process: against a running service, and with its own."""

import json
import os
import pty
import signal
import subprocess
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

from tests.live import EPIWAVE, alive, environment, eventually, free_port
from tests.workloads import ENDLESS_SIMULATION, SMALL_SIMULATION, SMALL_SWEEP


@pytest.fixture
def start(tmp_path):
    """Starts the command on a request, which it finds in a file of the given name."""
    started = []

    def start(request, *flags, name="request.json", stderr=subprocess.PIPE, **settings):
        (tmp_path / name).write_text(request if isinstance(request, str) else json.dumps(request))
        command = [*EPIWAVE, "run", name, *flags]
        options = {"cwd": tmp_path, "env": environment(**settings), "stderr": stderr}
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def run(start, service):
    def run(*arguments, **options):
        process = start(*arguments, **{"EPIWAVE_URL": service.url, **options})
        printed, told = process.communicate(timeout=180)
        return process.returncode, printed, told

    return run


def test_one_run_saves_each_file_in_the_format_of_its_suffix(run, tmp_path):
    names = ["a.json", "a.nc", "a.npz", "a.csv", "a.png"]
    flags = [word for name in names for word in ("-o", name)]
    code, printed, told = run(SMALL_SIMULATION, *flags, "--frame", "-1", "--view", "profiles")
    assert (code, printed) == (0, ""), told
    [last] = json.loads((tmp_path / "a.json").read_text())["fields"]["u"]
    assert xr.load_dataset(tmp_path / "a.nc").u.sel(t=5).values.tolist() == last
    assert np.load(tmp_path / "a.npz")["u"].tolist() == [last]
    assert pd.read_csv(tmp_path / "a.csv").u.tolist() == pytest.approx(last)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(os.listdir(tmp_path)) == sorted([*names, "request.json"])


def test_standard_output_holds_the_result_alone(run):
    code, printed, _ = run('model = "fisher-kpp"\nparameters.r = 4', name="c.wave-speed.toml")
    assert (code, json.loads(printed)["c_min"]) == (0, pytest.approx(4))
    code, printed, told = run(SMALL_SWEEP, "--format", "csv", "--variable", "c_min", "--quiet")
    assert (code, printed.splitlines()[0], told) == (0, "r,c_min,error", "")


def test_the_reason_for_no_wave_is_shown(run):
    code, _, told = run("model: si-migration", "--kind", "front", "-o", "a.csv", name="a.yaml")
    assert code == 0
    assert "warning: The infection grows the faster the rarer it is" in told


def test_a_terminal_shows_a_progress_bar(start, service):
    ours, theirs = pty.openpty()
    process = start(SMALL_SWEEP, "--url", service.url, stderr=theirs, TERM="xterm")
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
        while block := terminal.read(4096):
            shown += block
    assert process.wait() == 0
    assert b"\x1b[" in shown
    assert b"100%" in shown


@pytest.mark.parametrize(
    ("request_", "flags", "code", "message"),
    [
        ({"model": "sirs-fourth-order"}, ["--kind", "front"], 1, "No front converged"),
        ({"model": "fisher-kpp", "speed": 1}, [], 2, "c_min = 2"),
        ({"model": "[bold]x"}, [], 2, "'[bold]x'"),
        ('{"model": "fisher-kpp",}', [], 2, "request.json: It is not JSON at line 1"),
        (SMALL_SWEEP, ["-o", "a.xlsx"], 2, "names no format"),
        (SMALL_SWEEP, ["-o", "missing/a.nc"], 2, "a folder that exists"),
        (SMALL_SWEEP, ["-o", "request.json"], 2, "the request itself"),
        (SMALL_SWEEP, ["-o", "a.csv", "--variable", "c"], 2, "The result is still at http"),
        ({"model": "seir"}, ["--kind", "hopf", "-o", "a.nc"], 2, "not netcdf"),
    ],
)
def test_a_run_that_ends_badly_says_why_and_leaves_no_file(
    run, tmp_path, request_, flags, code, message
):
    exit_code, printed, told = run(request_, *flags)
    assert (exit_code, printed) == (code, ""), told
    assert message in told
    assert os.listdir(tmp_path) == ["request.json"]


def test_a_service_that_is_not_there_has_its_own_exit_code(run):
    code, _, told = run(SMALL_SWEEP, "--url", f"127.0.0.1:{free_port()}")
    assert (code, "does not answer" in told) == (3, True)


def test_a_key_is_sent_and_fields_that_were_left_out_are_pointed_to(run, another_api):
    key = "a-key-that-is-long-enough-to-be-taken"
    url = another_api(api_keys=key, limit_json_values=10)
    code, _, told = run(SMALL_SWEEP, "--url", url)
    assert (code, "EPIWAVE_API_KEY" in told) == (3, True)
    code, printed, told = run(
        {"model": "fisher-kpp", "speed": 3}, "--url", url, EPIWAVE_API_KEY=key
    )
    assert (code, json.loads(printed)["fields"]) == (0, {})
    assert f"too large for JSON. The result is still at {url}" in told


@pytest.mark.parametrize(("flags", "code"), [([], 130), (["--timeout", "0.5"], 4)])
def test_an_interrupt_or_a_timeout_cancels_the_job(start, service, flags, code):
    process = start(ENDLESS_SIMULATION, "--url", service.url, *flags)
    path = f"/v1/jobs/{process.stderr.readline().split()[1]}"
    if not flags:
        eventually(lambda: service.get(path).json()["started"])
        process.send_signal(signal.SIGTERM)
    assert process.wait(60) == code
    assert service.get(path).json()["status"] == "cancelled"


def test_without_a_url_it_brings_a_service_and_leaves_only_the_result(start, tmp_path):
    """Even the result of a run whose picture was asked for wrongly."""
    (tmp_path / "t").mkdir()
    flags = ["-o", "a.json", "-o", "a.png", "--view", "branch"]
    elsewhere = {"redis_url": f"redis://127.0.0.1:{free_port()}", "TMPDIR": tmp_path / "t"}
    process = start({"model": "nagumo", "direction": "left"}, *flags, **elsewhere)
    job = process.stderr.readline().split()[1]
    family = psutil.Process(process.pid).children(recursive=True)
    assert (process.wait(120), len(family) >= 3) == (2, True)
    assert json.loads((tmp_path / "a.json").read_text())["speed"] == pytest.approx(2**0.5 / 4)
    assert xr.load_dataset(tmp_path / f"front-{job}.nc").attrs["direction"] == "left"
    eventually(lambda: not alive(family), seconds=10)
    assert os.listdir(tmp_path / "t") == []
