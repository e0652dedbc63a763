"""Landscapes without seasons, against closed forms and independent values."""

from math import acosh, cosh, exp, expm1, pi, sinh, sqrt, tan

import numpy as np
import pytest
from scipy.special import jn_zeros

from tests.invasions import (
    SIR,
    agrees,
    asked,
    deadly,
    invaded,
    least_speed,
    model,
    root,
    with_infection,
)

EDGE_LOSS = pi**2 / 25
"""What deadly edges five apart take from the growth rate, when D is 1."""
DRIFTING = with_infection("D*lap(I) - v*dx(I) + beta*S*I - gamma*I", v=1)


def test_a_patch_with_deadly_edges():
    found = invaded(asked(domain=deadly(5)))
    agrees(found, growth_rate=1 - EDGE_LOSS, r0=2 / (1 + EDGE_LOSS), c_min=2)
    shape = np.sin(pi * found["x"] / 5)
    assert found["fields"]["I"][0] == pytest.approx(shape / shape.max())
    assert found["peak"] == {"variable": "I", "x": pytest.approx(2.5), "y": None, "t": None}
    assert found["totals"]["I"] == pytest.approx([10 / pi / shape.max()], rel=1e-4)


def test_a_hot_spot():
    found = invaded(asked(domain=[0, 20], beta="0.5 + 2.0*exp(-(x - 7)^2)"))
    agrees(found, growth_rate=0.4547836015102506, r0=1.3484303045233026)
    assert abs(found["peak"]["x"] - 7) < found["errors"]["peak"]["x"] < 0.05
    assert found["c_min"] is None
    assert "does not repeat" in found["reason"]


def test_a_plane_whose_landscape_slopes_at_the_walls():
    found = invaded(asked(domain={"x": [0, 10], "y": [0, 12]}, beta="2 + cos(x) + 0.5*sin(y/2)"))
    agrees(found, growth_rate=1.6841003412747733)


@pytest.mark.parametrize("seed", range(3))
def test_a_patch_of_any_width_and_place(seed):
    """Ludwig, Aronson and Weinberger's patch: k*tan(k*width/2) is the decay rate outside it."""
    width, middle = np.random.default_rng(seed).uniform([1, -2], [3, 2]).tolist()
    found = invaded(asked(domain=[-25, 25], beta=f"2*(abs(x - {middle}) < {width}/2)"))
    k = root(lambda k: k * tan(k * width / 2) - sqrt(2 - k * k), 0, min(1.414, 3.14 / width))
    agrees(
        found,
        growth_rate=1 - k * k,
        r0=2 / (1 + root(lambda q: q * tan(q * width / 2) - 1, 0, 3.14 / width) ** 2),
    )


def test_good_and_bad_strips():
    """The speed is from Shigesada, Kawasaki and Teramoto's relation."""
    strips = {"beta": "0.5 + 1.5*(x < 1)", "D": "0.5 + 0.5*(x < 1)"}
    found = invaded(asked(domain={"x": [0, 2], "boundary": "periodic"}, **strips))
    agrees(found, c_min=0.8849801585207869, c_left=0.8849801585207869)


def test_fences_at_equal_distances():
    """Between fences an edge is exp(+-q*x), and its decay over one tile follows from the jump."""
    fence = {"along": "x - 1.3", "permeability": 0.3}
    found = invaded(asked(domain={"x": [0, 4], "boundary": "periodic", "barriers": [fence]}))
    speed = least_speed(lambda q: q * (1 + q * q) * 4 / acosh(cosh(4 * q) + q / 0.6 * sinh(4 * q)))
    agrees(found, growth_rate=1, c_min=speed)


@pytest.mark.parametrize(
    "obstacle", [{"mask": "1 - abs(x - 2)"}, {"barriers": [{"along": "x - 1", "permeability": 0}]}]
)
def test_no_front_passes_closed_ground(obstacle):
    found = invaded(asked(domain={"x": [0, 4], "boundary": "periodic", **obstacle}))
    agrees(found, growth_rate=1)
    assert found["c_min"] is None
    assert "bars the way" in found["reason"]


