"""On problems with known answers the error is within the tolerance, and the estimate is honest."""

from math import factorial

import numpy as np
import pytest
from numpy import cos, exp, log, pi, sqrt
from scipy.special import erfc, j1, jnp_zeros

from tests.simulations import fixed, simulated, true_error, typed

NAGUMO = ("lap(u) + u*(1 - u)*(u - 0.25)", "1/(1 + exp(x/sqrt(2)))")
MODE = {"history": {"u": "exp(-t/2)*cos(x)"}}
WAVENUMBER = jnp_zeros(1, 1)[0]


def nagumo(t, x, y=0):
    return 1 / (1 + exp(x / sqrt(2) - t / 4))


def mode(t, x):
    return exp(-t / 2) * cos(x)


def with_memory(term):
    """`term` must act on exp(-t/2)*cos(x) as one half."""
    return typed(f"lap(u) + {term}", "cos(x)", [0, pi], 6, **MODE), mode


KNOWN = {
    "bistable front": (typed(*NAGUMO, [-40, 60], 40, ["u"]), nagumo),
    "plane front": (typed(*NAGUMO, {"x": [-30, 40], "y": [0, 5]}, 20, ["u"]), nagumo),
    "Ablowitz-Zeppetella": (
        typed("lap(u) + u*(1 - u)", "(1 + exp(x/sqrt(6)))^-2", [-60, 140], 30, ["u"]),
        lambda t, x: (1 + exp(x / sqrt(6) - 5 * t / 6)) ** -2,
    ),
    "real units": (
        typed(
            "1e4*lap(u) + 1e-7*u*(1e7 - u)", "1e7*(1 + exp(x/sqrt(6e4)))^-2", [-6e3, 1e4], 15, ["u"]
        ),
        lambda t, x: 1e7 * (1 + exp(x / sqrt(6e4) - 5 * t / 6)) ** -2,
    ),
    "tiny seed": (
        typed("u*(1 - u)", "1e-30", [0, 1], 80, ["u"], frames=101),
        lambda t, x: 1 / (1 + 1e30 * exp(-t)) + 0 * x,
    ),
    "trace beside a settled patch": (
        typed(
            "u*(1 - u)",
            "(x < 1) + 1e-20*(x > 1)",
            {"x": [0, 2], "mask": "abs(x - 1) < 0.5"},
            55,
            ["u"],
            frames=101,
        ),
        lambda t, x: np.where(x < 1, 1, 1 / (1 + 1e20 * exp(-t))),
    ),
    "spreading spot": (
        typed("lap(u)", "exp(-(x^2 + y^2)/4)", {"x": [0, 16], "y": [-16, 16]}, 2),
        lambda t, x, y: exp(-(x**2 + y**2) / (4 + 4 * t)) / (1 + t),
    ),
    "step": (
        typed("lap(u)", "step(1.234 - x)", [-20, 20], 4),
        lambda t, x: erfc((x - 1.234) / sqrt(4 * t + 1e-99)) / 2,
    ),
    "drift alone": (
        typed("-5*dx(u)", "exp(-x^2)", [-10, 30], 4),
        lambda t, x: exp(-((x - 5 * t) ** 2)),
    ),
    "strong drift": (
        typed("0.001*lap(u) - 20*dx(u)", "exp(-x^2)", [-10, 30], 1),
        lambda t, x: exp(-((x - 20 * t) ** 2) / (1 + 0.004 * t)) / sqrt(1 + 0.004 * t),
    ),
    "moving boundary value": (
        typed("lap(u)", "cos(x)", {"x": [0, 2], "boundary": fixed("exp(-t)*cos(x)")}, 1),
        lambda t, x: exp(-t) * cos(x),
    ),
    "varying diffusivity": (
        typed("diffuse(1 + x, u)", "log(1 + x)", {"x": [0, 3], "boundary": fixed("log(1 + x)")}, 5),
        lambda t, x: log(1 + x) + 0 * t,
    ),
    "jump in diffusivity": (
        typed(
            "diffuse(1 + 9*step(x - 1.1), u)",
            "min(x, 1.1 + (x - 1.1)/10)",
            {"x": [0, 3], "boundary": {"left": "fixed", "right": fixed(1.29)}},
            5,
        ),
        lambda t, x: np.minimum(x, 1.1 + (x - 1.1) / 10) + 0 * t,
    ),
    "coast": (
        typed("lap(u)", "1 + cos(pi*x/3.3)", {"x": [0, 10], "mask": "x > 3.3"}, 2),
        lambda t, x: 1 + exp(-((pi / 3.3) ** 2) * t) * cos(pi * x / 3.3),
    ),
    "short lockdown": (
        typed("-50*step(t - 1.3)*step(1.31 - t)*u", "1", [0, 1], 5),
        lambda t, x: exp(-50 * np.clip(t - 1.3, 0, 0.01)) + 0 * x,
    ),
    "stiff forcing": (
        typed("lap(u) - 1e5*(u - cos(t)*cos(x)) + (cos(t) - sin(t))*cos(x)", "cos(x)", [0, pi], 3),
        lambda t, x: cos(t) * cos(x),
    ),
    "delay": with_memory("0.5*exp(-0.5)*delay(u, 1)"),
    "delay within a step": with_memory("0.5*exp(-5e-5)*delay(u, 1e-4)"),
    "zero delay": with_memory("0.5*delay(u, 0)"),
    "window": with_memory("0.25*window(u, 2)/(exp(1) - 1)"),
    "brief window": with_memory("0.25*window(u, 1e-5)/(exp(5e-6) - 1)"),
    "Erlang delay": with_memory("0.5*(1 - 0.5/3)^3*delay(u, erlang(1, 3))"),
    "nested operators": with_memory(
        "-0.25*exp(0.5 - 0.25)/(exp(0.5) - 1)*lap(conv(delay(window(u, 1), 0.5), gaussian(1)))"
    ),
}


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("name", KNOWN)
def test_tolerance_and_estimate(name, tolerance):
    request, exact = KNOWN[name]
    result = simulated({**request, "tolerance": tolerance})
    error, summary = true_error(result, exact), result["summary"]
    assert error <= tolerance
    assert error <= 3 * summary["error_estimate"] + 1e-13
    assert summary["tolerance_met"]


