"""Fronts and wavetrains with gamma and lognormal delays, and with a model's own kernels."""

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.interpolate import make_interp_spline
from scipy.stats import gamma, lognorm, norm

from solver.waves.front.problem import NoWaveError
from solver.waves.wavetrain.compute import compute_wavetrain
from tests.waves import final_size, front, resolved, scalar, system

approx = pytest.approx


def outbreak(force, kernel=None):
    model = system("I", {"S": 1}, S=f"-2*S*{force}", I=f"lap(I) + 2*S*{force} - I")
    return model | {"kernels": {"k": kernel} if kernel else {}}


@pytest.mark.parametrize(
    ("force", "direction", "steps"),
    [
        ("delay(I, erlang(1, 0.5))", "right", gamma(0.5, scale=2)),
        ("delay(I, lognormal(1, 0.5))", "right", lognorm(np.log(1.25) ** 0.5, scale=1.25**-0.5)),
        ("conv(I, k)", "right", norm(0.5)),
        ("conv(I, k)", "left", norm(-0.5)),
    ],
)
def test_a_front_obeys_the_integral_form_of_its_hosts_equation(force, direction, steps):
    """-c*log(S) is twice the force so far, which is worked out here from SciPy's distributions."""
    found = front(outbreak(force, "exp(-(z - 0.5)^2/2)"), direction=direction)
    hosts, infected = found.values
    so_far = make_interp_spline(found.xi, infected, 7).antiderivative()
    scores = np.linspace(-6, 6, 601)
    shifts = steps.ppf(norm.cdf(scores)) * (1 if "conv" in force else -found.speed)
    node = int(infected.argmax())
    felt = so_far(np.clip(found.xi[node] + shifts, *found.xi[[0, -1]]))
    assert -found.speed * np.log(hosts[node]) == approx(
        2 * simpson(felt * norm.pdf(scores), scores)
    )
    assert found.wake.state[0] == approx(final_size(2))


def test_a_fat_tail_ahead_leaves_no_front():
    model = outbreak("conv(I, k)", "ifelse(z > 0, 1/(1 + z^2), exp(z))")
    with pytest.raises(NoWaveError, match=r"No travelling front exists.*accelerates"):
        front(model)


@pytest.mark.slow
def test_a_bistable_front_has_a_speed_despite_a_fat_tail():
    """c*integral of u'^2 = integral of the reaction over u, for any even kernel."""
    model = scalar("lap(u) + conv(u, k) - u + u*(1 - u)*(u - 0.3)")
    found = front(model | {"kernels": {"k": "1/(1 + z^2)^2"}})
    slopes = make_interp_spline(found.xi, found.values[0], 7)(found.xi, 1)
    assert found.speed * simpson(slopes**2, found.xi) == approx((1 - 0.6) / 12, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["right", "left"])
def test_the_circles_of_an_oscillator_with_a_fat_lopsided_kernel(direction):
    model = {
        "equations": {"u": "conv(u, k) + g*u - f*v", "v": "conv(v, k) + g*v + f*u"},
        "definitions": {"g": "-0.5 - u^2 - v^2", "f": "1 + 0.3*(u^2 + v^2)"},
        "kernels": {"k": "1/(1 + (z - 0.5)^2)"},
    }
    k = 2 * np.pi / 30 * (1 if direction == "right" else -1)
    factor = np.exp(0.5j * k - abs(k))
    wave = compute_wavetrain(*resolved(model), 30, np.zeros(2), direction).wave
    assert wave.train.speed == approx((1 + 0.3 * (factor.real - 0.5) + factor.imag) / k, rel=1e-9)


@pytest.mark.slow
def test_a_wavetrain_with_a_gamma_delay_lies_between_those_of_whole_shapes():
    def wave(shape):
        model = scalar(f"lap(u) + 3*u*(1 - delay(u, erlang(1, {shape})))")
        return compute_wavetrain(*resolved(model), 15).wave

    whole, near = wave(8), wave(8 - 1e-7)
    assert near.train.speed == approx(whole.train.speed, rel=1e-8)
    assert near.spectrum.values[:3] == approx(whole.spectrum.values[:3], abs=1e-6)