def test_a_channel_with_deadly_banks():
    found = invaded(asked(domain={"x": [0, 20], "y": [0, 5], "boundary": {"y": "fixed"}}))
    agrees(found, c_min=2 * sqrt(1 - EDGE_LOSS))


def test_a_speed_along_an_angle():
    """The faint stripes make it a landscape."""
    plane = {"x": [0, 2], "y": [0, 3], "boundary": "periodic"}
    found = invaded(asked(DRIFTING, plane, angle=60, beta="2 + 1e-9*cos(pi*x)"))
    agrees(found, c_right=2.5, c_left=1.5)


def test_the_best_of_two_islands_wins():
    mask = "min((x - 5)^2 + (y - 5)^2 - 16, (x - 15)^2 + (y - 5)^2 - 9)"
    domain = {"x": [0, 20], "y": [0, 10], "mask": mask, "points": [40, 20]}
    found = invaded(asked(domain=domain, beta="1.5 + 0.2*(x > 10.5)"))
    agrees(found, growth_rate=0.7, r0=1.7)
    assert np.nanmax(found["fields"]["I"][0][:, found["x"] < 10]) < 1e-4
    assert (found["peak"]["x"], found["peak"]["y"]) == pytest.approx((15, 5), abs=0.3)


def test_places_that_are_equally_good():
    agrees(invaded(asked(domain=[0, 4], D="abs(x - 2) > 0.5")), growth_rate=1, r0=2)


def test_a_disc():
    found = invaded(asked(domain=deadly(5, geometry="radial")))
    agrees(found, growth_rate=1 - (jn_zeros(0, 1)[0] / 5) ** 2, c_min=2)


@pytest.mark.parametrize(("v", "length"), [(1, 10), (2.2, 50)])
def test_a_stream_whose_eigenfunction_spans_many_orders(v, length):
    loss = v * v / 4 + pi**2 / length**2
    found = invaded(asked(DRIFTING, deadly(length), v=v))
    agrees(found, growth_rate=1 - loss, r0=2 / (1 + loss))


@pytest.mark.parametrize("beta", [3, 0.5])
@pytest.mark.parametrize(
    ("use", "factor"),
    [
        ("delay(I, 2)", lambda s: exp(-2 * s)),
        ("delay(I, erlang(2, 2.5))", lambda s: (1 + 0.8 * s) ** -2.5),
        ("window(I, 2)/2", lambda s: -expm1(-2 * s) / (2 * s)),
    ],
)
def test_delays(use, factor, beta):
    found = invaded(asked(with_infection(f"lap(I) + beta*S*{use} - I"), deadly(5), beta=beta))
    rate = root(lambda s: beta * factor(s) - 1 - EDGE_LOSS - s, -1.2, 5)
    agrees(found, growth_rate=rate, r0=beta / (1 + EDGE_LOSS))


def test_a_lognormal_tail_leaves_the_decline_in_doubt():
    found = invaded(asked(with_infection("beta*S*delay(I, lognormal(2, 2)) - I"), beta=0.1))
    assert found["r0"] == pytest.approx(0.1)
    assert found["growth_rate"] < 0
    assert not found["tolerance_met"]
    assert "no one rate" in found["warnings"][0]


@pytest.mark.parametrize(
    ("kernel", "factor"),
    [
        ("exponential(1)", lambda z: 1 / (1 - z * z / 2)),
        ("downwind", lambda z: exp(z * z / 2 + z / 4)),
    ],
)
def test_a_kernel_on_periodic_ground(kernel, factor):
    contact = with_infection(f"beta*S*conv(I, {kernel}) - I")
    contact["kernels"] = {"downwind": "exp(-(z - 0.25)^2/2)"}
    loop = {"x": [0, 3], "boundary": "periodic"}
    found = invaded(asked(contact, loop, beta="2 + 1e-9*cos(2*pi*x/3)"))
    right, left = (least_speed(lambda z, s=sign: 2 * factor(s * z) - 1, 1.41) for sign in (1, -1))
    agrees(found, c_right=right, c_left=left)


