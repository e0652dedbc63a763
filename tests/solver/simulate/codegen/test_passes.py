"""Generated code against NumPy's evaluation of the same expression."""

import random
import re

import numpy as np
import pytest

from solver.model.expression import variable
from solver.model.functions import NAMED
from solver.model.program import evaluate
from solver.simulate.codegen import loading
from solver.simulate.codegen.ir import Code
from solver.simulate.discretize.discretization import Discretization, RunSettings
from solver.simulate.engine.integrator import Integrator
from solver.simulate.steppers.contract import END, START
from solver.simulate.survey.survey import Survey
from tests.simulations import posed, typed


def survey_of(text, domain):
    parameters = {"p": 3} if re.search(r"\bp\b", text) else {}
    return Survey(posed(typed(text, "0.5", domain, 1, parameters=parameters)).problem)


def compiled(survey, values):
    integrator = Integrator(Discretization(survey, RunSettings(values.shape[::-1], 1e-6)))
    arena = integrator.arena
    arena.layout.inner(arena.register(START))[...] = values
    arena.evaluate(arena.clock.rates, START, END, 0.0)
    return arena.layout.inner(arena.register(END))[0].reshape(values.shape).copy()


def compiled_and_expected(text, values):
    survey = survey_of(text, [0, 1])
    expected = evaluate(survey.problem.equations[0], {"p": 3}, {variable("u"): values})
    return compiled(survey, values), expected


@pytest.mark.parametrize("name", NAMED)
def test_every_function(name):
    text = f"{name}(u, 0.3)" if NAMED[name].arity == 2 else f"{name}(u)"
    values = np.linspace(0.01 if name in ("log", "log10", "sqrt") else -0.99, 0.99, 101)
    values[abs(values) < 1e-9] = 0  # A switch is a ramp that near its threshold.
    np.testing.assert_allclose(*compiled_and_expected(text, values), rtol=1e-14, atol=3e-16)


@pytest.mark.parametrize(
    ("text", "values", "accuracy"),
    [
        ("exp(u)", [*np.linspace(-707, 709, 999), -800, 800, -np.inf, np.nan], 5e-16),
        ("log(u)", [*np.logspace(-307, 307, 999), 1 + 1e-9, 0, -1, np.inf, np.nan], 1e-15),
        ("expm1(u)", [*np.logspace(-300, 2, 99), *-np.logspace(-300, 3, 99), 0, np.nan], 1e-15),
        ("log1p(u)", [*np.logspace(-300, 300, 99), *-np.logspace(-300, 0, 99), -2, np.inf], 1e-15),
        ("u^0.4*(2*u)^0.6", [*np.logspace(-30, 30, 99), 0, np.nan], 3e-14),
        (
            "u^p + u^(p - 1) + u^(p - 3) + u^-2",
            [*np.linspace(-5, -2, 9), *np.linspace(1, 5, 9)],
            1e-14,
        ),
        ("u^(p - 3)", np.arange(8.0), 0),
    ],
)
def test_inlined_functions_over_their_whole_range(text, values, accuracy):
    np.testing.assert_allclose(*compiled_and_expected(text, np.array(values)), rtol=accuracy)


def test_an_undershoot_under_a_fractional_power_is_zero():
    assert not compiled_and_expected("u^0.4 + sqrt(u)", np.linspace(-1, 0, 8))[0].any()


def test_random_expressions():
    draw = random.Random(3)

    def grow(depth):
        if not depth:
            return draw.choice(["u", "u", "p", f"{draw.uniform(0.5, 2):.3f}"])
        form = draw.choice(
            ["({} + {})", "({}*{})", "({}/{})", "({}^tanh({}))", "max({}, exp(-{}))"]
        )
        return form.format(grow(depth - 1), grow(draw.randrange(depth)))

    for _ in range(15):
        found, expected = compiled_and_expected(f"p*u*{grow(4)}", np.linspace(0.2, 3, 24))
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_more_exponentials_than_get_loops_over_more_cells_than_a_strip():
    text = " + ".join(f"exp(-{n}*u)*log({n} + u)" for n in range(1, 25))
    values = np.linspace(0.1, 2, 2500)
    np.testing.assert_allclose(*compiled_and_expected(text, values), rtol=1e-14)


def test_diffusion_and_drift_merged_into_one_sum():
    text = "u^2 - (2*dx(u) - lap(u)/4)*p + 0.5*(dy(u) - u)"
    domain = {"x": [0, 2 * np.pi], "y": [0, 2 * np.pi], "boundary": "periodic"}
    survey = survey_of(text, domain)
    x, y = survey.grid((72, 64)).mesh
    u, slope = np.sin(x + 2 * y), np.cos(x + 2 * y)
    expected = u**2 - 3 * (2 * slope + 5 * u / 4) + 0.5 * (2 * slope - u)
    np.testing.assert_allclose(compiled(survey, u), expected, atol=1e-6)


def test_passes_are_kept_on_disk_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIWAVE_CACHE_DIR", str(tmp_path))
    loading.load_functions([Code("nothing", [])])
    (path,) = (tmp_path / "kernels").iterdir()
    whole, written = path.read_bytes(), path.stat().st_ino
    loading.load_functions([Code("nothing", [])])
    assert path.stat().st_ino == written
    path.write_bytes(whole[:-20])
    assert loading.load_functions([Code("nothing", [])]).addresses["nothing"]
    assert path.read_bytes() == whole
