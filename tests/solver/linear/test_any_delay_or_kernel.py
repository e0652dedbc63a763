"""Linear theory with gamma and lognormal delays, and with a model's own kernels."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.stats import lognorm

from solver.errors import InputError
from solver.model.operators.lognormal import Lognormal
from tests.analyses import approx, ask, draws, roots_of, typed

AT_ZERO = {"state": {"u": 0}}


def outbreak(gain, kernel=None, **parameters):
    equations = {"S": "-beta*S*I", "I": f"{gain} - gamma*I"}
    model = typed(equations, "I", {"S": 1}, beta=2, gamma=0.5, **parameters)
    return model | {"kernels": {"k": kernel} if kernel else {}}


def by_contact(kernel, **parameters):
    return outbreak("beta*S*conv(I, k)", kernel, **parameters)


def lognormal_transform(rate, sd):
    """For a mean of 1, by plain quadrature."""
    variance = math.log1p(sd * sd)
    density = lognorm(math.sqrt(variance), scale=math.exp(-variance / 2)).pdf
    lags = np.exp(np.linspace(-9, 9, 40_001) * math.sqrt(variance) - variance / 2)
    masses = density(lags) * lags
    return masses @ np.exp(-rate * lags) / masses.sum()


@pytest.mark.parametrize(
    ("delay", "c_min"),
    [("erlang(tau, 2.5)", 1.2304339973937137), ("lognormal(tau, tau/2)", 1.1924481392022035)],
)
def test_the_speed_with_a_delay_of_any_shape(delay, c_min):
    model = outbreak(f"lap(I) + beta*S*delay(I, {delay})", tau=1)
    assert ask("wave-speed", model).c_min == approx(c_min, rel=1e-12)


@pytest.mark.parametrize("sd", [1e-4, 0.2, 0.5])
def test_the_transform_of_a_lognormal(sd):
    rates = np.array([1e-3, 3, 2j, 0.1 - 9j])
    exact = [lognormal_transform(rate, sd) for rate in rates]
    assert Lognormal(1.0, sd).factor(rates) == approx(exact, rel=1e-10)


@pytest.mark.parametrize("sd", [0.3, 1, 10])
def test_its_continuation_is_analytic_and_within_its_bound(sd):
    delay, ring = Lognormal(1.0, sd), 0.9 * np.exp(2j * np.pi * np.arange(256) / 256)
    for centre in (-0.5 + 1j, -4 - 1j):
        assert delay.factor(centre + ring).mean() == approx(delay.factor(centre), rel=1e-10)
        rates = centre + ring
        assert (abs(delay.factor(rates)) <= delay.bound(rates.real, abs(rates.imag))).all()


def test_a_lognormal_of_absurd_spread_is_refused():
    with pytest.raises(InputError, match="check their units"):
        ask("wave-speed", outbreak("lap(I) + beta*S*delay(I, lognormal(1, 1e200))"))


def test_a_lognormal_without_spread_is_a_fixed_delay():
    fixed, sharp = (
        ask("wave-speed", outbreak(f"lap(I) + beta*S*delay(I, {delay})", tau=1, sd=0))
        for delay in ("tau", "lognormal(tau, sd)")
    )
    assert (sharp.c_min, sharp.sensitivity) == (fixed.c_min, fixed.sensitivity)


@pytest.mark.parametrize(
    "model",
    [
        outbreak("lap(I) + beta*S*delay(I, erlang(a, b))", a=1.3, b=0.4),
        outbreak("lap(I) + beta*S*delay(I, lognormal(a, b))", a=1.3, b=2),
        by_contact("abs(z - b) < a", a=1.3, b=0),
        by_contact("exp(-abs(z)/a)/(1 + z^2)^b", a=0.5, b=2),  # Slowest at the end of its strip.
    ],
)
def test_sensitivities_are_the_slopes_of_the_speed(model):
    found = ask("wave-speed", model).sensitivity
    for name in "ab":
        value = model["parameters"][name]
        more, less = (ask("wave-speed", model, {name: value + h}).c_min for h in (1e-4, -1e-4))
        assert found[name] == approx((more - less) / 2e-4, rel=1e-6)


@draws(8)
def test_the_roots_of_half_a_stage_are_those_of_a_polynomial(draw):
    """With w^2 = 1 + rate/n and n = m/2, they are the roots in w that have Re w > 0."""
    halves, loss = int(draw.random.choice([1, 3, 5, 9])), draw(0.1, 5)
    gain, shape = draw(0.01, 10) * draw.random.choice([-1, 1]), halves / 2
    w = np.roots([shape, 0, loss - shape, *[0] * (halves - 1), -gain])
    exact = shape * (w[w.real > 0] ** 2 - 1)
    model = typed({"u": f"{gain}*delay(u, erlang(1, {shape})) - {loss}*u"})
    found = ask("roots", model, count=20, **AT_ZERO)
    assert found.complete
    assert np.sort(roots_of(found).round(8)) == approx(np.sort(exact.round(8)), abs=2e-8)
    assert bool(found.warnings) == (not len(exact) or exact.real.min() < -shape)


def test_a_gamma_delays_branch_point_bounds_the_decay():
    model = typed({"u": "lap(u) - 4*delay(u, erlang(1, 0.3)) - u"})
    found = ask("dispersion", model, **AT_ZERO)
    assert found.instability == "none"
    assert found.curve.growth_rate == approx([-0.3] * len(found.curve.growth_rate))
    assert "fades at the rate -0.3" in found.warnings[0]


def test_a_real_root_is_followed_through_a_lognormals_cut():
    """The lags beyond 12 means, which make the integral diverge, hold 1e-8 of the mass."""
    density = lognorm(math.sqrt(math.log(1.25)), scale=1.25**-0.5).pdf
    lags = np.linspace(0, 12, 4001)
    rate = brentq(
        lambda r: r + 1 - 0.2 * np.trapezoid(density(lags) * np.exp(-r * lags), lags), -1, 0
    )
    model = typed({"u": "0.2*delay(u, lognormal(1, 0.5)) - u"})
    found = ask("roots", model, count=1, **AT_ZERO)
    assert roots_of(found) == approx([rate], rel=1e-4)
    assert "more slowly than any exponential" in found.warnings[0]


@pytest.mark.slow
def test_the_hopf_threshold_and_point_of_a_lognormal():
    def miss(gain, frequency, loss):
        value = 1j * frequency + loss + gain * lognormal_transform(1j * frequency, 0.5)
        return value.real, value.imag

    model = typed({"u": "lap(u) + r*u*(1 - delay(u, lognormal(1, 0.5)))"}, "u", r=4)
    gain, _ = fsolve(lambda p: miss(*p, 0), [2, 1.6], xtol=1e-12)
    found = ask("thresholds", model, parameter="r", range=[1, 4]).hopf
    assert [one.value for one in found] == approx([gain], rel=1e-8)
    frequency, loss = fsolve(lambda p: miss(4, *p), [2, 1], xtol=1e-12)
    (point,) = ask("hopf", model).points
    assert (point.frequency, point.wavenumber) == approx((frequency, math.sqrt(loss)), rel=1e-8)
    stable = [ask("equilibria", model, {"r": gain * s}).endemic[0].stable for s in (0.99, 1.01)]
    assert stable == [True, False]


def test_against_a_strong_drift_a_lognormal_holds_the_edge():
    found = ask("wave-speed", outbreak("lap(I) - 3*dx(I) + beta*S*delay(I, lognormal(1, 0.5))"))
    assert found.c_left == 0
    assert any("stands still" in warning for warning in found.warnings)


def test_wind_makes_the_two_speeds_differ():
    found = ask("wave-speed", by_contact("exp(-(z - 0.5)^2/2)"))
    assert (found.c_right, found.c_left) == approx((4.464772311408592, 1.4607415933714603), 1e-12)


@pytest.mark.parametrize(
    ("built_in", "dimensions", "formula"),
    [
        ("gaussian", 1, "exp(-z^2/(2*ell^2))"),
        ("exponential", 1, "exp(-sqrt(2)*abs(z)/ell)"),
        ("tophat", 1, "abs(z) < sqrt(3)*ell"),
        ("exponential", 2, "exp(-sqrt(3)*abs(z)/ell)"),
    ],
)
def test_a_built_in_kernel_written_out_gives_the_same_speed(built_in, dimensions, formula):
    ours = ask("wave-speed", by_contact(formula, ell=40), dimensions=dimensions)
    theirs = outbreak(f"beta*S*conv(I, {built_in}(ell))", ell=40)
    theirs = ask("wave-speed", theirs, dimensions=dimensions)
    assert ours.c_min == approx(theirs.c_min, rel=1e-12)
    assert ours.sensitivity == approx(theirs.sensitivity, rel=1e-8)


def test_a_top_hat_written_out_makes_the_same_pattern():
    ours, theirs = (
        ask("dispersion", typed({"u": f"1e-3*lap(u) + u*(1 - conv(u, {k}))"}, "u") | own).peak
        for k, own in (("k", {"kernels": {"k": "abs(z) < sqrt(3)"}}), ("tophat(1)", {}))
    )
    assert (ours.wavenumber, ours.growth_rate) == approx((theirs.wavenumber, theirs.growth_rate))


@pytest.mark.parametrize("kernel", ["1/(1 + z^2)^2", "exp(-sqrt(abs(z)))"])
def test_a_fat_tail_that_carries_infection_has_no_speed(kernel):
    found = ask("wave-speed", by_contact(kernel))
    assert (found.c_min, found.c_left) == (None, None)
    assert "accelerat" in found.reason
    assert "R0 is at most 1" in ask("wave-speed", by_contact(kernel), {"beta": 0.4}).reason


def test_a_tail_that_is_fat_on_one_side_has_a_speed_on_the_other():
    def speed(z):
        behind = quad(lambda s: math.exp(-z * s) / (1 + s * s), 0, math.inf, epsabs=1e-13)[0]
        return (2 * (1 / (1 - z) + behind) / (1 + math.pi / 2) - 0.5) / z

    found = ask("wave-speed", by_contact("ifelse(z > 0, exp(-z), 1/(1 + z^2))"))
    assert found.c_right == approx(minimize_scalar(speed, bounds=(0.1, 0.9)).fun, rel=1e-9)
    assert found.c_left is None


@pytest.mark.parametrize(
    ("equations", "infected", "c_min"),
    [
        ({"I": "lap(I) + I", "S": "conv(S, k) - S - S*I"}, "I", 2),
        ({"I": "lap(I) + I", "J": "conv(I, k) - J"}, "I J", 2),
        ({"I": "lap(I) + I", "J": "conv(I, k) + J/9"}, "I J", None),
        ({"I": "lap(I) + I + J", "J": "conv(J, k) - 2*J"}, "I J", None),
    ],
)
def test_a_fat_tail_matters_only_if_it_feeds_a_class_that_grows(equations, infected, c_min):
    model = typed(equations, infected) | {"kernels": {"k": "1/(1 + z^2)"}}
    assert ask("wave-speed", model).c_min == approx(c_min)


def test_dispersion_and_hopf_points_of_a_fat_lopsided_kernel():
    model = typed({"u": "conv(u, k) - u/2"}) | {"kernels": {"k": "1/(1 + (z - 1)^2)"}}
    curve = ask("dispersion", model, **AT_ZERO).curve
    k = np.array(curve.wavenumber)
    rates = np.array(curve.growth_rate) - 1j * np.array(curve.frequency)
    assert rates == approx(np.exp(-k - 1j * k) - 0.5, abs=1e-12)
    edge = brentq(lambda k: math.exp(-k) * math.cos(k) - 0.5, 0, 1)
    (point,) = ask("hopf", model, direction="right", **AT_ZERO).points
    assert point.speed == approx(math.exp(-edge) * math.sin(edge) / edge, rel=1e-10)
    assert not ask("hopf", model, direction="left", **AT_ZERO).points
    with pytest.raises(InputError, match="fat tails"):
        ask("roots", model, speed=1, **AT_ZERO)


@pytest.mark.slow
def test_a_threshold_in_a_kernels_own_parameter():
    """u' = D*u'' + u*(1 - conv(u)) turns unstable where D*k^2 + sin(k*a)/(k*a) first reaches 0."""
    most = -minimize_scalar(
        lambda x: math.sin(x) / x**3, bounds=(3.2, 6), options={"xatol": 1e-9}
    ).fun
    model = typed({"u": "1e-3*lap(u) + u*(1 - conv(u, k))"}, "u", a=1) | {
        "kernels": {"k": "abs(z) < a"}
    }
    (found,) = ask("thresholds", model, parameter="a", range=[0.2, 0.5]).pattern
    assert found.value == approx(math.sqrt(1e-3 / most), rel=1e-8)


