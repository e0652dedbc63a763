"""`python -m benchmarks.workloads [TEXT]` runs the rows whose names hold that text."""

import re
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.released import RELEASED, released, serving
from benchmarks.workloads import elements_peer
from benchmarks.workloads.requests import WORKLOADS, Workload
from tests.live import ROOT, Client, Process
from tests.rough_ground import LAKE
from tests.workloads import SMALL_SIMULATION

ROUNDS = 3
_PATIENT = {"limit_analysis_seconds": 120}
"""The released commit comes near the usual limit."""
_LAKE_PEAK = 0.299
"""The largest value of v, which errors are relative to."""


class Answer(NamedTuple):
    seconds: float
    result: dict


def ask(client: Client, workload: Workload) -> Answer:
    request, started = workload.request, time.perf_counter()
    if "analysis" in workload.route:
        reply = client.post(workload.route, json=request)
        return Answer(time.perf_counter() - started, reply.raise_for_status().json())
    job = client.finish(workload.route, request)
    seconds, is_simulation = time.perf_counter() - started, "t_end" in request
    return Answer(seconds, client.result(job, frame=-1, stride=50) if is_simulation else {})


def peak_megabytes(server: Process) -> float:
    """The high-water mark of the largest process."""
    statuses = (Path(f"/proc/{one.pid}/status").read_text() for one in server.family())
    return max(int(kb) for text in statuses for kb in re.findall(r"VmHWM:\s+(\d+)", text)) / 1e3


def _is_met(answer: Answer) -> str:
    return {True: "yes", False: "no", None: ""}[
        answer.result.get("summary", {}).get("tolerance_met")
    ]


def _rounds(workload: Workload, old: Path, count: int) -> tuple[list[list[Answer]], str, str]:
    """On fresh services, so that the peak memory is its own. With that memory, and the estimate."""
    with serving(ROOT, **_PATIENT) as ours, serving(old, **_PATIENT) as theirs:
        sides, estimate = (ours, theirs), ""
        for _, client in sides:
            client.finish("/v1/simulations", SMALL_SIMULATION)
        rounds = [[ask(client, workload) for _, client in sides] for _ in range(count)]
        if "t_end" in workload.request:
            reply = ours[1].post("/v1/simulations/estimate", json=workload.request)
            estimate = f"{reply.json()['seconds']:.2g}"
        return rounds, " / ".join(f"{peak_megabytes(server):.0f}" for server, _ in sides), estimate


def compare(name: str, workload: Workload, old: Path) -> None:
    rounds: list[list[Answer]] = []
    while len(rounds) < ROUNDS:  # A service may remember an analysis, so each is asked only once.
        more, memory, estimate = _rounds(
            workload, old, 1 if "analysis" in workload.route else ROUNDS
        )
        rounds += more
    new, before = (min(side, key=lambda one: one.seconds) for side in zip(*rounds, strict=True))
    times = f"{new.seconds:8.2f}{before.seconds:9.2f}{before.seconds / new.seconds:8.1f}"
    met = f"{_is_met(new)} / {_is_met(before)}".strip(" /")
    print(f"{name:34}{times}{workload.goal:6g}{met:>11}{memory:>13}{estimate:>10}", flush=True)


def lake() -> None:
    times, found = [], []
    with serving(ROOT) as (_, client):
        client.finish("/v1/simulations", SMALL_SIMULATION)
        for _ in range(ROUNDS):
            ours, started = ask(client, Workload(1, LAKE.request)), time.perf_counter()
            found = [LAKE.at_probes(ours.result), elements_peer.solve()]
            times.append((ours.seconds, time.perf_counter() - started))
    new, peer = np.min(times, axis=0)
    misses = abs(np.array(found) - LAKE.values).max(axis=1) / _LAKE_PEAK
    print(
        f"\nThe lake takes {new:.2f} s, and finite elements {peer:.2f} s: {peer / new:.1f} times "
        f"as fast, where the goal is 1. The probes miss by {misses[0]:.1g} and {misses[1]:.1g}."
    )


def main() -> None:
    chosen = " ".join(sys.argv[1:])
    print(f"Best of {ROUNDS}. Each pair is this checkout, then commit {RELEASED}.")
    print(f"{'':34} seconds  seconds   ratio  goal        met    megabytes  estimate")
    with released() as old:
        for name, workload in WORKLOADS.items():
            if chosen in name:
                compare(name, workload, old)
    if chosen in "lake":
        lake()


main()
