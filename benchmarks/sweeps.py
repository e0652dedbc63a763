"""What a sweep costs beyond its points, and what a second worker gains."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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
    print(f"10,000 wave speeds, plain loop        {min(looped):6.2f} s")
    print(f"10,000 wave speeds, sweep on 1 worker {min(swept):6.2f} s", end="")
    print(f"  {min(swept) / min(looped):.2f} times the loop (target: at most 1.5)")
    print(f"120 simulations, sweep on 1 worker    {one_worker:6.2f} s")
    print(f"120 simulations, sweep on 2 workers   {two_workers:6.2f} s", end="")
    print(f"  {one_worker / two_workers:.2f} times faster (target: at least 1.7)")


if __name__ == "__main__":
    main()
