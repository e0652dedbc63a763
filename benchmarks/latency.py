"""Analysis requests against the /healthz round trip, with new parameter values on every call."""

import http.client
import json
import random
import time
from collections.abc import Callable
from contextlib import closing
from statistics import median
from urllib.parse import urlsplit

from tests.live import temporary_deployment

ROUNDS = 400
WARM_ROUNDS = 20

Question = tuple[str, dict[str, object] | None]


def health(_: random.Random) -> Question:
    return "/healthz", None


def wave_speed(draw: random.Random) -> Question:
    parameters = {"beta": draw.uniform(1.5, 3), "tau": draw.uniform(0.2, 5)}
    return "/v1/analysis/wave-speed", {"model": "sir-delay-outbreak", "parameters": parameters}


def hopf(draw: random.Random) -> Question:
    parameters = {"beta": draw.uniform(2, 3), "omega": draw.uniform(8, 12)}
    return "/v1/analysis/hopf", {"model": "sirs-delay", "parameters": parameters}


TARGETS = {health: 1, wave_speed: 5, hopf: 25}


def connect(url: str) -> http.client.HTTPConnection:
    """The leanest client at hand: a slow one would flatter every ratio."""
    return http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)


def round_trip(connection: http.client.HTTPConnection, question: Question) -> float:
    """Seconds until the whole answer is in. Raises OSError unless its status is 200."""
    route, request = question
    body = None if request is None else json.dumps(request).encode()
    started = time.perf_counter()
    connection.request("GET" if body is None else "POST", route, body)
    reply = connection.getresponse()
    text = reply.read()
    if reply.status != 200:
        raise OSError(f"{route} gave {reply.status}: {text!r}")
    return time.perf_counter() - started


def medians(url: str, fresh: bool) -> dict[Callable[[random.Random], Question], float]:
    """The questions take turns, so that a change in the machine's load touches all alike."""
    draw = random.Random(1 + fresh)
    times: dict[Callable[[random.Random], Question], list[float]] = {ask: [] for ask in TARGETS}
    with closing(connect(url)) as connection:
        for _ in range(WARM_ROUNDS + ROUNDS):
            for ask, taken in times.items():
                if fresh:
                    connection.close()
                taken.append(round_trip(connection, ask(draw)))
    return {ask: median(taken[WARM_ROUNDS:]) for ask, taken in times.items()}


def main() -> None:
    with temporary_deployment() as deployment:
        deployment.redis()
        url = deployment.client(deployment.api()).url
        print(f"{'connection':12}{'request':12}{'median ms':>10}{'x /healthz':>12}{'target':>8}")
        for label, fresh in (("kept open", False), ("new", True)):
            found = medians(url, fresh)
            for ask, seconds in found.items():
                ratio, name = seconds / found[health], ask.__name__.replace("_", "-")
                print(f"{label:12}{name:12}{1e3 * seconds:10.2f}{ratio:12.1f}{TARGETS[ask]:8}")


if __name__ == "__main__":
    main()
