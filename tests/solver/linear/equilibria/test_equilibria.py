import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq

from solver.errors import InputError
from tests.analyses import age_groups, approx, ask, draws, typed


def column(found, name):
    return [endemic.state[name] for endemic in found.endemic]


@draws(10)
def test_seir_in_any_units(draw):
    N, sigma, gamma, mu = draw(1e-3, 1e10), draw(0.1, 100), draw(0.1, 100), draw(1e-5, 0.1)
    r0 = 1 + draw(1e-4, 50)
    beta = r0 * (sigma + mu) * (gamma + mu) / sigma / N
    equations = {
        "S": "mu*(N - S) - beta*S*I",
        "E": "beta*S*I - (sigma + mu)*E",
        "I": "sigma*E - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
    }
    found = ask(
        "equilibria",
        typed(equations, "E I", {"S": "N"}, N=N, sigma=sigma, gamma=gamma, mu=mu, beta=beta),
    )
    assert found.r0 == approx(r0, rel=1e-12)
    assert column(found, "S") == approx([N / r0], rel=1e-10)
    assert column(found, "I") == approx([mu * (r0 - 1) / beta], rel=1e-9, abs=0)
    assert (found.disease_free.stable, found.endemic[0].stable) == (False, True)


@draws(10)
def test_both_states_near_a_fold(draw):
    delta, excess = draw(1e-3, 10), draw(1e-7, 1e3)
    load = 1 + 1 / delta
    found = ask(
        "equilibria", "sirs-contact-nonlinear", {"beta": 4 * load * (1 + excess), "delta": delta}
    )
    gap = math.sqrt(excess / (1 + excess))
    assert column(found, "i") == approx(
        [(1 + gap) / 2 / load, (1 - gap) / 2 / load], rel=1e-8, abs=0
    )
    assert found.endemic[1].stable is False


@draws(8)
def test_many_states_of_one_equation(draw):
    levels = np.cumprod([draw(1e-4, 1e4), *(draw(1.05, 20) for _ in range(4))])[::-1]
    product = "*".join(f"(1 - u/{level!r})" for level in levels.tolist())
    found = ask("equilibria", typed({"u": f"u*{product}"}))
    assert column(found, "u") == approx(list(levels), rel=1e-8)
    assert [endemic.stable for endemic in found.endemic] == [True, False, True, False, True]


@draws(8)
def test_backward_bifurcation_with_saturated_treatment(draw):
    N = draw(1, 1e8)
    mu, gamma, cure, half = draw(0.01, 0.1), draw(0.1, 1), draw(1, 5), N * draw(1e-5, 1e-3)
    beta = draw(0.5, 1.2) * (mu + gamma + cure) / N
    equations = {
        "S": "mu*(N - S) - beta*S*I",
        "I": "beta*S*I - (mu + gamma)*I - cure*I/(1 + I/half)",
    }
    found = ask(
        "equilibria",
        typed(equations, "I", {"S": "N"}, N=N, mu=mu, gamma=gamma, cure=cure, half=half, beta=beta),
    )
    I = np.polynomial.Polynomial([0, 1])  # noqa: E741
    balance = beta * mu * N * (1 + I / half) - (mu + beta * I) * (
        (mu + gamma) * (1 + I / half) + cure
    )
    expected = sorted((z.real for z in balance.roots() if z.imag == 0 and z.real > 0), reverse=True)
    assert column(found, "I") == approx(expected, rel=1e-8)
    assert found.r0 == approx(beta * N / (mu + gamma + cure))


def test_two_strains_each_have_a_state_without_the_other():
    equations = {"S": "1 - S - 3*S*A - 2*S*B", "A": "3*S*A - A", "B": "2*S*B - B"}
    found = ask("equilibria", typed(equations, "A B", {"S": 1}))
    assert (column(found, "A"), column(found, "B")) == (approx([2 / 3, 0]), approx([0, 1 / 2]))
    assert [endemic.stable for endemic in found.endemic] == [True, False]
    assert found.r0 == approx(3)


def test_a_conserved_total_keeps_its_disease_free_value():
    equations = {"S": "-beta*S*I + 0.1*R", "I": "beta*S*I - I", "R": "I - 0.1*R"}
    found = ask("equilibria", typed(equations, "I", {"S": 1e7}, beta=2.5e-7))
    assert column(found, "I") == approx([6e6 / 11])
    assert (found.endemic[0].stable, found.endemic[0].neutral_roots) == (True, 1)
    assert found.conserved[0].weights == {"S": 1, "I": 1, "R": 1}
    loose = typed(equations, beta=2.5e-7)
    assert "line or surface" in ask("equilibria", loose).warnings[0]
    with pytest.raises(InputError, match="continuous family"):
        ask("roots", loose)


