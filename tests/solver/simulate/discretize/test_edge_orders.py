"""The measured order at coasts, jumps, barriers and corners, against exact solutions."""

import numpy as np
import pytest
from numpy import cos, exp, pi
from scipy.special import erf

from tests.rough_ground import cored_mode, disc_mode, layered_mode, sector_mode
from tests.simulations import single_run, typed


def errors(request, exact, counts, start=None):
    found = []
    for count in counts:
        points = (count,) * (1 + ("y" in request["domain"]))
        (x, y), values = single_run(request, points, 1e-9, start=start)
        found.append(np.nanmax(abs(values[0] - exact(request["t_end"], x, y))))
    return found


def order(request, exact, counts, start=None):
    """A slope through several grids, since the error varies with how the cells are cut."""
    return -np.polyfit(np.log(counts), np.log(errors(request, exact, counts, start)), 1)[0]


@pytest.mark.parametrize(
    "case",
    [disc_mode(2, 1, 1e-3), cored_mode(0.2, None, 1, 1e-3), cored_mode(1, 1.5, 2, 1e-3)],
    ids=["coast", "jump", "barrier"],
)
def test_curved_edges(case):
    assert order(case.request, case.exact["u"], (31, 44, 62, 88), case.start) > 3.8


@pytest.mark.parametrize("permeability", [None, 2])
def test_layers_on_a_line(permeability):
    case = layered_mode([0.3, 0.71], [1, 0.1, 0.5], permeability, 1e-6)
    assert order(case.request, case.exact["u"], (29, 41, 58, 82), case.start) > 4.8


def test_a_bay_is_met_although_the_slope_at_its_corner_is_infinite(monkeypatch):
    case = sector_mode(270, 1e-3)
    given = (case.request, case.exact["u"], (30, 45), case.start)
    assert max(errors(*given)) < 1e-4
    monkeypatch.setattr("solver.simulate.discretize.cut_cells.corners._LEAST_TURN", 9)
    assert min(errors(*given)) > 1e-3


ALONG, ACROSS = "(0.8*x + 0.6*y)", "(0.8*y - 0.6*x)"
SLANTED = {
    "x": [-1.3, 1.3],
    "y": [-1.2, 1.25],
    "mask": f"max(abs({ALONG}) - 1, abs({ACROSS}) - 0.7)",
}


@pytest.mark.parametrize(
    ("equation", "state", "expected"),
    [
        # Diffusion against a drift that ends at the coast.
        ("lap(u) - dx(1.6*u) - dy(1.2*u)", "exp(2*@)", 3.3),
        ("diffuse(2 + @, u) + pi^2*(2 + @)*cos(pi*@) + pi*sin(pi*@)", "cos(pi*@)", 3),
        ("diffuse(2 + u, u) + pi^2*((2 + u)*cos(pi*@) - sin(pi*@)^2)", "cos(pi*@)", 3),
        ("-0.01*(lap(lap(u)) - pi^4*cos(pi*@))", "cos(pi*@)", 2),
    ],
    ids=["drift", "varying", "nonlinear", "fourth derivative"],
)
def test_other_terms_on_a_slanted_island(equation, state, expected):
    def steady(t, x, y):
        along = 0.8 * x + 0.6 * y
        return exp(2 * along) if "exp" in state else cos(pi * along)

    request = typed(equation.replace("@", ALONG), state.replace("@", ALONG), SLANTED, 0.1)
    assert order(request, steady, (18, 26, 37, 52)) > expected


@pytest.mark.parametrize(
    ("equation", "permeability", "speed"),
    [
        ("lap(u)", "0.7", lambda t: t),
        ("0.5*dx(dx(u)) + 0.5*lap(u)", "0.7", lambda t: t),
        ("(1 + 2*t)*lap(u)", "0.7*(1 + 2*t)", lambda t: t + t * t),
    ],
    ids=["plain", "in two terms", "changing"],
)
def test_the_flux_across_a_barrier_is_its_permeability_times_the_jump(
    equation, permeability, speed
):
    case = layered_mode([0.43], [1, 1], 0.7, 1e-6)
    domain = {"x": [0, 1], "barriers": [{"along": "x - 0.43", "permeability": permeability}]}
    request = typed(equation, "0", domain, 0.02)

    def exact(t, x, y):
        return case.exact["u"](speed(t), x, y)

    assert errors(request, exact, (48,), case.start)[0] < 1e-6


def test_drift_alone_leaves_through_an_open_wall_at_a_high_order():
    domain = {"x": [0, 12], "boundary": {"left": "fixed", "right": "zero-gradient"}}
    request = typed("-dx(u)", "exp(-(x - 6)^2)", domain, 5.5)
    assert order(request, lambda t, x, y: exp(-((x - 6 - t) ** 2)), (80, 160)) > 4.5


def test_a_kernel_sums_over_a_jump_at_a_high_order():
    equations = {"u": "conv(v, gaussian(1))", "v": "0"}
    request = typed(equations, {"u": 0, "v": "x < 0.37"}, [-10, 10], 1)
    assert order(request, lambda t, x, y: (1 - erf((x - 0.37) / 2**0.5)) / 2, (60, 85, 120)) > 4
