"""Well-mixed and radial runs, releases at a point, and walls that read variables."""

import math
import random

import numpy as np
import pytest
from scipy.special import j0, jn_zeros, jnp_zeros

from solver.errors import InputError
from tests.simulations import SIR, fixed, orders, posed, simulated, single_run, true_error, typed


def disc(radius, **more):
    return {"x": [0, radius], "geometry": "radial", **more}


def test_with_no_domain_totals_are_the_values():
    result = simulated(typed("-(1 < t < 3)*0.5*u + ifelse(t > 4, 1, 0)", 1, None, 5))
    assert result["totals"]["u"][-1] == pytest.approx(1 + math.exp(-1), rel=1e-9)
    assert result["fields"]["u"][:, 0] == pytest.approx(result["totals"]["u"], rel=1e-15)
    assert result["domain"]["geometry"] == "well-mixed"


def test_a_catalogue_model_can_be_well_mixed():
    release = [{"variable": "I", "count": 0.01}]
    result = simulated({"model": "sir", "domain": "Well mixed", "introduce": release, "t_end": 80})
    left, values = result["totals"]["S"][-1], result["parameters"]
    assert math.log(left) == pytest.approx(values["beta"] / values["gamma"] * (left - 1.01), 1e-5)


def test_a_start_time_shifts_all_that_is_in_time():
    def request(start):
        since = f"(t - {start})"
        return {
            "model": {**SIR, "equations": {**SIR["equations"], "S": "-beta*S*delay(I, 1)"}},
            "parameters": {"beta": f"2 + sin({since})*({since} < 5)"},
            "domain": {"x": [0, 50]},
            "initial": {"I": "0.01*exp(-x^2)"},
            "history": {"I": f"0.01*exp({since} - x^2)"},
            "events": [{"at": start + 3, "set": {"S": "0.9*S"}}],
            "t_start": start,
            "t_end": start + 12,
        }

    plain = simulated(request(0))
    for start in (1987.5, -40):
        moved = simulated(request(start))
        np.testing.assert_allclose(moved["totals"]["I"], plain["totals"]["I"], rtol=1e-6)
        np.testing.assert_allclose(moved["t"] - start, plain["t"], atol=1e-9)
        np.testing.assert_allclose(moved["arrival_time"] - start, plain["arrival_time"], atol=1e-5)
        assert moved["summary"]["front"]["t"][-1] == start + plain["summary"]["front"]["t"][-1]
        assert moved["events"][0]["t"] == start + 3


@pytest.mark.parametrize(
    ("wall", "root"), [("no-flux", jnp_zeros(0, 2)[1]), ("fixed", jn_zeros(0, 3)[2])]
)
def test_the_order_on_a_disc(wall, root):
    errors = []
    for cells in (16, 32, 64):
        request = typed("lap(u)", "x", disc(root, boundary=wall), 0.5)
        (x, _), found = single_run(request, (cells,), start=lambda x, _: j0(x))
        errors.append(abs(found[0] - math.exp(-0.5) * j0(x)).max())
    assert orders(errors).min() > 5


def test_an_outbreak_on_a_disc():
    request = {"model": SIR, "domain": disc(30), "initial": {"I": "0.05*exp(-x^2)"}, "t_end": 9}
    result = simulated({**request, "probes": [{"x": 3}, {"x": 12}, {"x": 16}]})
    found = [probe["values"]["I"][-1] for probe in result["probes"]]
    assert found == pytest.approx([0.134397400, 0.378951299, 0.236182083], abs=4e-5)
    assert result["totals"]["I"][0] == pytest.approx(0.05 * math.pi, rel=1e-4)


MOVES = [
    "0.7*lap(I)",
    "diffuse(0.5 + 0.5*exp(-r2/9), I)",
    "diffuse(0.4 + 0.5*(r2 < 7), I)",
    "diffuse(0.5 + S/2, I)",
    "lap(I) - 0.05*lap(lap(I))",
    "conv(I, gaussian(0.9)) - I + 0.1*lap(I)",
]
CONTACTS = ["conv(I, tophat(0.6))", "delay(I, 0.4)", "I", "I/(1 + integral(I)/q)"]