def test_immunity_written_with_a_delay_agrees_with_the_window():
    equations = {"S": "-2.5*S*I + delay(I, w)", "I": "2.5*S*I - I", "R": "I - delay(I, w)"}
    for omega, stable in ((4, True), (10, False)):
        (endemic,) = ask("equilibria", typed(equations, "I", {"S": 1}, w=omega)).endemic
        (same,) = ask("equilibria", "sirs-delay", {"omega": omega}).endemic
        assert (endemic.state["I"], endemic.state["R"]) == approx(
            (same.state["i"], same.definitions["r"])
        )
        assert endemic.stable is same.stable is stable
        assert endemic.leading_root.re == approx(same.leading_root.re)


@pytest.mark.parametrize(("beta", "stable"), [(0.4, True), (0.5, None), (2, False)])
def test_the_outbreak_model_has_a_line_of_states_without_infection(beta, stable):
    found = ask("equilibria", "sir-delay-outbreak", {"beta": beta})
    assert found.endemic == []
    assert found.r0 == approx(2 * beta)
    assert (found.disease_free.stable, found.disease_free.isolated) == (stable, False)


def test_a_given_state_may_be_rounded_but_not_wrong():
    found = ask("roots", "sirs-diffusive", state={"i": 0.0545, "r": 0.545})
    assert found.state == approx({"i": 0.6 / 11, "r": 6 / 11}, rel=1e-12)
    with pytest.raises(InputError, match="not steady"):
        ask("roots", "sirs-diffusive", state={"i": 0.1, "r": 0.5})


@pytest.mark.parametrize(
    ("equation", "states"),
    [
        ("u*log(1e6/u)", [1e6]),
        ("u*tanh(3 - u)", [3]),
        ("u*cos(u/(1 + u/2))", [1 / (2 / math.pi - 0.5)]),
        ("u*(4 - u)*abs(u + 1)", [4]),
        ("u*(1 - (u - 3)^2)", [4, 2]),
        ("u*min(1, 2 - u)", [2]),
        ("2*(1 - exp(-u*log(2))) - u", [1]),
        ("log(1 + 1e8*u) - 1e8*u*log(2)", [1e-8]),
        ("u*(1.000000001 - u) - u", [1e-9]),
        ("3*u*(u < 2) - u^3", [math.sqrt(3)]),
    ],
)
def test_states_of_equations_with_functions(equation, states):
    assert column(ask("equilibria", typed({"u": equation})), "u") == approx(states, rel=1e-6, abs=0)


@draws(6)
def test_every_state_of_competing_classes_in_unlike_units(draw):
    size = 4
    units = np.array([draw(1e-8, 1e14) for _ in range(size)])
    pressure = np.eye(size) + draw.random.uniform(-0.5, 1.2, (size, size)) * (1 - np.eye(size))
    equations = {
        f"u{i}": f"u{i}*(1" + "".join(f" - ({a})*u{j}" for j, a in enumerate(row / units)) + ")"
        for i, row in enumerate(pressure)
    }
    expected = []
    for present in map(list, itertools.product([False, True], repeat=size)):
        state = np.zeros(size)
        state[present] = np.linalg.solve(pressure[present][:, present], np.ones(sum(present)))
        if state.any() and state.min() >= 0:
            expected.append(state.tolist())
    found = [list(e.state.values()) / units for e in ask("equilibria", typed(equations)).endemic]
    found.sort(key=lambda state: state.round(7).tolist())
    assert np.array(found) == approx(
        np.array(sorted(expected, key=lambda s: np.round(s, 7).tolist()))
    )


@pytest.mark.parametrize(
    ("contact", "level"),
    [
        ("3*(1 - I/(0.05 + I))", lambda i: 3 * 0.05 / (0.05 + i)),
        ("(3 - 3*I^2/(0.01 + I^2))", lambda i: 0.03 / (0.01 + i * i)),
        ("3*(1 - tanh(9*I))", lambda i: 3 * (1 - math.tanh(9 * i))),
        ("3*(sqrt(1 + I^2) - I)", lambda i: 3 / (math.hypot(1, i) + i)),
    ],
)
def test_a_subtraction_that_cancels_far_out_makes_no_state(contact, level):
    equations = {"S": "0.01*(1 - S) - inc", "I": "inc - 1.01*I"}
    found = ask("equilibria", typed(equations, "I", {"S": 1}, {"inc": f"{contact}*S*I"}))
    exact = brentq(lambda i: level(i) * (1 - 101 * i) - 1.01, 0, 1 / 101, xtol=1e-16)
    assert (column(found, "I"), found.warnings) == (approx([exact], rel=1e-10), [])


