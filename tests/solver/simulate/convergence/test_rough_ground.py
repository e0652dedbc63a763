"""Whole simulations on rough ground. `make bench ARGS=trust` runs all of the known cases."""

import numpy as np
import pytest

from tests import rough_ground
from tests.rough_ground import CASES, judged, outbreak
from tests.simulations import simulated, true_error, typed

QUICK = [
    "disc, four lobes",
    "narrow strait",
    "square bay",
    "slow core",
    "two layers",
    "an edge through a centre",
    "a thin layer",
    "two fences on a line",
    "ten cells of an array",
    "seed smaller than a cell",
    "outbreak in districts",
    "outbreak on an island",
]


@pytest.mark.parametrize("name", QUICK)
def test_the_estimate_lies_between_the_error_and_the_tolerance(name):
    result, error = judged(CASES[name]())
    assert error <= result["summary"]["error_estimate"] <= result["summary"]["tolerance"]


@pytest.mark.parametrize("name", ["LAKE", "DISC_OF_CASES", "RING_FENCE", "STEP", "DISTRICTS"])
def test_outbreaks_agree_with_other_solvers(name):
    case = getattr(rough_ground, name)
    result = simulated(case.request)
    summary = result["summary"]
    miss = abs(np.subtract(case.at_probes(result), case.values)).max()
    assert (
        miss / summary["maximum"][case.field] <= summary["error_estimate"] <= summary["tolerance"]
    )


def test_the_winding_river_agrees_with_finite_elements():
    """On a fixed grid, since the one that its tolerance asks for takes some seconds."""
    case = rough_ground.RIVER
    request = {**case.request, "domain": {**case.request["domain"], "points": [160, 130]}}
    result = simulated(request | {"tolerance": 0.2})
    assert case.at_probes(result) == pytest.approx(case.values, abs=5e-4)


def test_idle_ends_of_a_long_line_change_nothing(monkeypatch):
    domain = {"x": [0, 2500], "points": 4000}
    request = typed("lap(u) + u*(1 - u)", "exp(-(x - 900)^2)", domain, 200, ["u"], tolerance=0.1)
    skipping = simulated(request)
    monkeypatch.setattr("solver.simulate.discretize.discretization.LONG_LINE", 10**9)
    plain = simulated(request)
    # Relative, so that the leading edge counts.
    np.testing.assert_allclose(skipping["fields"]["u"], plain["fields"]["u"], 1e-3, 1e-250)
    np.testing.assert_allclose(skipping["arrival_time"], plain["arrival_time"], atol=1e-3)


@pytest.mark.parametrize("spread", ["lap(u)", "conv(u, gaussian(0.7)) - u", "lap(u) - dx(u)"])
def test_a_closed_barrier_lets_nothing_through(spread):
    barriers = [{"along": "abs(x - 5.03)", "permeability": 0}]
    request = typed(f"{spread} + u*(1 - u)", "x < 2", {"x": [0, 10], "barriers": barriers}, 30)
    result = simulated(request | {"tolerance": 0.05})
    assert result["fields"]["u"][-1, result["x"] < 5].max() > 0.9
    assert not result["fields"]["u"][:, result["x"] > 5.03].any()


def test_a_barrier_that_is_wide_open_changes_nothing():
    domain = {"x": [0, np.pi], "y": [0, np.pi]}
    domain["barriers"] = [{"along": "x - 1.5 - 0.3*sin(2*y)", "permeability": 1e9}]
    result = simulated(typed("lap(u)", "cos(x)*cos(2*y)", domain, 0.2, tolerance=1e-3))
    assert true_error(result, lambda t, x, y: np.exp(-5 * t) * np.cos(x) * np.cos(2 * y)) < 1e-3


@pytest.mark.parametrize(
    ("equation", "mask"), [("lap(u)", "sin(300*x*y) > 0.9"), ("conv(u, tophat(0.2)) - u", "x > y")]
)
def test_a_coast_that_is_not_located_still_conserves(equation, mask):
    domain = {"x": [0, 2], "y": [0, 2], "points": 30, "mask": mask}
    totals = simulated(typed(equation, "1 + x", domain, 0.1, tolerance=0.5))["totals"]["u"]
    assert totals == pytest.approx([totals[0]] * 11, rel=1e-12)


def test_a_kernel_gets_grids_whose_faces_hold_a_straight_coast():
    request = typed(
        "conv(u, gaussian(0.5)) - u", "cos(pi*x/3.3)", {"x": [0, 10], "mask": "x > 3.3"}, 2
    )
    rate = np.exp(-((0.5 * np.pi / 3.3) ** 2) / 2) - 1
    assert (
        true_error(simulated(request), lambda t, x: np.exp(rate * t) * np.cos(np.pi * x / 3.3))
        < 1e-5
    )


def test_a_tiny_seed_beside_a_long_edge_is_not_lost():
    seeds = "(x < 4) + 1e4*((x - 15.13)^2 + (y - 7.7)^2 < 0.03^2)"
    result = simulated(typed("lap(u)", seeds, {"x": [0, 20], "y": [0, 12]}, 4, tolerance=0.05))
    assert result["totals"]["u"][-1] == pytest.approx(48 + 9 * np.pi, rel=1e-4)


def test_the_estimate_holds_for_an_array_that_is_too_fine_to_locate():
    hosts = np.random.default_rng(0).uniform(0.6, 1.5, 128).round(2).tolist()
    layers = [(1, value, 0.1 * (n < 8)) for n, value in enumerate(hosts)]
    case = outbreak(np.linspace(0, 32, 129).tolist(), layers, 12, 1e-3)
    case.request["model"]["equations"]["I"] = "lap(I) + 2*S*I - I"
    case.request["initial"] = {"S": hosts, "I": "0.1*(x < 2)"}
    result, error = judged(case)
    assert error <= result["summary"]["error_estimate"] <= 1e-3


def test_a_thin_mask_holds_on_a_plane():
    domain = {"x": [0, 10], "y": [0, 6], "mask": "abs(x - 5 - sin(y)) < 1e-3"}
    request = typed("lap(u) + u*(1 - u)", "x < 2", domain, 20, probes=[{"x": 8, "y": 3}])
    assert simulated(request | {"tolerance": 0.05})["probes"][0]["values"]["u"][-1] == 0
