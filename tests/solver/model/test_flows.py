"""Flows equal their written-out equations, and stages of fixed length their integral forms."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from schemas.model import TypedModel
from solver.errors import InputError
from solver.limits import SolverLimits
from solver.model.expression import variable
from solver.model.flows import with_varying
from solver.model.program import evaluate
from solver.model.text import to_text
from tests.analyses import approx, ask, roots_of
from workers.operations.models import read_model

AFTER = {"after": "tau"}
VALUES = {"beta": 2.0, "gamma": 0.5, "tau": 1.0, "mu": 0.1, "D": 1.0}
SIR = {"S -> I": "beta*S*I", "I -> R": "gamma*I"}
STAGED = {"S -> I": "beta*S*I", "I -> R": AFTER}
VITAL = {"-> S": "mu", "S ->": "mu*S", "I ->": "mu*I", "R ->": "mu*R"}


def flowing(flows, equations=None, infected="I", **more):
    return {
        "flows": flows,
        "equations": equations or {},
        "parameters": VALUES,
        "infected": infected.split(),
        "disease_free": {"S": 1},
        **more,
    }


def built(model):
    return read_model(TypedModel(**model), {}, SolverLimits())[0]


@pytest.mark.parametrize("seed", range(25))
def test_flows_equal_their_written_out_equations(seed):
    random, names = np.random.default_rng(seed), ["A", "B", "C", "E"]
    written, flows = {name: f"-{name}^2" for name in names}, {}
    own = dict(written)
    for _ in range(6):
        ends = random.choice([*names, ""], 2, replace=False)
        key = random.choice(["{} -> {}", "{}->{}", " {} → {} ", "{}  -->{}"]).format(*ends)
        rate = random.choice(["{}*{}", "{} - {}", "-{}/(1 + {})"]).format(*random.choice(names, 2))
        if flows.setdefault(str(key), rate) is rate:
            for end, sign in zip(ends, "-+", strict=True):
                written[end] = f"{written.get(end)} {sign} ({rate})"
    written.pop("", None)
    state = {variable(name): random.random(5) for name in names}
    models = built({"flows": flows, "equations": own}), built({"equations": written})
    ours, theirs = ([evaluate(row, {}, state) for row in model.equations] for model in models)
    np.testing.assert_allclose(ours, theirs, rtol=1e-14)


@pytest.mark.parametrize(
    ("own", "outflow"),
    [
        ("0", "delay(beta*S*I, tau)"),
        ("-mu*I", "exp(-(mu*tau))*delay(beta*S*I, tau)"),
        ("-I*(mu + S) - I^2", "exp(-window(mu + S + I, tau))*delay(beta*S*I, tau)"),
        ("D*lap(I)", "conv(delay(beta*S*I, tau), gaussian(sqrt(2*D*tau)))"),
    ],
)
def test_a_stage_passes_on_its_survivors(own, outflow):
    assert to_text(built(flowing(STAGED, {"I": own})).equations[2]) == outflow


def test_a_loss_that_varies_is_summed_over_the_stage():
    model = built(flowing(STAGED, {"I": "D*lap(I) - mu*I"}))
    assert "window(mu, tau)" in to_text(with_varying(model, {"mu"}, ()).equations[2])
    for in_time, in_place in (({"tau"}, ()), ((), {"D"}), ((), {"mu"})):
        with pytest.raises(InputError, match="no exact form"):
            with_varying(model, in_time, in_place)


@pytest.mark.parametrize(
    ("model", "field", "cause"),
    [
        (flowing({**SIR, "I -> beta": "I"}), "flows.I -> beta", "is a parameter"),
        (flowing({**SIR, "R -> s": "R"}), "flows.R -> s", "much like 'S'"),
        (flowing({**SIR, "Q -> S": "mu"}), "flows.Q -> S", "does not depend on it"),
        (flowing({"S -> J": "beta*S*I", "I ->": "I"}), "flows.S -> J", "nothing flows into 'I'"),
        (flowing({**SIR, "S -> Immune": "S", "I -> Imune": "I"}), "flows.S -> Immune", "much like"),
        (flowing({"S + I -> 2I": "S*I"}), "flows", "not a flow"),
        (flowing({"S -> E -> I": "S*I"}), "flows", "not a flow"),
        (flowing({**SIR, "I -> I": "I"}), "flows.I -> I", "ends where it starts"),
        (flowing({**SIR, "-> S": AFTER}), "flows.-> S", "needs a rate"),
        (flowing({**STAGED, "I -> S": AFTER}), "flows.I -> S", "two flows"),
        (flowing({"S -> I": AFTER, "I -> S": AFTER}), "flows.S -> I", "circle"),
        (flowing({**STAGED, "I -> R": {"after": "t"}}), "flows.I -> R.after", "only numbers"),
        (flowing({**STAGED, "I -> R": {"after": "-1"}}), "flows.I -> R.after", "be negative"),
        (flowing({**STAGED, "I ->": "mu"}), "flows.I ->", "a rate times I"),
        (flowing(STAGED, {"I": "mu*I"}), "equations.I", "a gain must be a flow"),
        (flowing(STAGED, {"I": "-dx(I)"}), "equations.I", r"only as D\*lap\(I\)"),
        (flowing(STAGED, {"I": "diffuse(S, I)"}), "equations.I", "same everywhere"),
        (flowing(STAGED, {"I": "lap(I) - S*I"}), "flows.I -> R", "no exact form"),
    ],
)
def test_flows_that_cannot_be_meant_are_refused(model, field, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        built(model)
    assert refusal.value.field == f"model.{field}"


def test_an_equation_replaces_the_inherited_flows_of_its_variable():
    whole = built({"extends": "sir", "equations": {"I": "2*beta*S*I"}})
    assert list(map(to_text, whole.equations))[:2] == ["D*lap(S) - beta*S*I", "2*beta*S*I"]
    waning = built({"extends": "sir", "flows": {"R -> S": "R", "I->R": "2*I"}})
    assert to_text(waning.equations[2]) == "D*lap(R) - R + 2*I"


def test_flows_settle_what_is_a_new_infection():
    """Read from the equations alone, shedding is a transition, and R0 is not the square root."""
    flows = {"S -> I": "beta*S*W", "I -> R": "gamma*I", "W ->": "W"}
    shed = flowing(flows, {"W": "I"}, "I W")
    assert ask("equilibria", shed).r0 == approx(4)
    assert ask("equilibria", flowing({**flows, "-> W": "I"}, infected="I W")).r0 == approx(2)


def growth_in_a_stage(beta):
    """The r of 1 = beta*(1 - exp(-r))/r."""
    return brentq(lambda r: -beta * np.expm1(-r) / r - 1, -9.1, 9)


@pytest.mark.parametrize("beta", [0.5, 2])
@pytest.mark.parametrize("mu", [0, 0.1])
def test_r0_and_growth_with_an_infectious_stage(beta, mu):
    model = flowing(STAGED | VITAL)
    found = ask("equilibria", model, {"beta": beta, "mu": mu})
    assert found.r0 == approx(-beta * np.expm1(-mu) / mu if mu else beta, rel=1e-12)
    assert found.invasion_rate == approx(growth_in_a_stage(beta) - mu, rel=1e-10)


def test_the_endemic_state_of_a_chain_of_stages():
    flows = {
        "S -> E": "beta*S*I",
        "E -> I": {"after": 0.5},
        "I -> R": AFTER,
        "R -> S": {"after": 3},
    }
    (endemic,) = ask("equilibria", flowing(flows, infected="E I")).endemic
    assert endemic.state == approx({"S": 1 / 2, "E": 1 / 18, "I": 1 / 9, "R": 1 / 3})
    assert (endemic.stable, endemic.neutral_roots) == (True, 1)


def test_a_stage_must_hold_what_enters_it_in_the_disease_free_state():
    model = flowing({**SIR, "-> J": "mu", "J -> S": {"after": 3}, "S ->": "mu*S"})
    with pytest.raises(InputError, match=r"holds 0\.3"):
        ask("equilibria", model)
    assert ask("equilibria", model | {"disease_free": {"S": 1, "J": "3*mu"}}).r0 == approx(4)


def test_a_stage_adds_no_root():
    flows = {"S -> E": "beta*S*I", "E -> I": AFTER, "I ->": "I", "-> S": "2*(1 - S)"}
    model, parameters = flowing(flows, infected="E I"), {"beta": 0.5}
    rate = brentq(lambda r: r + 1 - 0.5 * np.exp(-r), -1, 0)
    roots = roots_of(ask("roots", model, parameters, state="disease-free", count=2))
    assert roots == approx([rate, -2])
    curve = ask("dispersion", model, parameters, state="disease-free", points=3)
    assert [curve.peak.growth_rate, *curve.curve.growth_rate] == approx([rate] * 4)


def test_the_speed_where_only_a_short_stage_moves():
    """The stage's own root, D*z^2, is above the true one at the edge that sets the speed."""
    flows = {"S -> E": "beta*S*(I + 0.1*E)", "E -> I": AFTER, "I -> R": "gamma*I"}
    model = flowing(flows, {"E": "D*lap(E) - mu*E"}, "E I")

    def speed(z):
        def renewal(rate):
            fading = rate + 0.1 - z * z
            late, within = np.exp(-0.1 * fading), -np.expm1(-0.1 * fading) / fading
            return 2 * (late / (rate + 0.5) + 0.1 * within) - 1

        return brentq(renewal, -0.49, 1e3) / z

    exact = minimize_scalar(speed, bounds=(0.1, 8)).fun
    assert ask("wave-speed", model, {"tau": 0.1}).c_min == approx(exact, rel=1e-9)