def test_a_landscape_inside_a_kernel_stays_inside():
    """Operators AB and BA have one spectrum. With no movement, R0 is then 1 + the growth rate."""
    inside, outside = (
        invaded(asked(with_infection(f"S*{term} - I"), [0, 20], beta="3*exp(-(x - 9)^2)"))
        for term in ("conv(beta*I, gaussian(1))", "beta*conv(I, gaussian(1))")
    )
    agrees(inside, growth_rate=outside["growth_rate"], r0=1 + outside["growth_rate"])


def test_real_units_and_a_class_that_does_not_move():
    rates = {"E": "beta*S*I - 0.2*E", "I": "D*lap(I) + 0.2*E - gamma*I"}
    people = model("EI", {"S": "N"}, {"N": 1e7}, **rates)
    found = invaded(asked(people, deadly(5e4), beta=3e-8, gamma=0.1, D=1e6))
    loss = 0.1 + pi**2 / 2500
    agrees(found, r0=0.3 / loss, growth_rate=root(lambda s: (s + 0.2) * (s + loss) - 0.06, 0, 1))


def test_hosts_who_diffuse_are_settled_first():
    """They settle to 1 + cos(x)/4."""
    births = with_infection(SIR["equations"]["I"], b=1)
    births["equations"]["S"] = "lap(S) + b - S - beta*S*I"
    found = invaded(asked(births, [0, pi], b="1 + cos(x)/2"))
    given = invaded(asked(domain=[0, pi], tolerance=1e-9, beta="2 + cos(x)/2"))
    agrees(found, growth_rate=given["growth_rate"], r0=given["r0"])
    assert found["fields"]["S"][0] == pytest.approx(1 + np.cos(found["x"]) / 4, abs=1e-6)
    assert "do not stay at disease_free" in found["warnings"][0]


def test_empty_ground_is_hostile():
    shares = model("I", {"S": "N"}, {"N": 1}, I="lap(I) + beta*S*I/(S + I) - I")
    agrees(invaded(asked(shares, [-20, 20], N="5*(abs(x) < pi/4)")), growth_rate=0, r0=1)


def test_infection_that_ends_only_at_the_edges_has_an_r0():
    agrees(invaded(asked("fisher-kpp", deadly(30))), r0=900 / pi**2)


def test_mixing_through_an_integral():
    mixing = with_infection("lap(I) + beta*S*integral(I) - I")
    agrees(invaded(asked(mixing, [0, 3], beta="x")), growth_rate=3.5, r0=4.5)


def test_a_wall_that_reads_the_variables():
    leaking, plain = (
        invaded(asked(domain={"x": [0, 5], "boundary": {"I": {"type": "robin", "b": 1, **wall}}}))
        for wall in ({"a": 0, "value": "-S*I"}, {"a": 1})
    )
    agrees(leaking, growth_rate=plain["growth_rate"])


def test_without_movement_the_best_place_decides():
    found = invaded(asked(domain=[0, 10], tolerance=1e-4, D=0, beta="2*exp(-(x - 3.3)^2)"))
    agrees(found, growth_rate=1, r0=2)
    assert "does not move" in found["warnings"][0]


def test_a_fixed_grid_that_is_too_coarse_says_so():
    found = invaded(asked(domain={"x": [0, 20], "points": 24}, beta="0.5 + 2.0*exp(-(x - 7)^2)"))
    assert (found["domain"]["points"], found["tolerance_met"]) == ([24], False)
    assert abs(found["growth_rate"] - 0.4547836015) < found["errors"]["growth_rate"]
    assert "too coarse" in found["warnings"][0]
