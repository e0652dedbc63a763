"""Arrays, empty ground, pulses, switches, fractional powers, seasons and misplaced seeds."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erf

from tests.simulations import simulated, typed

WELL_MIXED = [0, 1]


def last(result, name):
    return result["totals"][name][-1]


@pytest.mark.parametrize("points", [None, 37, 150, 1000])
@pytest.mark.parametrize("cells", [10, 333])
@pytest.mark.parametrize("equation", ["0.2*lap(u)", "0"])
def test_an_array_keeps_its_total_its_bounds_and_its_zeros(equation, cells, points):
    values = np.random.default_rng(cells).choice([0, 0, 3, 50], cells)
    domain = {"x": [0, 10], "points": points}
    result = simulated(typed(equation, {"u": values.tolist()}, domain, 4, tolerance=0.01))
    assert result["totals"]["u"] == pytest.approx([10 * values.mean()] * 11, rel=1e-9)
    assert set(result["fields"]["u"][0]) <= {0, 3, 50}
    assert result["summary"]["minimum"]["u"] == 0
    assert result["summary"]["maximum"]["u"] == pytest.approx(50, rel=0.01)


def test_an_array_keeps_its_total_on_a_plane():
    values = np.zeros((9, 9))
    values[4, 4] = 50
    request = typed("0.2*lap(u)", {"u": values.tolist()}, {"x": [0, 9], "y": [0, 9]}, 4)
    assert simulated(request | {"tolerance": 0.01})["totals"]["u"] == pytest.approx([50] * 11)


def test_an_array_stays_on_its_side_of_a_mask():
    domain = {"x": [0, 20], "mask": "(x > 9)*(x < 10)"}
    request = typed("0.1*lap(u) + u*(1 - u)", {"u": np.eye(20)[8].tolist()}, domain, 30)
    result = simulated(request | {"tolerance": 0.01})
    assert not result["fields"]["u"][:, result["x"] > 10].any()


@pytest.mark.parametrize(
    "hosts", [[10, 20, 5000, 30, 5, 800], np.exp(np.linspace(0, 2, 30)).tolist()]
)
def test_an_array_reads_the_same_as_a_parameter_and_as_a_state(hosts):
    more = {"parameters": {"N": hosts}, "definitions": {"share": "u/N"}, "outputs": ["share"]}
    result = simulated(typed("N - u", {"u": hosts}, [0, 6], 1, **more))
    assert result["fields"]["share"] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(
    "new", ["0.5*S*I/(S + I + R)", "0.5/(S + I + R)*S*I", "0.5*S*I*(S + I + R)^-1"]
)
@pytest.mark.parametrize(("outside", "removed"), [(0, 11588.2688), (10, 11700.0707)])
def test_standard_incidence_beside_empty_or_thin_country(new, outside, removed):
    """The totals are from finite volumes with Richardson's rule."""
    equations = {
        "S": "0.1*lap(S) - new",
        "I": "0.1*lap(I) + new - 0.2*I",
        "R": "0.1*lap(R) + 0.2*I",
    }
    initial = {"S": f"{outside} + 990*(x < 20)", "I": "x < 2", "R": 0}
    request = typed(equations, initial, [0, 40], 60, definitions={"new": new}, tolerance=1e-2)
    assert last(simulated(request), "R") == pytest.approx(removed, rel=1e-4)


def test_the_maximum_is_the_peak_between_frames():
    equations, more = {"S": "-300*S*I", "I": "300*S*I - 50*I"}, {"definitions": {"new": "300*S*I"}}
    request = typed(equations, {"S": 0.999, "I": 0.001}, WELL_MIXED, 40, outputs=["new"], **more)
    maximum = simulated(request)["summary"]["maximum"]
    hosts = np.linspace(0.01, 0.999, 100_000)
    infected = 1 - hosts + np.log(hosts / 0.999) / 6
    assert maximum["I"] == pytest.approx(infected.max(), rel=1e-6)
    assert maximum["new"] == pytest.approx((300 * hosts * infected).max(), rel=1e-4)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("500*(abs(t - 31.3011) < 0.0005)", 0.5),
        ("1000*(t > 31.3011)*(t < 31.3015)", 0.4),
        ("500*((t - 31.3011)^2 < 0.0005^2)", 0.5),
        ("50*(mod(t + 3, 10) < 0.0001)", 0.05),
        ("20*(sin(t) > cos(0.0002))", 20 * 16 * 0.0004),
        ("1000*exp(-((t - 31.3011)/0.0003)^2)", 0.3 * np.pi**0.5),
        ("1000*max(0, 1 - abs(t - 31.3011)/0.0004)", 0.4),
        ("1000*exp(-(t - 31.3011)^2/0.0003^2 + 0*x)", 0.3 * np.pi**0.5),
    ],
)
def test_a_short_pulse_in_time_is_not_stepped_over(pulse, area):
    result = simulated(typed(f"-{pulse}*u", "1", WELL_MIXED, 100))
    assert last(result, "u") == pytest.approx(np.exp(-area), rel=1e-4)