@draws(4)
def test_growth_and_the_number_of_growing_roots_agree_with_nyquists_count(draw):
    now, later = draw.random.normal(size=(2, 2, 2)) * [[[1]], [[draw(1, 8)]]]
    shape, sd = draw(0.3, 9), draw(0.3, 2)
    frequencies = np.sinh(np.linspace(-9, 9, 2001))
    for text, factors in (
        (f"erlang(1, {shape})", (1 + 1j * frequencies / shape) ** -shape),
        (f"lognormal(1, {sd})", Lognormal(1.0, sd).factor(1j * frequencies)),
    ):
        rows = zip("uw", now, later, strict=True)
        model = typed(
            {n: f"{a[0] - 1}*u + {a[1]}*w + delay({b[0]}*u + {b[1]}*w, {text})" for n, a, b in rows}
        )
        matrices = 1j * frequencies[:, None, None] * np.eye(2) - (now - [1, 0])
        phases = np.unwrap(np.angle(np.linalg.det(matrices - later * factors[:, None, None])))
        growing = round(1 - (phases[-1] - phases[0]) / (2 * np.pi))
        found = ask("roots", model, count=6, state={"u": 0, "w": 0})
        assert found.complete
        assert (roots_of(found).real > 0).sum() == growing
        peak = ask("dispersion", model, points=2, state={"u": 0, "w": 0}).peak
        assert (peak.growth_rate > 0) == (growing > 0)
