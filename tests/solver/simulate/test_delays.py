"""Distributed delays, delays that vary, and stages of fixed length, against independent values."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from solver.errors import InputError
from solver.simulate.prepared import prepare
from tests.simulations import posed, simulated, true_error, typed


def lognormal(mean, sd):
    variance = math.log1p((sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


LAWS = {
    **{f"erlang(2, {n})": stats.gamma(n, scale=2 / n) for n in (0.4, 2.5, 30.5)},
    **{f"lognormal(2, {sd})": lognormal(2, sd) for sd in (0.1, 1, 4)},
}


@pytest.mark.parametrize("law", LAWS)
def test_a_distributed_delay_grows_as_its_transform_says(law):
    rate = brentq(lambda r: 2 * LAWS[law].expect(lambda s: math.exp(-r * s)) - r, 0.1, 2)
    result = simulated(typed(f"2*delay(u, {law})", 1, None, 8, history={"u": f"exp({rate}*t)"}))
    assert result["totals"]["u"] == pytest.approx(np.exp(rate * result["t"]), rel=1e-4)


@pytest.mark.parametrize("law", LAWS)
def test_a_step_comes_through_a_distributed_delay_as_its_distribution(law):
    request = typed({"u": "delay(v, LAW)".replace("LAW", law), "v": "0"}, {"u": 0, "v": 1}, None, 4)
    result = simulated({**request, "history": {"v": 0}})
    waits = [LAWS[law].expect(lambda s, t=t: t - s, ub=t) for t in result["t"][1:]]
    assert result["totals"]["u"][1:] == pytest.approx(waits, abs=1e-4 * waits[-1])


def test_a_front_with_a_lognormal_delay_nears_its_linear_speed():
    equations = {"S": "-2*S*I", "I": "lap(I) + 2*S*delay(I, lognormal(1, 0.5)) - I/2"}
    initial = {"S": 1, "I": "0.01*exp(-x^2/4)*(x < 8)"}
    result = simulated(typed(equations, initial, [0, 400], 60, ["I"], tolerance=1e-3))
    assert result["summary"]["front"]["speed"] == pytest.approx(1.1924481392022035, rel=5e-3)
    assert result["fields"]["I"][1, -1] < 1e-100


def test_the_pantograph_equation():
    result = simulated(typed("delay(u, tau)", 1, None, 2, parameters={"tau": "t/2"}))
    series = sum(2**n / (math.factorial(n) * 2 ** (n * (n - 1) / 2)) for n in range(30))
    assert result["totals"]["u"][-1] == pytest.approx(series, rel=1e-7)


@pytest.mark.parametrize(
    "lag",
    [
        "1 + 0.8*sin(3*t)",
        {"times": [0, 1, 2.5], "values": [0.2, 1.5, 0], "interpolation": "linear"},
    ],
)
def test_a_delay_that_follows_the_season_on_a_line(lag):
    """The factor undoes the delay, whatever it is."""
    more = {"parameters": {"tau": lag}, "history": {"u": "exp(t)*(2 + cos(x))"}}
    request = typed("lap(u) + exp(tau)*delay(u, tau)", "2 + cos(x)", [0, math.pi], 2.5, **more)
    request["model"]["equations"]["u"] += " + exp(t)*cos(x)"
    assert true_error(simulated(request), lambda t, x: np.exp(t) * (2 + np.cos(x))) < 1e-4


def test_a_delay_that_turns_negative_is_refused():
    with pytest.raises(InputError, match=r"at t = 1\.00.*cannot be negative"):
        posed(typed("delay(u, 1 - t)", 1, None, 2))


def staged(flows, initial, t_end, domain=None, equations=None, **more):
    model = {"flows": flows, "equations": equations or {}, "disease_free": {}}
    return {"model": model, "initial": initial, "t_end": t_end, "domain": domain, **more}


def test_a_stage_of_fixed_length_gives_the_final_size():
    flows = {"S -> I": "2*S*I", "I -> R": {"after": 1}}
    result = simulated(staged(flows, {"S": 0.99, "I": 0.01}, 80))
    assert result["totals"]["S"][-1] == pytest.approx(0.19979603232320078, rel=1e-4)
    assert result["events"] == []


def test_the_first_cohort_passes_through_stages_as_it_diffuses_and_dies():
    flows = {"E -> I": {"after": 1.05}, "I -> R": {"after": 2}, "E ->": "0.2*E", "I ->": "k*I"}
    more = {"parameters": {"k": "0.1*t"}, "frames": 5}
    request = staged(flows, {"E": "2 + cos(x)"}, 4, {"x": [0, math.pi]}, {"E": "lap(E)"}, **more)
    result = simulated(request)
    left = math.exp(-0.21) * (2 + math.exp(-1.05) * np.cos(result["x"]))
    ill, recovered = (left * math.exp(-0.05 * (t**2 - 1.05**2)) for t in (2, 3.05))
    np.testing.assert_allclose(result["fields"]["I"][2], ill, atol=1e-4)
    np.testing.assert_allclose(result["fields"]["R"][4], recovered, atol=1e-4)
    assert abs(result["fields"]["E"][2:]).max() < 1e-4


@pytest.mark.parametrize(("first", "immune"), [(0, 2.25), (0.25, 1), (0.25, 2)])
def test_pulses_of_vaccination_wane_after_a_fixed_time(first, immune):
    cover = {"times": [first, first + 2], "values": [0.2, 0.5], "interpolation": "previous"}
    pulse = {"at": first, "every": 1, "set": {"V": "V + k*c*S", "S": "S - k*c*S", "k": "0.9*k"}}
    flows = {"V -> S": {"after": immune}, "V ->": "0.1*V"}
    more = {"events": [pulse], "parameters": {"c": cover, "k": 1}}
    result = simulated(staged(flows, {"S": 1, "V": 0}, 5.9, **more))
    left, waning = 1.0, []
    for n in range(6):
        left += sum(count for t, count in waning if n - 1 <= t < n)
        vaccinated = 0.9**n * (0.2 if n < 2 else 0.5) * left
        left -= vaccinated
        waning.append((n + immune, vaccinated * math.exp(-0.1 * immune)))
    left += sum(count for t, count in waning if 5 <= t < 5.9 - first)
    assert result["totals"]["S"][-1] == pytest.approx(left, rel=1e-6)


def test_a_prepared_problem_follows_the_length_of_a_stage():
    flows = {"-> I": "1", "I -> R": {"after": "tau"}}
    prepared = prepare(posed(staged(flows, {"I": 5}, 4, parameters={"tau": 1})).problem, [8])
    for tau in (1, 2.5, 1):
        values = prepared.solve({"tau": tau}, [4]).values[0, :, 0, 0]
        assert values == pytest.approx([tau, 9 - tau], rel=1e-6)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"events": [{"at": 1, "set": {"I": "I/2"}}]}, "can only add to it"),
        ({"events": [{"at": 1, "set": {"I": "I - R"}}]}, "can only add to it"),
        ({"events": [{"when": "t > 1", "set": {"I": "I + 1"}}]}, "only at given times"),
        ({"events": [{"at": 1, "set": {"R": 1}}, {"at": 1, "set": {"I": "I + R"}}]}, "one event"),
        ({"domain": {"x": [0, 5], "boundary": "fixed"}}, "no-flux or periodic"),
        ({"domain": {"x": [0, 5], "mask": "x > 4"}}, "open ground"),
    ],
)
def test_a_stage_with_no_exact_form_is_refused(more, words):
    request = staged({"I -> R": {"after": 1}}, {"I": 1}, 2, {"x": [0, 5]}, {"I": "lap(I)"})
    with pytest.raises(InputError, match=words):
        posed({**request, **more})
