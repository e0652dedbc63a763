"""What the papers claim, and each place where docs/catalogue.md differs from their print."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from solver.errors import InputError
from solver.model.catalogue import catalogue_names, catalogue_source
from tests.analyses import approx, ask, roots_of

MIGRATION = {"beta": 0.5, "d": 0.6, "p": 0.4, "D_S": 0.1, "D_I": 0.5}


def hopf_surface(mu, q):
    """sigma and B from Li, Li and Hethcote's (4.6) and (4.7)."""
    lift = (1 - math.cos(mu)) * q * q
    sigma = 1 + (1 + q) * mu * mu / lift
    scale = (1 + lift / ((1 + q) * mu * mu)) * (1 + q) * mu / (lift * (1 - math.cos(mu)))
    return sigma, scale * (-q * math.sin(mu) - mu)


def test_hopf_points_lie_on_the_printed_surface():
    sigma, B = hopf_surface(4.5, 10)
    (point,) = ask("hopf", "sirs-delay", {"beta": 2 * sigma, "gamma": 2, "omega": 5, "D": 7}).points
    assert point.quantities == approx({"sigma": sigma, "q": 10, "B": B, "mu": 4.5}, rel=1e-9)


@pytest.mark.parametrize(("excess", "count"), [(-1e-6, 0), (1e-6, 1)])
def test_the_bound_in_4_9_is_the_least_value_where_the_sine_is_negative(excess, count):
    mu = brentq(lambda w: math.tan(w) - w, 4.4, 4.6)
    q = -mu / math.sin(mu)
    assert (mu, q) == approx((4.493409458, 4.603338849), abs=1e-9)
    parameters = {"beta": hopf_surface(mu, q + excess)[0], "omega": q + excess}
    assert len(ask("hopf", "sirs-delay", parameters).points) == count


def test_4_10_has_the_right_sign_and_the_wrong_size():
    mu, q = 4.5, 10
    (point,) = ask("hopf", "sirs-delay", {"beta": hopf_surface(mu, q)[0], "omega": q}).points
    by_B = -point.crossing_rate * point.speed**2 * q / (2 * point.quantities["B"])
    dip = 1 - math.cos(mu)
    printed = -(q**3) * dip**2 / (1 + q + dip * q * q / mu**2) * (2 * dip - mu * math.sin(mu))
    assert by_B == approx(-0.123474, abs=1e-6)
    assert printed == approx(-588.9, abs=0.05)


def test_the_fourth_order_hopf_point_comes_with_unbounded_growth():
    assert len(ask("hopf", "sirs-fourth-order").points) == 1
    assert ask("dispersion", "sirs-fourth-order").instability == "ill-posed"
    assert ask("hopf", "sirs-contact").points == []


def test_nonlinear_incidence_has_the_conjectured_hopf_point():
    assert len(ask("hopf", "sirs-contact-nonlinear").points) == 1
    assert ask("hopf", "sirs-contact-nonlinear", {"p": 1}).points == []


def test_the_disease_free_state_is_stable_exactly_below_r0_of_one():
    for r0 in (0.5, 0.999, 1.001, 8):
        found = ask("equilibria", "sir-delay-saturated", {"beta": r0 / 20})
        assert found.r0 == approx(r0)
        assert (found.disease_free.stable, len(found.endemic)) == (r0 < 1, r0 > 1)


@pytest.mark.parametrize("tau", [0, 0.1, 2, 30, 200])
def test_the_saturated_endemic_state_is_stable_for_every_delay_and_wavenumber(tau):
    found = ask("dispersion", "sir-delay-saturated", {"tau": tau}, points=2)
    assert (found.instability, found.warnings) == ("none", [])


def test_delay_slows_the_outbreak_and_diffusion_speeds_it():
    for tau in (0, 1, 10):
        slopes = ask("wave-speed", "sir-delay-outbreak", {"tau": tau}).sensitivity
        assert slopes["tau"] < 0 < slopes["d2"]


def test_the_scaled_endemic_model_assumes_equal_diffusivities():
    scaled = roots_of(ask("roots", "sir-endemic-scaled", speed=3))
    assert roots_of(ask("roots", "sir-endemic", speed=3)) == approx(scaled)
    assert roots_of(ask("roots", "sir-endemic", {"D_S": 2}, speed=3)) != approx(scaled, rel=0.01)


