"""`find` in sweeps, and well-mixed points that run together."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.pictures import texts

SWEEPS = "/v1/sweeps"
VACCINATED = {"extends": "sir", "disease_free": {"S": "1 - v"}, "parameters": {"v": 0}}
COVERAGE = {
    "task": "equilibria",
    "request": {"model": VACCINATED},
    "vary": {"beta": [0.5, 3, 4], "v": [0, 0.4, 0.9]},
    "find": {"column": "r0", "equals": 1},
}
MIXED = {
    "model": {
        "flows": {"S -> I": "beta*S*I", "I -> R": "gamma*I"},
        "parameters": {"beta": "R0*gamma", "R0": 2, "gamma": 1},
        "infected": "I",
    },
    "initial": {"S": 0.999, "I": 0.001, "R": 0},
    "t_end": 60,
    "frames": 21,
}


def places(result, name):
    return [one["parameters"][name] for one in result["found"]]


def test_the_coverage_that_stops_a_disease_is_found_and_drawn(service):
    job = service.finish(SWEEPS, COVERAGE)
    result = service.result(job)
    assert (places(result, "beta"), places(result, "v")) == ([3, 4], pytest.approx([2 / 3, 3 / 4]))
    for one in result["found"]:
        assert one["bracket"][0] <= one["parameters"]["v"] <= one["bracket"][1]
        assert one["value"] == pytest.approx(one["result"]["r0"]) == pytest.approx(1)
    for view in ("curve", "map", "surface"):
        labels = texts(service.get(job["links"]["plot"], params={"format": "svg", "view": view}))
        assert ("found" in labels) == (view == "curve")


def test_a_speed_is_followed_to_where_it_ends_along_the_named_parameter(service):
    find = {"column": "c_min", "equals": 0, "along": "\N{GREEK SMALL LETTER BETA}"}
    result = service.run(SWEEPS, {**COVERAGE, "task": "wave-speed", "find": find})
    assert places(result, "beta") == pytest.approx([1, 1 / 0.6], rel=1e-8)


@pytest.mark.parametrize(
    ("find", "told"),
    [
        ({"column": "disease_free.neutral_roots", "equals": 9}, "does not pass 9"),
        ({"column": "disease_free.state.Q", "equals": 1}, "No point has a number"),
    ],
)
def test_a_search_in_vain_says_why(service, find, told):
    result = service.run(SWEEPS, {**COVERAGE, "find": find})
    assert result["found"] == []
    assert told in result["warnings"][0]


def test_a_jump_is_not_claimed_as_a_crossing(service):
    request = {"model": "sir", "parameters": {"beta": "ifelse(p < 0.3, 0.5, 2)"}}
    result = service.run(SWEEPS, {**COVERAGE, "request": request, "vary": {"p": [0, 1]}})
    (jump,) = result["unresolved"]
    assert (result["found"], jump["cause"], jump["values"]) == ([], "jump", [0.5, 2])
    assert jump["bracket"] == pytest.approx([0.3, 0.3])


@pytest.mark.parametrize(
    ("changes", "field", "told"),
    [
        ({"column": "R0"}, "find.column", "Did you mean 'r0'?"),
        ({"column": "endemic"}, "find.column", "endemic.count"),
        ({"column": "reason"}, "find.column", "not a number"),
        ({"along": "gamma"}, "find.along", "not varied"),
    ],
)
def test_a_search_that_could_only_fail_is_refused(service, changes, field, told):
    reply = service.post(SWEEPS, json={**COVERAGE, "find": {**COVERAGE["find"], **changes}})
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)
    assert told in reply.json()["detail"]


def test_the_r0_that_leaves_half_the_population_untouched(service):
    find = {"column": "totals.S.-1", "equals": 0.5}
    sweep = {"task": "simulation", "request": MIXED, "vary": {"R0": [1.2, 2]}, "find": find}
    exact = math.log(0.999 / 0.5) / 0.5
    assert places(service.run(SWEEPS, sweep), "R0") == pytest.approx([exact], rel=1e-4)


def shape(document):
    if isinstance(document, dict):
        return {key: shape(value) for key, value in document.items()}
    return shape(document[0]) if isinstance(document, list) and document else type(document)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_points_that_run_together_are_within_their_stated_errors(service, tolerance):
    vary = {"R0": [0.5, 1.5, 12], "gamma": [0.1, 2]}
    sweep = {"task": "simulation", "request": {**MIXED, "tolerance": tolerance}, "vary": vary}
    for point in service.run(SWEEPS, sweep)["points"]:
        (r0, gamma), summary = point["parameters"].values(), point["result"]["summary"]
        exact = solve_ivp(
            lambda _, u, b=r0 * gamma, g=gamma: [-b * u[0] * u[1], (b * u[0] - g) * u[1], g * u[1]],
            *((0, 60), [0.999, 0.001, 0], "DOP853", np.linspace(0, 60, 21)),
            rtol=1e-13,
            atol=1e-18,
        ).y
        for name, row in zip("SIR", exact, strict=True):
            error = np.abs(point["result"]["totals"][name] - row).max() / summary["maximum"][name]
            assert error <= summary["errors"][name] <= tolerance
        peak = 1 - (1 + math.log(0.999 * r0)) / r0
        if r0 * gamma > 1 < r0:
            assert summary["maximum"]["I"] == pytest.approx(peak, rel=summary["errors"]["I"])


def test_a_point_is_what_a_job_of_its_own_gives(service):
    """Prevalence stays high, sinks for good, or sinks and returns; the last is stiff."""
    flows = {**MIXED["model"]["flows"], "R -> S": "w*R"}
    request = {**MIXED, "model": {**MIXED["model"], "flows": flows}, "t_end": 200, "t_start": 5}
    request["parameters"] = {"R0": 6, "w": 0}
    sweep = {"task": "simulation", "request": request, "vary": {"w": [0.3, 0, 0.008, 0.002, 1e4]}}
    for point in service.run(SWEEPS, sweep)["points"]:
        parameters, ours = {"R0": 6, **point["parameters"]}, point["result"]
        alone = service.run("/v1/simulations", {**request, "parameters": parameters})
        assert shape(ours) == shape({key: alone[key] for key in ours})
        assert (ours["warnings"], ours["parameters"]) == (alone["warnings"], alone["parameters"])
        assert ours["summary"]["arrival_level"] == alone["summary"]["arrival_level"]
        np.testing.assert_allclose(ours["totals"]["I"], alone["totals"]["I"], atol=1e-4)


def test_points_that_fail_among_those_that_run_together_say_so(service):
    model = {"equations": {"u": "a*u^2"}, "parameters": {"a": "1/b", "b": 2}}
    request = {"model": model, "initial": {"u": 1}, "t_end": 1}
    sweep = {"task": "simulation", "request": request, "vary": {"b": [0, 0.5, 2, 4]}}
    refused, blown, *others = service.run(SWEEPS, sweep)["points"]
    assert refused["error"]["type"] == "urn:epiwave:invalid-request"
    assert blown["error"]["type"] == "urn:epiwave:no-solution"
    assert [p["result"]["totals"]["u"][-1] for p in others] == pytest.approx([2, 4 / 3], rel=1e-4)


def test_a_short_pulse_is_not_stepped_over_in_a_sweep(service):
    model = {"equations": {"u": "a*exp(-((t - 33.3)/0.001)^2)"}, "parameters": {"a": 0}}
    request = {"model": model, "initial": {"u": 1}, "t_end": 100}
    sweep = {"task": "simulation", "request": request, "vary": {"a": [0, 1000]}}
    found = [point["result"]["totals"]["u"][-1] for point in service.run(SWEEPS, sweep)["points"]]
    assert found == pytest.approx([1, 1 + math.sqrt(math.pi)], rel=1e-4)