def test_doses_stop_when_susceptibles_run_out():
    equations = {"S": "-0.2*S*I - 0.01*(S > 0)", "I": "0.2*S*I - 0.14*I", "V": "0.01*(S > 0)"}
    result = simulated(typed(equations, {"S": 0.9999, "I": 0.0001, "V": 0}, WELL_MIXED, 300))

    def spent(_, state):
        return state[0]

    def rates(_, state):
        return [-0.2 * state[0] * state[1] - 0.01, (0.2 * state[0] - 0.14) * state[1]]

    until = solve_ivp(rates, [0, 110], [0.9999, 0.0001], events=spent, rtol=1e-10, atol=1e-14)
    assert last(result, "V") == pytest.approx(0.01 * until.t_events[0][0], rel=1e-4)
    assert result["summary"]["tolerance_met"]


@pytest.mark.parametrize("switch", ["(I > 0.02)", "step(I - 0.02)", "(1 - (50*I <= 1))"])
def test_a_lockdown_slides_along_its_threshold(switch):
    """Filippov's solution holds I at 0.02 until S = gamma/beta, and then declines freely."""
    new = f"0.5*(1 - 0.7*{switch})*S*I"
    request = typed(
        {"S": f"-{new}", "I": f"{new} - 0.2*I"}, {"S": 0.999, "I": 0.001}, WELL_MIXED, 400
    )
    result = simulated(request)
    assert last(result, "S") == pytest.approx(0.28647578, abs=1e-4)
    assert result["summary"]["maximum"]["I"] == pytest.approx(0.02, rel=1e-4)
    assert result["summary"]["tolerance_met"]


def test_a_switch_with_no_jump_leaves_the_leading_edge_alone():
    plain, clipped = (
        simulated(
            typed(f"lap(u) + {growth}*(1 - u)", "exp(-x^2)", {"x": [0, 80], "points": 200}, 30)
        )
        for growth in ("u", "u*(u > 0)")
    )
    assert clipped["fields"]["u"] == pytest.approx(plain["fields"]["u"], abs=1e-9)


def test_a_fractional_power_of_a_gaussian_seed():
    """The total is from second-order differences with Richardson's rule."""
    equations = {"S": "-2*S*I^0.7", "I": "lap(I) + 2*S*I^0.7 - I"}
    request = typed(equations, {"S": 1, "I": "0.01*exp(-x^2)"}, [0, 10], 5, tolerance=1e-3)
    assert last(simulated(request), "S") == pytest.approx(0.6122345, rel=1e-3)


def test_a_negative_power_times_its_own_base():
    found = []
    for new in ("0.001*S^(-0.1)*I^(-0.3)*S*I", "0.001*S^0.9*I^0.7"):
        equations = {"S": f"-{new}", "I": f"{new} - 0.001*I"}
        found.append(last(simulated(typed(equations, {"S": 99, "I": 1}, WELL_MIXED, 1000)), "I"))
    assert found == pytest.approx([43.05837] * 2, rel=1e-4)


def test_a_front_under_strong_seasons_moves_with_the_mean_growth():
    equation = "lap(u) + 0.15*(1 + 0.6*cos(2*pi*t/365))*(1 - u)*u - 0.1*u"
    request = typed(equation, "0.1*exp(-x^2/25)", [0, 1200], 1825, ["u"])
    front = simulated(request)["summary"]["front"]
    assert abs(front["speed"] - 2 * 0.05**0.5) < front["speed_error"] < 0.05


def test_spreading_without_growth_is_not_warned_of_as_a_front():
    result = simulated(typed("lap(u)", "x < 1", [0, 10], 10))
    assert not result["warnings"]
    assert result["fields"]["u"][1, 0] == pytest.approx(erf(0.5), abs=1e-3)


@pytest.mark.parametrize(
    ("seed", "words"),
    [
        ("exp(-(x - 5)^2*20)", "under the mask, near x = 5"),
        ("abs(x - 5) < 0.5", "under the mask, near x = 5"),
        ("exp(-(x - 18)^2)", "outside the domain, near x = 18"),
        ("abs(x + 70) < 2", "outside the domain, near x = -70"),
        ("exp(-3*x)", None),
        ("x < 1", None),
    ],
)
def test_a_seed_that_misses_the_ground_is_named(seed, words):
    domain = {"x": [0, 10], "mask": "abs(x - 5) < 1"}
    result = simulated(typed("lap(u) + u*(1 - u)", seed, domain, 1, ["u"], tolerance=0.1))
    about_seeds = [text for text in result["warnings"] if "seed" in text]
    assert [words in text for text in about_seeds] == [True] * bool(words)


@pytest.mark.parametrize(("boundary", "is_said"), [("no-flux", True), ("periodic", False)])
def test_a_mixed_derivative_at_a_closed_wall_is_warned_of(boundary, is_said):
    domain = {"x": [0, 2 * np.pi], "y": [0, 2 * np.pi], "boundary": boundary}
    request = typed("lap(u) + dx(dy(u))", "cos(x)*cos(y)", domain, 0.2, tolerance=0.05)
    assert any("mixed" in text for text in simulated(request)["warnings"]) == is_said
