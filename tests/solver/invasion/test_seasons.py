"""Seasons, against closed forms and independent integration."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.invasions import (
    SEIR,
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


def test_seasons_with_a_latent_class():
    found = invaded(asked(SEIR, period=4, beta="2.0*(1 + 0.9*cos(2*pi*t/4))"))
    agrees(found, growth_rate=0.42043375486988027, r0=1.8483158049473751, c_min=1.0280997978926438)


def test_one_class_feels_only_the_means():
    seasons = {"beta": "2 + 2*cos(2*pi*t/3)", "D": "1 + 0.5*sin(2*pi*t/3)"}
    found = invaded(asked(SIR, deadly(5), 3, **seasons))
    agrees(found, growth_rate=1 - pi**2 / 25, r0=2 / (1 + pi**2 / 25), c_min=2)


def test_the_course_of_the_season():
    found = invaded(asked(period="2*pi/w", beta="2 + cos(w*t)", w=2))
    course = np.exp(np.sin(2 * found["t"]) / 2 - 0.5)
    assert found["fields"]["I"] == pytest.approx(course, rel=1e-6)
    assert abs(found["peak"]["t"] - pi / 4) <= found["errors"]["peak"]["t"] < 0.01


def test_a_winter_in_which_infection_falls_by_a_hundred_orders():
    found = invaded(asked(period=365, tolerance=1e-2, beta="2*(mod(t, 365) < 100)"))
    agrees(found, growth_rate=200 / 365 - 1, r0=200 / 365)


def test_seasons_and_a_landscape_together():
    """In cosines, a wave of beta that swings to and fro couples each mode to its neighbours."""
    found = invaded(asked(domain=[0, pi], period=2, beta="2 + 3*cos(x)*cos(pi*t)"))
    modes = np.arange(14.0)
    coupling = (np.eye(14, k=1) + np.eye(14, k=-1)) / 2
    coupling[1, 0] = 1

    def rates(t, y):
        return ((np.diag(1 - modes**2) + 3 * np.cos(pi * t) * coupling) @ y.reshape(14, 14)).ravel()

    end = solve_ivp(rates, (0, 2), np.eye(14).ravel(), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    agrees(found, growth_rate=np.log(abs(np.linalg.eigvals(end.reshape(14, 14))).max()) / 2)


def test_a_delay_as_long_as_the_period_sees_the_mean():
    delayed = with_infection("lap(I) + beta*S*delay(I, 2) - I")
    terms = {"times": [0, 0.5], "values": [1.25, 0.25], "interpolation": "previous"}
    found = invaded(asked(delayed, period=2, tolerance=1e-5, beta=terms))
    agrees(found, growth_rate=root(lambda s: 0.5 * exp(-2 * s) - 1 - s, -1, 0), r0=0.5)
    assert "taken to repeat" in found["warnings"][0]


def test_a_delay_that_varies_leaves_the_threshold_where_it_is():
    delayed = with_infection("beta*S*delay(I, tau) - I", tau=1)
    agrees(invaded(asked(delayed, period=2, tolerance=1e-4, tau="1 + 0.3*sin(pi*t)")), r0=2)


def test_a_fat_tail_has_no_speed():
    flying = with_infection("beta*S*conv(I, flight) - I") | {"kernels": {"flight": "(1 + z^2)^-2"}}
    found = invaded(asked(flying, period=1, beta="2 + cos(2*pi*t)"))
    agrees(found, growth_rate=1)
    assert found["c_min"] is None
    assert "accelerates" in found["reason"]


def test_each_strain_has_its_own_speed():
    strains = model("IJ", I="lap(I) + beta*S*I - I", J="4*lap(J) + 1.5*S*J - J")
    found = invaded(asked(strains, period=1, beta="2 + cos(2*pi*t)"))
    agrees(found, growth_rate=1, c_min=2 * sqrt(2))
    assert found["peak"]["variable"] == "I"


def test_a_class_that_only_counts_cases_hides_nothing():
    counted = model("IC", I="lap(I) + beta*S*I - I", C="lap(C) + I")
    agrees(invaded(asked(counted, period=1, tolerance=1e-4, beta="2 + cos(2*pi*t)")), r0=2, c_min=2)


def test_seasonal_births_are_settled_first():
    """However slowly the hosts settle, their mean is that of the births over the deaths."""
    births = with_infection(SIR["equations"]["I"], b=1)
    births["equations"]["S"] = "(b - S)/70 - beta*S*I"
    found = invaded(asked(births, period=1, b="1.5 + cos(2*pi*t)"))
    agrees(found, growth_rate=2, r0=3, c_min=least_speed(lambda z: 2 + z * z))
