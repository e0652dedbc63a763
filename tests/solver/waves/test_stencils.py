"""Each operator in the moving frame, against its exact factor on a wave."""

import numpy as np
import pytest

from solver.linear.characteristic.matrix import linearise
from solver.waves.equation import Sample, wave_equation
from solver.waves.stencils import Frame
from solver.waves.wavetrain.matrices import loop_matrix
from tests.waves import resolved

SPEED = 1.3
KERNELS = {
    "wind": "abs(z - 0.4) < 1",
    "fat": "1/(1 + (z - 1)^2)",
    "pole": "step(z)*exp(-z)/sqrt(z)",
}


def sample(equation, values, frame):
    stencils = equation.stencils(frame)
    before, after = equation.margins(stencils)
    padded = values.take(np.arange(-before, values.shape[1] + after), axis=1, mode="wrap")
    return Sample(equation, padded, stencils, (before, after))


@pytest.mark.parametrize(
    "term",
    [
        "lap(u)",
        "dx(u)",
        "lap(lap(u))",
        "delay(u, pi/1.3/3)",
        "delay(u, erlang(0.7, 3))",
        "delay(u, erlang(0.7, 0.4))",
        "delay(u, erlang(0.7, 2.5))",
        "delay(u, lognormal(0.7, 0.3))",
        "delay(u, lognormal(0.7, 1))",
        "conv(u, wind)",
        "conv(u, pole)",
        "window(u, 2)",
        "conv(u, gaussian(0.6))",
        "conv(u, exponential(0.6))",
        "conv(u, tophat(0.6))",
        "conv(delay(dx(u), 1), gaussian(0.6))",
    ],
)
def test_the_error_of_an_operator_falls_with_the_tenth_power_of_the_step(term):
    model, parameters = resolved({"equations": {"u": term}, "kernels": KERNELS})
    factor = 1j * SPEED - linearise(model, parameters, np.zeros(1)).matrix(1j * SPEED, -1j).item()
    equation, errors = wave_equation(model, parameters, "right"), []
    ratio = 2 if term == "lap(lap(u))" else 4  # Beyond that, round-off is the larger error.
    for size in (10, 10 * ratio):
        xi = np.linspace(0, 2 * np.pi, size, endpoint=False)
        found = sample(equation, np.cos(xi)[None], Frame(xi[1], SPEED, size)).values()[0]
        errors.append(np.abs(found - (factor * np.exp(1j * xi)).real).max())
    assert np.log(errors[0] / errors[1]) / np.log(ratio) > 9.5


@pytest.mark.parametrize("turns", [0, 1 / 64, 1 / 2])
def test_a_fat_tail_on_a_loop_acts_on_a_longer_wave_as_on_a_line(turns):
    model, parameters = resolved({"equations": {"u": "conv(u, fat)"}, "kernels": KERNELS})
    (use,) = wave_equation(model, parameters, "right").operators
    stencil = Frame(2 * np.pi / 64, SPEED, 64, bloch=turns).stencil(use)
    for harmonic in (-1, 0, 1):
        phases = 2j * np.pi * harmonic * np.arange(stencil.first, stencil.last + 1) / 64
        wavenumber = turns + harmonic
        exact = np.exp(1j * wavenumber - abs(wavenumber))
        assert stencil.weights @ np.exp(phases) == pytest.approx(exact, abs=1e-8)


def test_the_jacobian_is_the_derivative_of_the_residual():
    equations = {
        "u": "diffuse(1 + v^2, u) + u*conv(v*delay(u^2, 0.8), tophat(1))",
        "v": "window(sin(u)*dx(v), 7) - lap(u*v)",
    }
    equation = wave_equation(*resolved({"equations": equations}), "left")
    values, change = np.random.default_rng(3).uniform(0.5, 1, (2, 2, 24))
    frame = Frame(0.3, SPEED, 24)
    matrix = loop_matrix(sample(equation, values, frame).jacobian(frame), np.ones_like(values))
    up, down = (sample(equation, values + h * change, frame).residual(frame) for h in (1e-5, -1e-5))
    assert matrix @ change.ravel() == pytest.approx((up - down).ravel() / 2e-5, abs=1e-6)
