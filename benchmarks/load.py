"""Fifty clients on the analysis routes, with the workers idle and then with every slot busy."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from statistics import quantiles

from benchmarks.latency import Question, connect, hopf, round_trip, wave_speed
from tests.live import eventually, temporary_deployment
from tests.workloads import ENDLESS_SIMULATION
from workers.settings import available_cores

CLIENTS = 50
SECONDS = 8


def other_analysis(draw: random.Random) -> Question:
    route = draw.choice(["equilibria", "roots", "dispersion", "thresholds"])
    request: dict[str, object] = {
        "model": "sirs-diffusive",
        "parameters": {"delta": draw.uniform(0.05, 0.2)},
    }
    if route == "thresholds":
        request |= {"parameter": "beta", "range": [0.3, 4]}
    return f"/v1/analysis/{route}", request


def keep_asking(url: str, seed: int, deadline: float) -> list[float | None]:
    """The time of each request, or None for one that failed."""
    draw = random.Random(seed)
    times: list[float | None] = []
    with closing(connect(url)) as connection:
        while time.monotonic() < deadline:
            ask = draw.choice([wave_speed, hopf, other_analysis])
            try:
                times.append(round_trip(connection, ask(draw)))
            except OSError:
                times.append(None)
                connection.close()
    return times


def report(url: str, workers: str, clients: int) -> int:
    """Print one row, and return its number of errors."""
    deadline = time.monotonic() + SECONDS
    with ThreadPoolExecutor(clients) as pool:
        runs = pool.map(lambda seed: keep_asking(url, seed, deadline), range(clients))
        times = [seconds for run in runs for seconds in run]
    percentiles = quantiles([1e3 * seconds for seconds in times if seconds is not None], n=100)
    errors = times.count(None)
    print(f"{workers:8}{clients:8}{len(times):10}{errors:8}", end="")
    print(f"{percentiles[49]:11.1f}{percentiles[94]:9.1f}")
    return errors


def main() -> None:
    slots = available_cores()
    with temporary_deployment(concurrency=slots, log_level="debug") as deployment:
        server = deployment.serve()
        client = deployment.client(server)
        eventually(lambda: server.output().count("pool child ready") == slots)
        print("workers  clients  requests  errors  median ms   95% ms")
        errors = sum(report(client.url, "idle", clients) for clients in (1, CLIENTS))
        jobs = [client.submit("/v1/simulations", ENDLESS_SIMULATION) for _ in range(slots)]
        eventually(lambda: all(client.job(job)["progress"] for job in jobs))
        errors += sum(report(client.url, "busy", clients) for clients in (1, CLIENTS))
        if errors or any(client.job(job)["status"] != "running" for job in jobs):
            raise SystemExit("Requests failed, or the workers did not stay busy.")


if __name__ == "__main__":
    main()
