"""Simulations with a model's own kernels, against exact and independent solutions."""

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.integrate import quad, solve_ivp
from scipy.special import j0, j1

from solver.errors import InputError, LimitError
from solver.model.operators import kernel_of
from solver.simulate.discretize.contact import contact_terms, geometric_ratio
from solver.simulate.discretize.own_rings import ring_matrix
from solver.simulate.grid import Axis
from solver.simulate.interpolation import mirrored
from tests.simulations import orders, simulated, true_error, typed
from tests.waves import resolved

approx = pytest.approx
ROOT2 = np.sqrt(2)


def run(formula, equation, initial, domain, t_end, **more):
    request = typed(equation, initial, domain, t_end, **more)
    request["model"]["kernels"] = {"k": formula}
    return simulated(request)


def kernel(formula, dimensions=1):
    model, _ = resolved({"equations": {"u": "conv(u, k)"}, "kernels": {"k": formula}})
    return kernel_of(model.equations[0]).at([], (1.0, 0.0)[:dimensions])


def factor_on_grid(formula, cells, dimensions):
    """Of exp(i*(x + y)), on a wrapped domain of side 2*pi."""
    axes = [Axis(0, 2 * np.pi, cells)] * dimensions
    return sum(
        np.prod([w @ np.exp(2j * np.pi * (np.arange(len(w)) - len(w) // 2) / cells) for w in term])
        for term in contact_terms(kernel(formula, dimensions), axes, 1e-10, False)
    )


ON_LINE = {
    "max(0, 1 - abs(z)/2)": np.sin(1) ** 2,
    "exp(-(z - 0.5)^2/2)": np.exp(-0.5 - 0.5j),
    "step(z)*exp(-z)/sqrt(z)": (1 + 1j) ** -0.5,
    "1/(1 + (z - 1)^2)": np.exp(-1 - 1j),
    "(abs(z) < 9)*exp(-abs(z))": (1 + np.exp(-9) * (np.sin(9) - np.cos(9))) / 2 / (1 - np.exp(-9)),
}


@pytest.mark.parametrize("formula", ON_LINE)
def test_a_wave_moves_and_fades_by_the_kernels_transform(formula):
    domain = {"x": [0, 4 * np.pi], "boundary": "periodic", "points": 200}
    result = run(formula, "conv(u, k) - u", "1 + cos(x)", domain, 2, tolerance=1e-7)
    rate = ON_LINE[formula] - 1
    assert true_error(result, lambda t, x: 1 + np.exp(rate * t + 1j * x).real) < 1e-7


@pytest.mark.parametrize("formula", list(ON_LINE)[:4])
def test_the_weights_on_a_line_are_of_eighth_order(formula):
    errors = [abs(factor_on_grid(formula, cells, 1) - ON_LINE[formula]) for cells in (12, 24)]
    assert errors[1] < 1e-7
    assert orders(errors)[0] > 7.3


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("abs(z) < 1", ROOT2 * j1(ROOT2)),
        ("1/(1 + z^2)^1.5", np.exp(-ROOT2)),
        pytest.param("exp(-(zx - 0.5)^2 - 2*zy^2)", np.exp(-0.375 - 0.5j), marks=pytest.mark.slow),
        pytest.param(
            "(zx - 1)^2 + zy^2 < 1", ROOT2 * j1(ROOT2) / np.exp(1j), marks=pytest.mark.slow
        ),
    ],
)
def test_the_weights_on_a_plane(formula, exact):
    assert factor_on_grid(formula, 32, 2) == approx(exact, abs=1e-7)


def test_on_a_plane_a_far_tail_keeps_its_relative_accuracy():
    """A front's edge multiplies it by exp(0.8*distance)."""
    axes = [Axis(0, 100, 100)] * 2
    terms = contact_terms(kernel("exp(-abs(z))", 2), axes, 1e-6, True)
    felt = sum(x @ np.exp(0.2 * (np.arange(len(x)) - len(x) // 2) * 3) * y.sum() for x, y in terms)
    assert felt == approx((1 - 0.6**2) ** -1.5, rel=1e-4)


def test_only_an_endless_even_tail_is_summed_by_recursion():
    def ratio(formula):
        return geometric_ratio(
            contact_terms(kernel(formula), [Axis(0, 100, 2000)], 1e-6, True)[0][0]
        )

    assert ratio("exp(-abs(z))") == approx(np.exp(-0.05))
    assert ratio("(abs(z) < 9)*exp(-abs(z))") == ratio("exp(-abs(z))*(1 + (z > 0))") == 0


def test_a_fat_tail_is_followed_as_its_front_accelerates():
    """The cosine transform is exact for a mirrored line, and this tail outweighs its round-off."""
    result = run(
        "1/(1 + z^2)^2", "2*conv(u, k)*(1 - u) - u", "0.1*exp(-x^2)", [0, 200], 14, infected=["u"]
    )
    x = result["x"]
    k = np.pi * np.arange(len(x)) / 200

    def rate(t, u):
        return 2 * idct(dct(u) * (1 + k) * np.exp(-k)) * (1 - u) - u

    exact = solve_ivp(rate, (0, 14), 0.1 * np.exp(-x * x), rtol=1e-9, atol=1e-16).y[:, -1]
    assert result["fields"]["u"][-1] == approx(exact, rel=2e-4)
    front = result["summary"]["front"]
    assert (front["accelerates"], front["c_min"]) == (True, None)
    assert front["speed_error"] > front["speed"] / 2
    assert "accelerates" in result["warnings"][0]
    assert not any("not settled" in warning for warning in result["warnings"])


def test_wind_drives_a_front_at_the_linear_speed_and_leaves_zeros_alone():
    result = run(
        "abs(z - 0.5) < 1",
        "2*conv(u, k)*(1 - u) - u",
        "0.1*exp(-x^2)",
        [-40, 160],
        50,
        infected=["u"],
    )
    front = result["summary"]["front"]
    assert front["direction"] == "right"
    assert front["speed"] == approx(front["c_min"], rel=2e-3)
    assert result["fields"]["u"][1, -1] < 1e-100
    assert any("lopsided" in warning for warning in result["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "transform"),
    [("1/(1 + z^2)^1.5", lambda k: np.exp(-k)), ("exp(-abs(z))", lambda k: (1 + k * k) ** -1.5)],
)
def test_a_long_tail_on_a_disc_against_the_hankel_transform(formula, transform):
    axis = mirrored(Axis(0, 60, 200))
    found = ring_matrix(kernel(formula, 2), axis) @ np.exp(-(axis.centres**2) / 4)
    for cell in (0, 12, 50):
        radius = axis.centres[cell]
        exact = quad(
            lambda k, r: 2 * k * np.exp(-k * k) * transform(k) * j0(k * r),
            0,
            7,
            (radius,),
            epsabs=1e-13,
        )
        assert found[cell] == approx(exact[0], rel=1e-6)


def test_what_a_domain_cannot_take_is_refused():
    with pytest.raises(InputError, match="radial domain needs"):
        run("exp(-zx^2 - zy^2)", "conv(u, k)", "1", {"x": [0, 9], "geometry": "radial"}, 1)
    with pytest.raises(InputError, match="differs between z and -z"):
        run("exp(-(z - 1)^2)", "conv(u, k)", "1", {"x": [0, 9], "y": [0, 9]}, 1)
    with pytest.raises(LimitError, match="setup_bytes"):
        run("1/(1 + z^2)", "conv(u, k)", "1", {"x": [0, 9], "points": 1_000_000}, 1)


def test_between_masked_ground_a_fat_tail_acts_as_between_walls():
    """The stretch is no whole part of the domain, for which the tail's fading is made."""
    walled, masked = (
        run("1/(1 + z^2)", "conv(u, k) - u", "1 + cos(pi*x/7)", domain, 2)["fields"]["u"][-1, :70]
        for domain in ({"x": [0, 7], "points": 70}, {"x": [0, 20], "points": 200, "mask": "x > 7"})
    )
    assert masked == approx(walled, abs=1e-6)