@pytest.mark.parametrize("seed", range(len(MOVES)))
def test_a_radial_run_agrees_with_the_same_run_on_a_plane(seed):
    draw = random.Random(seed)
    incidence = f"{draw.uniform(1, 2)}*S*{CONTACTS[seed % len(CONTACTS)]}"
    equations = {"S": f"-{incidence}", "I": f"{MOVES[seed]} + {incidence} - I/2"}
    radius, angle = draw.uniform(0.5, 4), draw.uniform(0, math.pi / 2)

    def run(domain, probe, quarters):
        """The plane is one quarter of the disc, so its integral is too."""
        more = {"definitions": {"r2": "x^2 + y^2", "q": 5 * quarters}, "probes": [probe]}
        initial = {"S": 1, "I": "0.2*exp(-r2/2)"}
        result = simulated(typed(equations, initial, domain, 1.5, ["I"], **more, tolerance=1e-3))
        return result["probes"][0]["values"]["I"], np.divide(result["totals"]["I"], quarters)

    place = {"x": radius * math.cos(angle), "y": radius * math.sin(angle)}
    radial, planar = run(disc(14), {"x": radius}, 4), run({"x": [0, 14], "y": [0, 14]}, place, 1)
    np.testing.assert_allclose(radial[0], planar[0], atol=3e-4)
    np.testing.assert_allclose(radial[1], planar[1], rtol=1e-3)


@pytest.mark.parametrize(
    ("domain", "place", "dimensions"),
    [
        ({"x": [0, 40]}, (20.3,), 1),
        ({"x": [-9, 9], "y": [-9, 9]}, (0.3, -0.45), 2),
        (disc(12), (0,), 2),
    ],
    ids=["line", "plane", "disc"],
)
def test_a_release_spreads_as_the_heat_kernel(domain, place, dimensions):
    release = {"variable": "u", "count": 5, **dict(zip("xy", place, strict=False))}
    result = simulated(typed("lap(u)", {}, domain, 2, introduce=[release], tolerance=1e-3))

    def exact(t, *places):
        squares = sum((one - at) ** 2 for one, at in zip(places, place, strict=True))
        spread = 4 * np.maximum(t, 1e-9)
        return 5 * (t > 0) * np.exp(-squares / spread) / (math.pi * spread) ** (dimensions / 2)

    assert true_error(result, exact) < 1e-3
    assert result["totals"]["u"] == pytest.approx([5] * 11, rel=1e-7)


def test_a_release_stays_on_its_side_of_a_fence_and_out_of_the_past():
    domain = {"x": [0, 10], "barriers": [{"along": "x - 5.03", "permeability": 0}]}
    more = {"introduce": [{"variable": "u", "count": 2, "x": 5}], "tolerance": 1e-2}
    result = simulated(
        typed({"u": "lap(u)", "v": "lap(v) + delay(u, 1)"}, {"v": 0}, domain, 3, **more)
    )
    assert not result["fields"]["u"][:, result["x"] > 5.03].any()
    assert result["totals"]["u"] == pytest.approx([2] * 11)
    assert result["totals"]["v"][-1] == pytest.approx(2 * (3 - 1), rel=1e-4)


def test_a_release_of_what_does_not_diffuse_is_spread_and_says_so():
    release = [{"variable": "u", "count": 3, "x": 4}]
    result = simulated(typed("-u", {}, [0, 10], 1, introduce=release))
    assert "standard deviation of 0.02" in result["warnings"][0]
    assert result["summary"]["tolerance_met"]
    assert result["totals"]["u"][-1] == pytest.approx(3 / math.e, rel=1e-5)


def test_the_cusp_that_a_release_leaves_is_declared():
    release = [{"variable": "I", "count": 1}]
    result = simulated({"model": SIR, "domain": disc(20), "introduce": release, "t_end": 3})
    assert result["summary"]["tolerance_met"]
    assert "leaves out the fields of S within 0.49" in result["warnings"][0]


