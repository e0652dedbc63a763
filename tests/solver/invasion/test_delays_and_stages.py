"""Delays and stages under seasons too faint to matter, against answers without seasons."""

from math import expm1

import pytest

from tests.analyses import ask
from tests.invasions import agrees, asked, invaded, root, with_infection

pytestmark = pytest.mark.slow

FAINT = "(1 + 1e-12*cos(2*pi*t/T))"
"""A season that changes nothing but the method."""


@pytest.mark.parametrize(
    "use", ["delay(I, erlang(2, 3))", "window(I, 1)", "conv(delay(I, 1), tophat(1))"]
)
def test_faint_seasons_agree_with_the_uniform_analyses(use):
    plain = with_infection(f"lap(I) - 0.3*dx(I) + beta*S*{use} - gamma*I")
    found = invaded(asked(plain, period=1.3, tolerance=1e-4, beta=f"2*{FAINT}", T=1.3))
    speeds, threshold = (ask(kind, plain).model_dump() for kind in ("wave-speed", "equilibria"))
    agrees(found, growth_rate=threshold["invasion_rate"], r0=threshold["r0"])
    agrees(found, c_right=speeds["c_right"], c_left=speeds["c_left"])


def stage(death, **more):
    flows = {"S -> I": "beta*S*I", "I -> R": {"after": 1}, "I ->": f"{death}*I"}
    rest = {"infected": ["I"], "disease_free": {"S": 1}, "parameters": {"beta": 0.5}}
    return {"flows": flows, **rest, **more}


@pytest.mark.parametrize("death", [0, 0.1])
@pytest.mark.parametrize(
    ("spreads", "request_"),
    [
        ({}, {}),
        ({}, {"period": 20, "tolerance": 1e-3, "beta": f"0.5*{FAINT}", "T": 20}),
        ({"equations": {"I": "lap(I)"}}, {"domain": [0, 10], "beta": "0.5 + 1e-12*cos(x)"}),
    ],
    ids=["steady", "seasons", "diffusing"],
)
def test_a_stage_of_fixed_length_declines_at_its_true_rate(death, spreads, request_):
    found = invaded(asked(stage(death, **spreads), **request_))
    rate = root(lambda q: -0.5 * expm1(-q) / q - 1, -5, -0.1) - death
    agrees(found, growth_rate=rate, r0=-0.5 * expm1(-death) / death if death else 0.5)


def test_hosts_in_a_stage_of_fixed_length_take_their_share():
    flows = {"S -> I": "3*S*I", "I -> S": "I", "S -> V": "0.25*S", "V -> S": {"after": 2}}
    found = invaded({"model": {"flows": flows, "infected": ["I"], "disease_free": {"S": 1}}})
    agrees(found, r0=3 / (1 + 0.25 * 2))