@pytest.mark.parametrize(
    "equation", ["u*exp(-u)", "1 - u/(1 + u)", "sqrt(1 + u^2) - u", "log(1 + u) - log(u)"]
)
def test_a_rate_that_only_tends_to_zero_has_no_state(equation):
    assert ask("equilibria", typed({"u": equation})).endemic == []


def test_an_exponential_that_overflows_makes_no_state():
    equations = {"u": "-u + 0.15*(1 - u)*exp(v)", "v": "7.06*0.15*(1 - u)*exp(v) - 1.74*v"}
    assert column(ask("equilibria", typed(equations)), "u") == approx([0.781146129483838], rel=1e-9)


def test_a_true_line_of_states_is_still_listed():
    found = ask("equilibria", typed({"A": "A*(1 - A - B)", "B": "2*B*(1 - A - B)"}))
    (mixed,) = (endemic.state for endemic in found.endemic if not endemic.isolated)
    assert mixed["A"] + mixed["B"] == approx(1)


@pytest.mark.parametrize("power", [2, 3])
def test_states_that_meet_are_listed_once_and_not_called_stable(power):
    found = ask("equilibria", typed({"u": f"u*(1 - u)^{power}"}))
    assert (column(found, "u"), found.endemic[0].stable) == (approx([1], rel=1e-4), None)
    assert "as at a fold" in found.warnings[0]


@pytest.mark.parametrize("ended", ["delay(S*I, 2)", "delay(S, 2)*delay(I, 2)"])
@pytest.mark.parametrize("beta", [0.8, 1, 4])
def test_sis_with_a_fixed_infectious_period(ended, beta):
    equations = {"S": f"-beta*S*I + beta*{ended}", "I": f"beta*S*I - beta*{ended}"}
    found = ask("equilibria", typed(equations, "I", {"S": 1}, beta=beta))
    assert (found.r0, *column(found, "S")) == approx((2 * beta, 0.5 / beta), rel=1e-12)
    assert (found.disease_free.stable, found.endemic[0].stable) == (False, True)


def test_negative_states_are_named_where_variables_can_be_negative():
    model = typed({"u": "u - u^3/3 - v - 1", "v": "u - 0.8*v"})
    (exact,) = (z.real for z in np.roots([1 / 3, 0, 0.25, 1]) if not z.imag)
    for route in ("equilibria", "hopf"):
        assert f"negative values are left out: u = {exact:.6g}" in ask(route, model).warnings[0]


@pytest.mark.parametrize("excess", [-1e-9, 0, 1e-9, 1e-7])
def test_at_the_threshold_itself_there_are_no_false_states(excess):
    equations = {"I": "b*W*(1 - I/1000) - 2*I", "W": "3*I - 6*W"}
    found = ask("equilibria", typed(equations, "I W", b=4 * (1 + excess)))
    assert column(found, "I") == approx([1000 * excess] * (excess > 0), rel=1e-5, abs=0)


@pytest.mark.parametrize("r0", [0.5, 1 - 1e-6, 1 + 1e-6, 1.002, 3])
def test_many_groups_have_their_state_just_above_the_threshold_and_none_below(r0):
    found = ask("equilibria", age_groups(6), {"beta": 1.02 * r0})
    expected = [0.02 * (r0 - 1) / (1.02 * r0) / 6] * (r0 > 1)
    assert column(found, "I3") == approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("r0", [0.7, 0.999, 1 - 1e-5])
def test_both_states_of_a_backward_bifurcation_are_found_among_many_groups(r0):
    """Prevalence P solves r0*(1 + 500*P) = 1 + beta*P*(1 + 500*P)/mu."""
    found = ask("equilibria", age_groups(4, "{0}*(1 + 500*{0})"), {"beta": 1.02 * r0})
    expected = np.roots([500 * 51 * r0, 51 * r0 - 500 * r0, 1 - r0])
    assert column(found, "I0") == approx(sorted(expected / 4, reverse=True), rel=1e-7, abs=0)