def test_4_11_does_not_follow_from_the_jacobian():
    c, R0, eta = 3, 3, 0.1
    roots = [z for z in roots_of(ask("roots", "sir-endemic-scaled", speed=c)) if z.imag]
    printed = [1, -2 * c, c * c - eta * R0 + c, c * eta * (R0 - 1), -eta * (R0 - 1)]
    assert np.poly(roots) == approx([1, -2 * c, c * c - eta * R0, c * eta * R0, eta * (R0 - 1)])
    assert np.abs(np.polyval(printed, roots)).min() > 0.1
    assert sum(z.real < 0 for z in roots) == 2


@pytest.mark.parametrize(("factor", "oscillates"), [(0.99, True), (1.01, False)])
def test_the_endemic_tail_oscillates_below_a_critical_eta(factor, oscillates):
    found = ask("roots", "sir-endemic-scaled", {"R0": 3, "eta": factor * 8 / 9}, speed=3)
    assert any(root.im for root in found.roots if root.re < 0) == oscillates


def test_the_hopf_threshold_in_14_lies_where_there_is_no_endemic_state():
    beta, d, p = 0.5, 0.6, 0.4
    printed = 2 * d ** ((p - 1) / p) * beta ** (1 / p) - d * p * (beta / d) ** (1 / p) - d * p
    found = ask("thresholds", "si-migration", parameter="r", range=[0.3, 0.6], points=9)
    assert printed == approx(0.368581, abs=1e-6)
    assert found.state_exists[0][0] == approx(0.380363, abs=2e-6)
    assert found.hopf == []
    with pytest.raises(InputError, match="no endemic"):
        ask("roots", "si-migration", {"r": printed})


def test_the_printed_turing_threshold_is_negative():
    beta, d, p, D_S, D_I = MIGRATION.values()
    (turing,) = ask(
        "thresholds", "si-migration", parameter="r", range=[0.39, 0.6], points=5
    ).pattern
    k2, power = turing.wavenumber**2, (p - 1) / p
    above = (
        (2 * d * p + 2 * k2 * D_I) * beta ** (1 / p)
        - (d * p + k2 * D_I * p * d**power) * beta * (beta / d) ** power
        - (k2 * d * p * D_S + k2 * k2 * D_S * D_I) * d**power
    )
    assert turing.value == approx(0.447254, abs=1e-6)
    assert above / (d**power * (k2 * D_I + d * p)) == approx(-0.175, abs=1e-3)


def test_the_wavelength_depends_on_the_difference_of_the_drifts():
    def wavelength(c_S):
        return ask("dispersion", "si-migration", {"c_S": c_S}, points=2).peak.wavelength

    assert wavelength(0.5) == approx(wavelength(1.5))
    assert wavelength(0) > wavelength(0.5) > wavelength(1) == approx(9.3821, abs=1e-4)


def test_equal_drifts_carry_the_turing_pattern_unchanged():
    still, moving = (ask("dispersion", "si-migration", {"c_S": c, "c_I": c}).peak for c in (0, 2.5))
    assert (moving.wavenumber, moving.growth_rate) == approx((still.wavenumber, still.growth_rate))
    assert (still.phase_speed, moving.phase_speed) == approx((0, 2.5))


@pytest.mark.parametrize(
    ("model", "parameters", "speed"),
    [
        ("fisher-kpp", {"r": 3, "D": 12}, 12),
        ("fox-rabies", {"r": 0.36}, 1.6),
        ("seir", {"mu": 0, "beta": 4}, 2),
    ],
)
def test_textbook_speeds(model, parameters, speed):
    assert ask("wave-speed", model, parameters).c_min == approx(speed, rel=1e-12)


@pytest.mark.parametrize("name", catalogue_names())
def test_the_catalogue_page_shows_the_model_as_it_is(name):
    page = (Path(__file__).parents[3] / "docs/catalogue.md").read_text()
    section = page.split(f"### {name}\n")[1].split("\n#")[0]
    source = catalogue_source(name)
    lines = [f"{variable}' = {text}" for variable, text in source.equations.items()]
    lines += [f"{key}: {rate}" for key, rate in source.flows.items()]
    lines += [f"{definition} = {text}" for definition, text in source.definitions.items()]
    assert "\n".join(lines) in section
    assert ", ".join(f"{key} {value:g}" for key, value in source.parameters.items()) in section