@pytest.mark.parametrize("points", [40, 70, 150, 400])
def test_estimate_on_a_given_grid(points):
    result = simulated(
        typed(*NAGUMO, {"x": [-40, 60], "points": points}, 40, ["u"], tolerance=1e-5)
    )
    error, estimate = true_error(result, nagumo), result["summary"]["error_estimate"]
    warned = any("too coarse" in warning for warning in result["warnings"])
    assert len(result["x"]) == points
    assert error <= 1.5 * estimate
    assert warned == (error > 1e-5)
    assert not warned or estimate < 3 * error


@pytest.mark.parametrize("points", [30, 47, 64, 101])
def test_estimate_on_a_round_island(points):
    """The slowest mode of a disc, with its Bessel function as a power series."""
    weights = [
        (-1) ** n * (WAVENUMBER / 2) ** (2 * n + 1) / factorial(n) / factorial(n + 1)
        for n in range(9)
    ]
    series = " + ".join(f"({weight})*x*(x^2 + y^2)^{n}" for n, weight in enumerate(weights))
    domain = {"x": [-1.1, 1.1], "y": [-1.1, 1.1], "mask": "x^2 + y^2 > 1", "points": points}
    result = simulated(typed("lap(u)", series, domain, 0.3))

    def exact(t, x, y):
        r = np.hypot(x, y) + 1e-30
        return exp(-(WAVENUMBER**2) * t) * j1(WAVENUMBER * r) * x / r

    assert true_error(result, exact) <= result["summary"]["error_estimate"] < 1e-4


def test_a_sharp_edge():
    """Barenblatt's solution of the porous medium equation."""
    result = simulated(typed("diffuse(2*u, u)", "max(1 - x^2/12, 0)", [0, 10], 5, tolerance=1e-2))

    def exact(t, x):
        return np.maximum(1 - x**2 / 12 / (1 + t) ** (2 / 3), 0) / (1 + t) ** (1 / 3)

    assert true_error(result, exact) <= min(1e-2, 3 * result["summary"]["error_estimate"])
    assert result["fields"]["u"].min() == 0


def test_chaos_is_said_to_miss_the_tolerance():
    lorenz = {"a": "10*(b - a)", "b": "a*(28 - c) - b", "c": "a*b - 8/3*c"}
    result = simulated(typed(lorenz, {"a": 1, "b": 1, "c": 1}, [0, 1], 100))
    assert not result["summary"]["tolerance_met"]
    assert result["summary"]["error_estimate"] > 0.1
    assert "chaos" in result["warnings"][0]
    assert result["summary"]["minimum"]["a"] < -10


def test_a_size_limit_ends_refinement_with_what_was_reached():
    result = simulated(typed(*NAGUMO, [-40, 60], 40, ["u"], tolerance=1e-10), cells=600)
    assert "limit cells" in result["warnings"][0]
    assert 1e-10 < result["summary"]["error_estimate"] >= true_error(result, nagumo) / 3


@pytest.mark.parametrize(
    ("request_", "method"),
    [
        (typed(*NAGUMO, {"x": [-40, 60], "points": 4000}, 10, ["u"], tolerance=1e-6), "factored"),
        (typed(*NAGUMO, {"x": [-40, 60], "points": 20000}, 5, ["u"]), "chebyshev"),
        (
            typed(
                {"u": "lap(u) + v*(1 - u)*(u - 0.25)", "v": "1e6*(u - v)"},
                dict.fromkeys("uv", NAGUMO[1]),
                [-30, 30],
                1,
                ["u"],
            ),
            "rosenbrock",
        ),
    ],
    ids=["fine grid", "very fine grid", "rates far apart"],
)
def test_stiff_runs_take_long_steps(request_, method):
    result = simulated(request_)
    (trial,) = [trial for trial in result["summary"]["trials"] if trial["delivered"]]
    assert method in trial["methods"]
    assert true_error(result, nagumo) < request_.get("tolerance", 1e-4)
    # The far edge, where an absolute error would see nothing.
    edge = np.searchsorted(result["x"], 20)
    exact = nagumo(result["t"][-1], result["x"][edge])
    assert result["fields"]["u"][-1, edge] == pytest.approx(exact, rel=1e-3)
