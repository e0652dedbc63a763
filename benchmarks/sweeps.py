"""What a sweep costs beyond its points, and what a second worker gains."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from tests.live import Client, eventually, temporary_deployment
from workers.kinds import ANALYSES
from workers.settings import Limits

REPEATS = 3

SPEEDS: dict[str, Any] = {
    "task": "wave-speed",
    "request": {"model": "sir-delay-outbreak"},
    "vary": {
        "tau": {"start": 0.1, "stop": 5, "count": 100},
        "d2": {"start": 0.1, "stop": 5, "count": 100},
    },
}
SIMULATIONS: dict[str, Any] = {
    "task": "simulation",
    "request": {"model": "sir-endemic-scaled", "tolerance": 1e-5},
    "vary": {"R0": {"start": 2.9, "stop": 3.1, "count": 120}},
}
MIXED: dict[str, Any] = {
    "task": "simulation",
    "request": {
        "model": {
            "equations": {"S": "-beta*S*I", "I": "beta*S*I - gamma*I", "R": "gamma*I"},
            "parameters": {"beta": 0.3, "gamma": 0.1},
            "infected": "I",
        },
        "initial": {"S": 0.999, "I": 0.001, "R": 0},
        "t_end": 160,
    },
    "vary": {
        "beta": {"start": 0.2, "stop": 1, "count": 40},
        "gamma": {"start": 0.05, "stop": 0.18, "count": 25},
    },
}
_CHECKED = 37
"""Every so many points are compared with an exact solution. It shares no factor with the grid."""


def sweep_seconds(client: Client, sweep: dict[str, Any]) -> tuple[float, dict[str, Any]]:
    """From submitting until the result is stored; and that result."""
    started = time.perf_counter()
    job = client.finish("/v1/sweeps", sweep)
    seconds = time.perf_counter() - started
    result = client.result(job)
    if result["summary"]["failed"]:
        raise RuntimeError(f"points failed: {result['summary']}")
    return seconds, result


def loop_seconds(points: list[dict[str, Any]]) -> float:
    """The same calls in this process, with nothing encoded, sent or stored."""
    analysis, limits = ANALYSES["wave-speed"], Limits()
    started = time.perf_counter()
    answers = [
        analysis.run(analysis.request(**SPEEDS["request"], parameters=point["parameters"]), limits)
        for point in points
    ]
    seconds = time.perf_counter() - started
    if [dict(answer)["c_min"] for answer in answers] != [p["result"]["c_min"] for p in points]:
        raise RuntimeError("the sweep and the loop disagree")
    return seconds


def sir_by_scipy(point: dict[str, Any], tolerance: float, method: str) -> Any:
    beta, gamma = point["parameters"].values()

    def rates(_: float, state: Any) -> list[float]:
        infections, recoveries = beta * state[0] * state[1], gamma * state[1]
        return [-infections, infections - recoveries, recoveries]

    end, start = MIXED["request"]["t_end"], list(MIXED["request"]["initial"].values())
    times = np.linspace(0, end, len(point["result"]["totals"]["S"]))
    return solve_ivp(rates, (0, end), start, method, times, rtol=tolerance, atol=1e-3 * tolerance).y


def scipy_seconds(points: list[dict[str, Any]], method: str) -> tuple[float, float, float]:
    """A loop at the loosest tolerance, in halvings, that errs no more than the sweep; and the
    largest error of each, relative to a variable's largest value."""
    checked = points[::_CHECKED]
    exact = np.array([sir_by_scipy(point, 1e-12, "DOP853") for point in checked])

    def error(runs: list[Any]) -> float:
        return float((np.abs(np.array(runs) - exact).max(axis=2) / exact.max(axis=2)).max())

    ours, tolerance = error([list(p["result"]["totals"].values()) for p in checked]), 1e-3
    while (theirs := error([sir_by_scipy(p, tolerance, method) for p in checked])) > ours:
        tolerance /= 2
    started = time.perf_counter()
    for point in points:
        sir_by_scipy(point, tolerance, method)
    return time.perf_counter() - started, ours, theirs


def well_mixed(client: Client) -> None:
    runs = [sweep_seconds(client, MIXED) for _ in range(REPEATS)]
    swept, points = min(seconds for seconds, _ in runs), runs[0][1]["points"]
    for method in ("RK45", "LSODA"):
        looped, ours, theirs = min(scipy_seconds(points, method) for _ in range(REPEATS))
        print(f"1,000 well-mixed runs, loop of {method:6} {looped:6.2f} s  error {theirs:.1e}")
        print(f"1,000 well-mixed runs, sweep          {swept:6.2f} s  error {ours:.1e}", end="")
        target = " (target: at least 10)" * (method == "RK45")
        print(f"  {looped / swept:.1f} times faster{target}")


@contextmanager
def service_with(workers: int) -> Iterator[Client]:
    with temporary_deployment(threads=1) as deployment:
        deployment.redis()
        client = deployment.client(deployment.api())
        for _ in range(workers):
            deployment.worker()
        eventually(lambda: client.metric("epiwave_workers") == workers)
        yield client


def main() -> None:
    """Each pair takes turns, so that a change in the machine's load touches both alike."""
    with service_with(1) as one, service_with(2) as two:
        turns = [[sweep_seconds(c, SIMULATIONS)[0] for c in (one, two)] for _ in range(1 + REPEATS)]
        # The first turn also loads the kernels.
        one_worker, two_workers = map(min, zip(*turns[1:], strict=True))
        swept, looped = [], []
        for _ in range(REPEATS):
            seconds, result = sweep_seconds(one, SPEEDS)
            swept.append(seconds)
            looped.append(loop_seconds(result["points"]))
        well_mixed(one)
    print(f"10,000 wave speeds, plain loop        {min(looped):6.2f} s")
    print(f"10,000 wave speeds, sweep on 1 worker {min(swept):6.2f} s", end="")
    print(f"  {min(swept) / min(looped):.2f} times the loop (target: at most 1.5)")
    print(f"120 simulations, sweep on 1 worker    {one_worker:6.2f} s")
    print(f"120 simulations, sweep on 2 workers   {two_workers:6.2f} s", end="")
    print(f"  {one_worker / two_workers:.2f} times faster (target: at least 1.7)")


if __name__ == "__main__":
    main()
