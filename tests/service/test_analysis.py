import tomllib
from pathlib import Path

import pytest

KNOWN = tomllib.loads(Path(__file__).with_name("known_answers.toml").read_text())


def at(answer, path):
    """A dotted path, in which # is the length of a list."""
    for key in path.split("."):
        answer = len(answer) if key == "#" else answer[int(key) if key.isdigit() else key]
    return "null" if answer is None else answer


@pytest.mark.parametrize("case", KNOWN.values(), ids=KNOWN.keys())
def test_known_answer(service, case):
    reply = service.post(f"/v1/analysis/{case['route']}", json=case["request"])
    assert reply.status_code == 200, reply.text
    for path, expected in case["expect"].items():
        if isinstance(expected, float):
            expected = pytest.approx(expected, rel=case["tolerance"], abs=1e-10)
        assert at(reply.json(), path) == expected, path


@pytest.mark.parametrize(
    ("route", "fields", "field", "cause"),
    [
        ("hopf", {"parameters": {"omega": -1}}, "parameters.omega", "at least 0"),
        ("hopf", {"state": {"j": 1}}, "state", "not a variable"),
        ("hopf", {"state": "endemc"}, "state", "endemic"),
        ("roots", {"parameters": {"beta": 0.5}}, "state", "no endemic"),
        ("roots", {"speed": 1, "wavenumber": 1}, "", "not both"),
        ("roots", {"speed": 0}, "speed", "0"),
        ("dispersion", {"range": [2, 1]}, "range", "low < high"),
        ("dispersion", {"angle": 30}, "", "dimensions"),
        ("thresholds", {"parameter": "gama", "range": [1, 2]}, "parameter", "gamma"),
    ],
)
def test_refusal_points_at_the_field(service, route, fields, field, cause):
    reply = service.post(f"/v1/analysis/{route}", json={"model": "sirs-delay", **fields})
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert [error["field"] for error in reply.json()["errors"]] in (
        [field],
        [] if not field else None,
    )


def test_costly_expressions_are_refused(service):
    doubling = {"d0": "u", **{f"d{n + 1}": f"d{n} + sin(d{n})" for n in range(100)}}
    for model, cause in (
        ({"equations": {"u": "u*9^9^9^9"}}, "not a finite number"),
        ({"equations": {"u": "d100"}, "definitions": doubling}, "expression_size"),
    ):
        reply = service.post("/v1/analysis/equilibria", json={"model": model})
        assert reply.status_code == 422
        assert cause in reply.json()["detail"]