@pytest.mark.parametrize(
    "wall",
    [fixed("v^2"), {"type": "robin", "a": 0, "b": 1, "value": "-sqrt(u)*v"}],
    ids=["another", "its own"],
)
def test_variables_are_read_at_the_wall_to_high_order(wall):
    """u = exp(x + t) and v = sqrt(u) meet both conditions on the left."""
    boundary = {"u": {"left": wall, "right": fixed("exp(x + t)")}}
    initial = {"u": "exp(x)", "v": "exp(x/2)"}
    request = typed({"u": "lap(u)", "v": "v/2"}, initial, {"x": [0, 4], "boundary": boundary}, 1)
    errors = []
    for cells in (16, 32):
        (x, _), found = single_run(request, (cells,))
        errors.append(abs(found[0] - np.exp(x + 1)).max())
    assert orders(errors).min() > 5.3


def test_a_wall_fed_by_another_variable_on_a_plane():
    boundary = {"u": {"bottom": {"type": "robin", "a": 0, "b": 1, "value": "v"}}}
    domain = {"x": [0, 2], "y": [0, 5], "boundary": boundary}
    initial = {"u": "exp(-y)*(1 + cos(pi*x)/2)", "v": "1 + y + cos(pi*x)/2"}
    result = simulated(typed({"u": "lap(u)", "v": "-v"}, initial, domain, 3, tolerance=1e-3))
    assert result["totals"]["u"][-1] == pytest.approx(2 * 1.9434749846330506, rel=1e-3)


def test_births_at_a_wall_from_an_integral_over_ages():
    """McKendrick's equation, whose stable age distribution grows as exp(t)."""
    domain = {"x": [0, 12], "boundary": {"left": fixed("integral(4*x*u)")}}
    result = simulated(typed("-dx(u) - u", "exp(-2*x)", domain, 2, tolerance=1e-3))
    assert true_error(result, lambda t, x: np.exp(t - 2 * x)) < 1e-3


def release(**place):
    return {"introduce": [{"variable": "I", "count": 1, **place}]}


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"initial": {"I": "exp(-x^2)"}}, "domain", "x stands in initial.I"),
        ({"parameters": {"beta": [1, 2]}}, "domain", "varies with place"),
        ({"probes": [{"x": 1}]}, "probes", "totals are the values"),
        (release(x=1), "introduce.0.x", "the domain has none"),
        ({"domain": {"x": [0, 5]}, **release()}, "introduce.0.x", "needs its x"),
        ({"domain": {"x": [0, 5]}, **release(x=6)}, "introduce.0.x", "outside"),
        ({"domain": {"x": [0, 5], "mask": "x > 3"}, **release(x=4)}, "introduce.0", "masked"),
        ({"domain": disc(5, y=[0, 1])}, "domain.y", "no y"),
        ({"domain": {**disc(5), "x": [-1, 1]}}, "domain.x", "radius"),
        ({"domain": disc(5, boundary="periodic")}, "domain.boundary", "no periodic"),
        ({"domain": disc(5, boundary={"left": "fixed"})}, "domain.boundary.left", "centre"),
        ({"domain": disc(5, boundary=fixed("dx(S)"))}, "domain.boundary.value", "no derivative"),
        ({"domain": disc(5, boundary={"I": fixed("I/2")})}, "domain.boundary", "robin"),
    ],
)
def test_refusals_name_the_field_and_the_cause(change, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        posed({"model": SIR, "initial": {"I": 0.01}, "t_end": 1, **change})
    assert refusal.value.field == field


@pytest.mark.parametrize("axis", "xy")
def test_diffusion_along_one_axis_of_a_plane_beside_an_edge(axis):
    other = "xy".replace(axis, "")
    start = f"({other} < 2.1)*cos({axis})"
    domain = {axis: [0, math.pi], other: [0, 6]}
    result = simulated(typed(f"u_{axis * 2}*({other} < 4.3)", start, domain, 1))

    def exact(t, x, y):
        along, across = (x, y) if axis == "x" else (y, x)
        return (across < 2.1) * np.cos(along) * np.exp(-t)

    assert true_error(result, exact) < 1e-4
