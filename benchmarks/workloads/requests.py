"""The requests, each with how many times as fast as the released commit it should be."""

from typing import Any, NamedTuple

from tests.rough_ground import DISC_OF_CASES, DISTRICTS, LONG_RUN, RIVER, STEP


class Workload(NamedTuple):
    goal: float
    request: dict[str, Any]
    route: str = "/v1/simulations"


def _outbreak(equations: dict[str, str], infected: str, **rest: Any) -> dict[str, Any]:
    model = {"equations": equations, "infected": list(infected), "disease_free": {"S": 1}}
    return {"model": model | {"parameters": {"beta": 2}}, **rest}


def _on_a_square(side: float, t_end: float) -> dict[str, Any]:
    seed = f"0.01*exp(-((x - {side / 2})^2 + (y - {side / 2})^2)/4)"
    return {"domain": {"x": [0, side], "y": [0, side]}, "initial": {"I": seed}, "t_end": t_end}


def _age_groups() -> dict[str, Any]:
    """Each group meets the next half as often as its own, and recovers a little faster."""
    groups, equations, definitions = range(10), {}, {}
    for n in groups:
        met = " + ".join(f"{0.5 ** abs(n - m):.4g}*I{m}" for m in groups)
        definitions[f"new{n}"] = f"beta*S{n}*({met})"
        equations[f"S{n}"] = f"mu*(0.1 - S{n}) - new{n}"
        equations[f"I{n}"] = f"lap(I{n}) + new{n} - ({1 + n / 20:g} + mu)*I{n}"
    model = {
        "equations": equations,
        "definitions": definitions,
        "parameters": {"beta": 8, "mu": 0.02},
        "infected": [f"I{n}" for n in groups],
        "disease_free": {f"S{n}": 0.1 for n in groups},
    }
    return {"model": model, "parameter": "beta", "range": [1, 20]}


_CONTACT = "beta*S*conv(I, exponential(1))"
_SMOOTH = {"S": "-beta*S*I", "I": "lap(I) + beta*S*I - I"}
_STIFF = {"S": "-beta*S*V", "I": "lap(I) + beta*S*V - I", "V": "1e7*(I - V)"}
_SEED = dict.fromkeys("IV", "0.01*exp(-x^2)")

WORKLOADS = {
    "a smooth outbreak on a plane": Workload(4, _outbreak(_SMOOTH, "I", **_on_a_square(200, 45))),
    "an exponential kernel on a plane": Workload(
        10, _outbreak({"S": f"-{_CONTACT}", "I": f"{_CONTACT} - I"}, "I", **_on_a_square(50, 10))
    ),
    "rates 1e7 apart": Workload(
        20, _outbreak(_STIFF, "VI", domain={"x": [0, 100]}, initial=_SEED, t_end=40)
    ),
    "winding river": Workload(3, RIVER.request),
    "disc of first cases": Workload(10, DISC_OF_CASES.request),
    "step on a line": Workload(30, STEP.request),
    "hosts in districts": Workload(30, DISTRICTS.request),
    "long run": Workload(5, LONG_RUN.request),
    "thresholds of ten age groups": Workload(4, _age_groups(), "/v1/analysis/thresholds"),
    "a wavetrain with delay": Workload(3, {"model": "sirs-delay", "length": 60}, "/v1/wavetrains"),
}
