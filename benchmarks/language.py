"""What series, distributed delays and well-mixed runs cost, from submitting to the end."""

import time
from typing import Any

import numpy as np

from benchmarks.sweeps import service_with
from tests.live import Client

REPEATS = 5
DAYS = 3650
SMALLEST = {
    "model": {"equations": {"u": "0"}},
    "domain": {"x": [0, 1], "points": 8},
    "initial": {"u": 1},
    "t_end": 1,
    "frames": 2,
}
MIXED = {"model": "sir", "domain": "well-mixed", "initial": {"I": 0.001}, "t_end": 30}
GROUNDS = {
    "a line, to t = 60": ({"x": [0, 120]}, 60),
    "a line, to t = 400": ({"x": [0, 600]}, 400),
    "a plane, to t = 30": ({"x": [0, 50], "y": [0, 50]}, 30),
}


def best_seconds(client: Client, *requests: dict[str, Any]) -> list[float]:
    """They take turns. The first turn compiles."""

    def seconds(request: dict[str, Any]) -> float:
        started = time.perf_counter()
        client.finish("/v1/simulations", request)
        return time.perf_counter() - started

    turns = [[seconds(request) for request in requests] for _ in range(1 + REPEATS)]
    return list(map(min, zip(*turns[1:], strict=True)))


def daily(domain: Any, seed: Any, interpolation: str) -> dict[str, Any]:
    """An endemic disease, whose contact rate is made up of a season and daily noise."""
    days = np.arange(DAYS + 1)
    noise = np.random.default_rng(0).uniform(0.8, 1.2, len(days))
    beta = 0.3 * (1 + 0.2 * np.cos(2 * np.pi * days / 365)) * noise
    series = {"times": days.tolist(), "values": beta.tolist(), "interpolation": interpolation}
    return {
        "model": "sis",
        "parameters": {"beta": series, "gamma": "1/7", "D": 0.1},
        "domain": domain,
        "initial": {"I": seed},
        "t_end": DAYS,
    }


def delayed(delay: str, domain: dict[str, Any], t_end: float) -> dict[str, Any]:
    equations = {"S": "-2*S*I", "I": f"lap(I) + 2*S*delay(I, {delay}) - I/2"}
    return {
        "model": {"equations": equations, "infected": "I", "disease_free": {"S": 1}},
        "domain": domain,
        "initial": {"I": "0.01*exp(-(x^2 + y^2)/4)"},
        "t_end": t_end,
    }


def main() -> None:
    with service_with(1) as client:
        grounds = {
            "well mixed": ("well-mixed", 0.01),
            "a line": ({"x": [0, 100]}, "0.01*exp(-x^2/16)"),
        }
        for name, ground in grounds.items():
            for interpolation in ("previous", "linear"):
                summary = client.run("/v1/simulations", daily(*ground, interpolation))["summary"]
                steps = max(trial["steps"] for trial in summary["trials"])
                print(f"daily series, {name}, {interpolation}: {steps:,} steps,", end=" ")
                print(f"{steps / DAYS:.2f} times those that it forces (target: at most 2)")
        for name, ground in GROUNDS.items():
            requests = (delayed(delay, *ground) for delay in ("1", "lognormal(1, 0.5)"))
            fixed, lognormal = best_seconds(client, *requests)
            print(f"lognormal delay, {name}: {lognormal:.2f} s against {fixed:.2f} s,", end=" ")
            print(f"{lognormal / fixed:.1f} times a fixed one (target: at most 5)")
        smallest, mixed = best_seconds(client, SMALLEST, MIXED)
        print(f"well-mixed SIR: {1e3 * mixed:.0f} ms against {1e3 * smallest:.0f} ms,", end=" ")
        print(f"{mixed / smallest:.1f} times the smallest job (target: at most 3)")


if __name__ == "__main__":
    main()
