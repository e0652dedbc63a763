"""Many clients on the analysis routes, of this checkout and of the released commit."""

import math
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median, quantiles

from benchmarks.latency import Question, connect, hopf, round_trip, wave_speed
from benchmarks.released import released, serving
from tests.live import ROOT, Client, eventually
from tests.workloads import ENDLESS_SIMULATION
from workers.cores import available_cores
from workers.kinds import ANALYSES

CLIENTS = 50
SECONDS = 4
SLOW_CLIENTS = 8
"""Several for each of two cores, so that no process is ever free for the quick query."""
GOAL = 1.7
"""Requests served on two cores, against a release that computes analyses on one."""

Times = list[tuple[str, float | None]]


@dataclass(frozen=True)
class Load:
    times: Times
    """Each request's route, with the time that it took, or None if it failed."""
    seconds: float

    @property
    def errors(self) -> int:
        return sum(seconds is None for _, seconds in self.times)

    @property
    def served_per_second(self) -> float:
        return (len(self.times) - self.errors) / self.seconds

    def median(self, route: str) -> float:
        answered = [taken for name, taken in self.times if name == route and taken is not None]
        return median(answered or [math.nan])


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


def keep_asking(url: str, seed: str, deadline: float) -> Times:
    """Whole rounds of the routes, so that favouring the quick ones cannot raise the count."""
    draw = random.Random(seed)
    routes = draw.sample(list(ANALYSES), len(ANALYSES))
    times: Times = []
    with closing(connect(url)) as connection:
        while not times or time.monotonic() < deadline:
            for route in routes:
                try:
                    times.append((route, round_trip(connection, question(route, draw))))
                except OSError:
                    times.append((route, None))
                    connection.close()
    return times


def mixed_load(url: str, label: str, clients: int, seconds: float = SECONDS) -> Load:
    """Each label has parameter values of its own, so that none is found in a cache."""
    started = time.monotonic()
    seeds = [f"{label} {clients} {client}" for client in range(clients)]
    with ThreadPoolExecutor(clients) as pool:
        runs = list(pool.map(lambda seed: keep_asking(url, seed, started + seconds), seeds))
    return Load([entry for run in runs for entry in run], time.monotonic() - started)


def quick_beside_slow(url: str, slow_clients: int) -> list[float]:
    """The times of one client's wave speeds, while the others ask only for thresholds."""
    done = threading.Event()

    def ask_slowly(client: int) -> None:
        draw = random.Random(f"slow {client}")
        with closing(connect(url)) as connection:
            while not done.is_set():
                round_trip(connection, question("thresholds", draw))

    draw, times = random.Random(f"quick {slow_clients}"), []
    with ThreadPoolExecutor(slow_clients or 1) as pool, closing(connect(url)) as connection:
        slow = pool.map(ask_slowly, range(slow_clients))
        deadline = time.monotonic() + SECONDS
        try:
            while time.monotonic() < deadline or len(times) < 2:
                times.append(round_trip(connection, wave_speed(draw)))
                # Without a pause, this client would leave the slow ones no time to be in its way.
                time.sleep(draw.uniform(0, 0.02))
        finally:
            done.set()
        list(slow)
    return times


def report(url: str, workers: str, clients: int) -> Load:
    """Print one row."""
    load = mixed_load(url, workers, clients)
    counts = f"{clients:8}{len(load.times):10}{load.errors:8}{load.served_per_second:12.1f}"
    print(f"{workers:8}{counts}" + "".join(f"{1e3 * load.median(r):12.1f}" for r in ANALYSES))
    if load.errors:
        raise SystemExit("Requests failed.")
    return load


def measure(root: Path = ROOT, clients: int = CLIENTS, busy: bool = True) -> float:
    """Print the figures of the checkout in `root`. Gives requests a second with idle workers."""
    with serving(root) as (_, client):
        mixed_load(client.url, "warming", available_cores(), seconds=0)
        print("Median milliseconds, from one API. Clients ask again without a pause.")
        columns = "".join(f"{name:>12}" for name in ANALYSES)
        print(f"workers  clients  requests  errors  per second{columns}")
        report(client.url, "idle", 1)
        rate = report(client.url, "idle", clients).served_per_second
        quick = {slow: quick_beside_slow(client.url, slow) for slow in (0, SLOW_CLIENTS)}
        if busy:
            _report_busy(client, clients)
    for slow, times in quick.items():
        late = quantiles(times, n=20, method="inclusive")[-1]
        print(
            f"wave-speed beside {slow} clients of thresholds: median {1e3 * median(times):.1f} ms, "
            f"95% within {1e3 * late:.1f} ms, slowest {1e3 * max(times):.1f} ms"
        )
    return rate


def _report_busy(client: Client, clients: int) -> None:
    jobs = [client.submit("/v1/simulations", ENDLESS_SIMULATION) for _ in range(available_cores())]
    eventually(lambda: all(client.job(job)["progress"] for job in jobs))
    for count in (1, clients):
        report(client.url, "busy", count)
    if any(client.job(job)["status"] != "running" for job in jobs):
        raise SystemExit("The workers did not stay busy.")


def compare(other: Path, clients: int = CLIENTS, busy: bool = True) -> float:
    """How many times as many requests this checkout serves as the one in the folder `other`."""
    print("This checkout")
    ours = measure(ROOT, clients, busy)
    print("\nThe released commit")
    ratio = ours / measure(other, clients, busy=False)
    print(f"\nThis checkout serves {ratio:.2f} times as many requests. The goal is {GOAL}.")
    return ratio


def main() -> None:
    with released() as old:
        compare(old)


if __name__ == "__main__":
    main()
