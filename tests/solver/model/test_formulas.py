"""Parameters as arithmetic follow overrides, scans and sensitivities."""

import math
import re

import pytest

from schemas.analysis.speed import WaveSpeedRequest
from solver.errors import InputError
from tests.analyses import approx, ask
from workers.validation import InvalidFieldsError, validate

SIS = {
    "equations": {"I": "D*lap(I) + beta*I*(1 - I) - gamma*I"},
    "parameters": {"beta": "R0*gamma", "gamma": "1/days", "days": "7", "R0": 2, "D": "2/2"},
    "infected": "I",
    "disease_free": {},
}


@pytest.mark.parametrize(
    ("overrides", "beta", "gamma"),
    [
        ({}, 2 / 7, 1 / 7),
        ({"R0": 3, "days": "2*2"}, 3 / 4, 1 / 4),
        ({"gamma": 1}, 2, 1),
        ({"beta": 1}, 1, 1 / 7),
        ({"beta": "contacts*p", "contacts": 10, "p": "1/20"}, 1 / 2, 1 / 7),
        ({"beta": 1, "R0": "beta/gamma"}, 1, 1 / 7),
    ],
)
def test_formulas_follow_overrides(overrides, beta, gamma):
    found = ask("wave-speed", SIS, overrides)
    assert (found.parameters["beta"], found.parameters["gamma"]) == approx((beta, gamma))
    assert found.parameters.keys() == {*SIS["parameters"], *overrides}
    assert found.c_min == approx(2 * math.sqrt(beta - gamma))


def test_a_sensitivity_is_the_slope_under_an_override():
    found = ask("wave-speed", SIS)
    for name, value in found.parameters.items():
        up, down = (ask("wave-speed", SIS, {name: value + h}).c_min for h in (1e-6, -1e-6))
        assert found.sensitivity[name] == approx((up - down) / 2e-6, rel=1e-6), name


@pytest.mark.parametrize(("name", "value"), [("R0", 1), ("beta", 1 / 7)])
def test_a_scan_carries_formulas_along_or_replaces_one(name, value):
    (threshold,) = ask("thresholds", SIS, parameter=name, range=[0.05, 3], points=9).invasion
    assert threshold.value == approx(value)


def test_a_followed_state_carries_formulas_along():
    model = {"equations": {"u": "a - u^2"}, "parameters": {"a": "b - 1", "b": 2}}
    found = ask("thresholds", model, parameter="b", range=[0, 3], state={"u": 1}, points=9)
    assert [fold.value for fold in found.folds] == approx([1])


@pytest.mark.parametrize(
    ("model", "overrides", "field", "cause"),
    [
        (SIS, {"R0": "beta/gamma"}, "parameters.R0|model.parameters.beta", "circle"),
        (SIS, {"R0": "2*I"}, "parameters.R0", "not the variable I"),
        (SIS, {"R0": "2*R1"}, "parameters.R0", "'R1' at position 3 is not defined"),
        (SIS, {"days": 0}, "parameters.(beta|gamma)", "finite"),
        (SIS, {"R0": "2 + sin(t)"}, "parameters.R0", "/v1/invasions.*/v1/simulations"),
        ("sir", {"beta": "1 - 2"}, "parameters.beta", "at least 0"),
        ({**SIS, "equations": {"I": "I*x"}}, {}, "model.equations.I", "/v1/invasions"),
        ({**SIS, "equations": {"I": "integral(I)"}}, {}, "model.equations.I", "/v1/simulations"),
        ({**SIS, "equations": {"I": "delay(I, t)"}}, {}, "model.equations.I", "delay that varies"),
    ],
)
def test_what_a_uniform_analysis_cannot_take_is_refused(model, overrides, field, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        ask("wave-speed", model, overrides)
    assert re.fullmatch(field, refusal.value.field)


@pytest.mark.parametrize("given", [[1, 2], {"times": [0, 1], "values": [1, 2]}])
def test_an_array_or_a_series_is_sent_to_the_routes_that_take_it(given):
    with pytest.raises(InvalidFieldsError, match=r"parameters\.beta.*/v1/invasions"):
        validate(WaveSpeedRequest, {"model": "sir", "parameters": {"beta": given}})
