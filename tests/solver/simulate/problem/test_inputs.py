"""Landscapes, arrays and boundaries as a request gives them, and what is refused."""

import numpy as np
import pytest

from schemas.simulation import SimulationRequest
from solver.errors import InputError, SolverError
from solver.limits import SolverLimits
from solver.simulate.codegen.passes import compile_plan
from tests.simulations import fixed, posed, simulated, true_error, typed
from workers.operations.simulation import check


def test_a_parameter_may_vary_in_space_and_time():
    parameters = {"r": "a*x*cos(t)", "a": "2/4"}
    result = simulated(typed("r*u", "1", [0, 2], 3, parameters=parameters, tolerance=1e-7))
    assert true_error(result, lambda t, x: np.exp(x * np.sin(t) / 2)) < 1e-7
    assert result["parameters"] == {"r": "a*x*cos(t)", "a": 0.5}


def test_arrays_are_used_as_given_on_their_own_grid():
    rates, start = np.random.default_rng(1).uniform(0, 1, (2, 9, 12))
    mask = np.zeros((9, 12), bool)
    mask[2, 5] = True
    domain = {"x": [0, 3], "y": [0, 2], "points": [12, 9], "mask": mask.tolist()}
    result = simulated(typed("-r*u", start.tolist(), domain, 1, parameters={"r": rates.tolist()}))
    expected = np.where(mask, np.nan, start * np.exp(-rates))
    np.testing.assert_allclose(result["fields"]["u"][-1], expected, rtol=1e-5)


def test_an_array_means_the_same_on_every_grid():
    x = (np.arange(40) + 0.5) * np.pi / 40
    result = simulated(typed("lap(u)", np.cos(x).tolist(), [0, np.pi], 1, tolerance=1e-6))
    assert true_error(result, lambda t, x: np.exp(-t) * np.cos(x)) < 1e-6


def test_boundaries_by_variable_and_side_are_applied_and_echoed():
    boundary = {"left": fixed(1), "v": {"left": "no-flux", "right": fixed("2*k")}}
    domain = {"x": [0, 1], "boundary": boundary}
    request = typed(
        {"u": "lap(u)", "v": "lap(v)"}, {"u": 0, "v": 0}, domain, 10, parameters={"k": 3}
    )
    result = simulated({**request, "tolerance": 1e-2})
    echoed = result["domain"]["boundary"]
    assert [echoed[name][side]["type"] for name in "uv" for side in ("left", "right")] == [
        "fixed",
        "no-flux",
        "no-flux",
        "fixed",
    ]
    assert result["fields"]["u"][-1] == pytest.approx(1, rel=1e-3)
    assert result["fields"]["v"][-1] == pytest.approx(6, rel=1e-3)


def test_drift_without_diffusion_is_said_to_pass_through():
    result = simulated(typed("-dx(u)", "1", [0, 1], 1))
    assert result["domain"]["boundary"]["u"]["left"]["type"] == "zero-gradient"
    assert "acts as zero-gradient" in result["warnings"][0]


def test_what_is_left_out_comes_from_the_example_and_the_disease_free_state():
    problem = posed({"model": "sir-delay-outbreak", "initial": {"I": "0.1"}}).problem
    assert (problem.t_end, problem.extent) == (80, ((0, 120),))
    assert [repr(state) for state in problem.initial] == ["S0", "0.1", "0.0"]


def test_new_parameter_values_compile_nothing():
    def run(beta, tau):
        simulated(
            {"model": "sir-delay-outbreak", "parameters": {"beta": beta, "tau": tau}, "t_end": 3}
        )
        return compile_plan.cache_info().misses

    assert run(2, 1) == run(2.7, 0.6)


class Limited:
    limits = SolverLimits(history_bytes=10**7)
    open_result = None


PLAIN = typed("lap(u)", "1", [0, 10], 1)


def fenced(along, permeability):
    return {"domain": {"x": [0, 10], "barriers": [{"along": along, "permeability": permeability}]}}


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"domain": {"x": [5, 0]}}, "domain.x", "lower end"),
        ({"domain": {"x": [0, 1], "points": [9, 9]}}, "domain.points", "2 entries"),
        ({"domain": {"x": [0, 1], "points": 10**11}}, "domain.points", "limit cells"),
        ({"domain": {"x": [0, 1], "points": 10**7}, "frames": 999}, "frames", "output_bytes"),
        ({"domain": {"x": [0, 1], "mask": "x > -1"}}, "domain.mask", "whole domain"),
        ({"domain": {"x": [0, 1], "mask": "x > t"}}, "domain.mask", "change with t"),
        ({"domain": {"x": [0, 1], "boundary": {"left": "periodic"}}}, "domain.boundary", "both"),
        (
            {"domain": {"x": [0, 1], "boundary": {"lefft": "fixed"}}},
            "domain.boundary.lefft",
            "'left'",
        ),
        ({"domain": {"x": [0, 1], "boundary": "robin"}}, "domain.boundary", "needs a and b"),
        (fenced("x - 20", 1), "domain.barriers.0.along", "does not pass through zero"),
        (fenced("x - t", 1), "domain.barriers.0.along", "change with t"),
        (fenced("x - 5", "0.5 - t"), "domain.barriers.0.permeability", "negative"),
        (fenced("x - 5", "u"), "domain.barriers.0.permeability", "the variable u"),
        ({"initial": {"v": "1"}}, "initial", "not a variable"),
        ({"initial": {}}, "initial", "no value for u"),
        ({"initial": {"u": "log(x - 5)"}}, "initial.u", "not a finite number"),
        ({"initial": {"u": "u + 1"}}, "initial.u", "the variable u"),
        ({"initial": {"u": [[1, 2], [3, 4]]}}, "initial.u", "list of numbers"),
        ({"probes": [{"x": 11}]}, "probes.0.x", "outside"),
        ({"outputs": ["flux"]}, "outputs", "not a definition"),
        ({"parameters": {"unused": 1}}, "parameters.unused", "no parameter"),
        ({"t_end": None}, "t_end", "needed"),
    ],
)
def test_bad_requests_name_their_field(change, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        check(SimulationRequest.model_validate({**PLAIN, **change}), Limited)
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"parameters": {"omega": "x"}}, "omega sets the length of the window"),
        ({"parameters": {"beta": "sin(t)"}}, "beta .* at least 0"),
        ({"parameters": {"beta": "gamma", "gamma": "beta"}}, "circle"),
        ({"parameters": {"beta": "1 + x", "omega": -1}}, "omega"),
        ({"domain": {"x": [0, 100], "points": 20000}}, "history_bytes"),
    ],
)
def test_bad_parameters_and_sizes(change, words):
    with pytest.raises(InputError, match=words):
        check(SimulationRequest.model_validate({"model": "sirs-delay", **change}), Limited)


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("lap(u) + u^2", r"u blew up at t = (1|0\.9999\d+|1\.0000\d+):"),
        ("100*u", r"u blew up at t = 3\.4"),
        ("-1/u", r"cannot get past t = 0\.5.* of u "),
    ],
)
def test_a_run_that_blows_up_names_the_time_and_the_variable(equation, words):
    with pytest.raises(SolverError, match=words):
        simulated(typed(equation, "1", [0, 1], 5))
