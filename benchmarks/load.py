"""Fifty clients on the analysis routes, with the workers idle and then with every slot busy."""

import math
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle
from statistics import median

from benchmarks.latency import Question, connect, hopf, round_trip, wave_speed
from tests.live import eventually, temporary_deployment
from tests.workloads import ENDLESS_SIMULATION
from workers.kinds import ANALYSES
from workers.settings import available_cores

CLIENTS = 50
SECONDS = 4


def question(route: str, draw: random.Random) -> Question:
    if route in ("wave-speed", "hopf"):
        return wave_speed(draw) if route == "wave-speed" else hopf(draw)
    request: dict[str, object] = {
        "model": "sirs-diffusive",
        "parameters": {"delta": draw.uniform(0.05, 0.2)},
    }
    if route == "thresholds":
        request |= {"parameter": "beta", "range": [0.3, 4]}
    return f"/v1/analysis/{route}", request


def keep_asking(url: str, seed: int, deadline: float) -> list[tuple[str, float | None]]:
    """Each route in turn, with the time that it took, or None if it failed."""
    draw = random.Random(seed)
    times: list[tuple[str, float | None]] = []
    with closing(connect(url)) as connection:
        for route in cycle(draw.sample(list(ANALYSES), len(ANALYSES))):
            try:
                times.append((route, round_trip(connection, question(route, draw))))
            except OSError:
                times.append((route, None))
                connection.close()
            if time.monotonic() > deadline and len(times) >= len(ANALYSES):
                break
    return times


def report(url: str, workers: str, clients: int) -> int:
    """Print one row, and return its number of errors."""
    deadline = time.monotonic() + SECONDS
    with ThreadPoolExecutor(clients) as pool:
        runs = pool.map(lambda seed: keep_asking(url, seed, deadline), range(clients))
        times = [entry for run in runs for entry in run]
    errors = sum(seconds is None for _, seconds in times)
    print(f"{workers:8}{clients:8}{len(times):10}{errors:8}", end="")
    for route in ANALYSES:
        answered = [seconds for name, seconds in times if name == route and seconds is not None]
        print(f"{1e3 * median(answered or [math.nan]):12.1f}", end="")
    print()
    return errors


def main() -> None:
    slots = available_cores()
    with temporary_deployment(concurrency=slots, log_level="debug") as deployment:
        server = deployment.serve()
        client = deployment.client(server)
        eventually(lambda: server.output().count("pool child ready") == slots)
        print("Median milliseconds, from one API process. Clients ask again without a pause.")
        print("workers  clients  requests  errors" + "".join(f"{name:>12}" for name in ANALYSES))
        errors = sum(report(client.url, "idle", clients) for clients in (1, CLIENTS))
        jobs = [client.submit("/v1/simulations", ENDLESS_SIMULATION) for _ in range(slots)]
        eventually(lambda: all(client.job(job)["progress"] for job in jobs))
        errors += sum(report(client.url, "busy", clients) for clients in (1, CLIENTS))
        if errors or any(client.job(job)["status"] != "running" for job in jobs):
            raise SystemExit("Requests failed, or the workers did not stay busy.")


if __name__ == "__main__":
    main()
