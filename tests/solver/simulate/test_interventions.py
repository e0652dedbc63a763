"""Time series, events and integrals, against exact solutions and SciPy."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from solver.errors import InputError, LimitError, SolverError
from solver.simulate.prepared import prepare
from tests.simulations import SIR, posed, simulated, true_error, typed

LOCKDOWN = [
    {"when": "integral(I) > 0.05", "set": {"beta": 0.1}},
    {"when": "integral(I) < 0.02", "set": {"beta": 2}},
]
OUTBREAK = {"model": SIR, "initial": {"S": 0.999, "I": 0.001}, "t_end": 30, "frames": 3}
LINE = {**OUTBREAK, "domain": {"x": [0, 20]}}


def last(result, name="u"):
    return result["totals"][name][-1]


@pytest.mark.parametrize("interpolation", ["previous", "linear"])
def test_a_daily_series_over_ten_years_costs_a_step_a_day(interpolation):
    values = np.random.default_rng(1).uniform(0, 0.002, 3651)
    series = {"times": list(range(3651)), "values": list(values), "interpolation": interpolation}
    result = simulated(typed("-k*u", 1, None, 3650, parameters={"k": series}))
    lost = values[:-1].sum() if interpolation == "previous" else np.trapezoid(values)
    assert last(result) == pytest.approx(math.exp(-lost), rel=1e-10)
    assert max(trial["steps"] for trial in result["summary"]["trials"]) < 1.01 * 3650


def test_a_series_works_in_a_delay_a_diffusivity_and_a_wall_from_any_start():
    series = {"times": [2000, 2001], "values": [1, 3], "interpolation": "previous"}
    wall = {"v": {"left": {"type": "robin", "a": 0, "b": 1, "value": "k"}}}
    request = typed(
        {"u": "k*lap(u) + delay(k, 0.5)", "v": "lap(v)"},
        {"u": "cos(x)", "v": "exp(-x)"},
        {"x": [0, math.pi], "boundary": wall},
        2002,
        t_start=2000,
        parameters={"k": series},
    )
    result = simulated(request)

    def exact(t, x):
        spread, fed = (t - 2000 + 2 * np.maximum(t - jump, 0) for jump in (2001, 2001.5))
        return np.exp(-spread) * np.cos(x) + fed

    assert true_error(result, exact) < 1e-4
    assert last(result, "v") == pytest.approx(5 - math.exp(-math.pi), rel=1e-3)


def test_a_series_that_ends_early_is_held_with_a_warning():
    series = {"times": [0, 1], "values": [0, 1]}
    result = simulated(typed("k", 0, None, 3, parameters={"k": series}))
    assert last(result) == pytest.approx(2.5)
    assert "holds its nearest value" in result["warnings"][0]


def test_pulse_vaccination():
    model = {**SIR, "equations": {"S": "0.1*(1 - S) - beta*S*I", "I": "beta*S*I - gamma*I"}}
    events = [{"at": 1, "every": 2, "set": {"S": "0.8*S"}}]
    request = {"initial": {"S": 0.9, "I": 0.01}, "t_end": 6, "tolerance": 1e-6}
    result = simulated({"model": model, "events": events, **request})
    assert last(result, "S") == pytest.approx(0.1947939385050971, rel=1e-6)
    assert [event["t"] for event in result["events"]] == [1, 3, 5]


def test_a_lockdown_fires_when_scipy_says():
    state, t, beta, times = [0.999, 0.001], 0.0, 2.0, []
    while t < 30:

        def crossing(_, u, level=0.05 if beta == 2 else 0.02):
            return u[1] - level

        def rates(_, u, beta=beta):
            return [-beta * u[0] * u[1], beta * u[0] * u[1] - 0.5 * u[1]]

        crossing.terminal = True
        part = solve_ivp(rates, (t, 30), state, events=crossing, rtol=1e-11, atol=1e-14)
        state, t, beta = part.y[:, -1], part.t[-1], 2.1 - beta
        times += part.t_events[0].tolist()
    result = simulated({**OUTBREAK, "events": LOCKDOWN, "tolerance": 1e-6})
    assert [event["t"] for event in result["events"]] == pytest.approx(times, abs=1e-6)
    assert [event["parameters"]["beta"] for event in result["events"][:2]] == [0.1, 2]
    assert last(result, "S") == pytest.approx(0.5127458797169288, rel=1e-6)


def test_a_frame_at_an_event_shows_the_state_before_it():
    events = [{"at": 0, "every": 0.1, "until": 0.7, "set": {"u": "u + 1"}}]
    result = simulated(typed("0", 0, None, 1, events=events))
    assert result["totals"]["u"] == [0, 1, 2, 3, 4, 5, 6, 7, 8, 8, 8]


def test_one_event_sets_all_at_once_and_may_set_off_another():
    events = [
        {"at": [-5, 1], "set": {"u": "v", "v": "u"}},
        {"when": "u > 1.5", "set": {"rate": "10*u"}},
        {"when": "v > 0", "set": {"u": 0}},
    ]
    equations, parameters = {"u": "0", "v": "fed"}, {"rate": 0, "fed": "rate/2"}
    request = typed(equations, {"u": 1, "v": 2}, None, 2, events=events, parameters=parameters)
    result = simulated(request)
    assert [(event["t"], event["event"]) for event in result["events"]] == [(1, 0), (1, 1)]
    assert (last(result), last(result, "v")) == pytest.approx((2, 11))
    assert result["warnings"] == [
        "events.2 never fired: its condition never went from false to true."
    ]


@pytest.mark.parametrize("trigger", [{"at": 0.7}, {"when": "clock > 0.7"}])
def test_delays_remember_the_jumps_of_variables_and_parameters(trigger):
    equations = {"clock": "1", "u": "0", "v": "delay(k*u, 1)"}
    events = [{**trigger, "set": {"u": 2, "k": 3}}]
    initial = {"clock": 0, "u": 1, "v": 0}
    result = simulated(typed(equations, initial, None, 2, events=events, parameters={"k": 1}))
    assert last(result, "v") == pytest.approx(1.7 + 0.3 * 6, rel=1e-8)
    assert result["summary"]["trials"][-1]["steps"] < 40


def test_a_cull_in_one_district_has_its_edge_located():
    events = [{"at": 1, "set": {"u": "u*(1 - 0.5*(x > 3.21))"}}]
    result = simulated(typed("-u", "1 + x", [0, 10], 2, events=events))

    def exact(t, x):
        return (1 + x) * np.exp(-t) * (1 - 0.5 * (x > 3.21) * (t > 1.001))

    assert true_error(result, exact) < result["summary"]["error_estimate"] < 1e-4
    culled = 0.5 * (6.79 + (100 - 3.21**2) / 2)
    assert last(result) == pytest.approx((60 - culled) * math.exp(-2), rel=1e-4)


@pytest.mark.parametrize(
    "domain",
    [
        {"x": [0, 20]},
        {"x": [0, 6], "geometry": "radial"},
        {"x": [0, 6], "y": [0, 5], "mask": "(x - 4)^2 + (y - 3)^2 < 1"},
    ],
    ids=["line", "disc", "lake"],
)
def test_the_integral_makes_a_total_logistic(domain):
    result = simulated(typed("lap(u) + 2*u*(1 - integral(u)/5)", "exp(-x^2 - y^2)", domain, 1.5))
    first = result["totals"]["u"][0]
    assert last(result) == pytest.approx(5 / (1 + (5 / first - 1) * math.exp(-3)), rel=1e-5)


@dataclass
class Dying:
    """Keeps a checkpoint, and dies at the one with this number."""

    workspace: Path
    lives: int
    threads: int = 1

    def checkpoint_due(self):
        return self.lives > 0

    def checkpoint(self, names):
        self.lives -= 1
        if not self.lives:
            for path in self.workspace.iterdir():
                if path.name not in names:
                    path.unlink()
            raise KeyboardInterrupt


def test_a_resumed_run_fires_the_same_events(tmp_path):
    equations = {**SIR["equations"], "I": "lap(I) + beta*S*delay(I, 0.3) - gamma*I"}
    request = {
        **OUTBREAK,
        "model": {**SIR, "equations": equations},
        "domain": {"x": [0, 2], "points": 16},
        "initial": {"I": "0.001*(1 + cos(pi*x/2))"},
        "events": [*LOCKDOWN, {"at": 2, "every": 7, "set": {"S": "0.95*S"}}],
    }
    alone = simulated(request)
    assert len(alone["events"]) > 10
    for lives in (9, 20, 45):
        shutil.rmtree(tmp_path)
        tmp_path.mkdir()
        host = Dying(tmp_path, lives)
        with pytest.raises(KeyboardInterrupt):
            simulated(request, host=host)
        resumed = simulated(request, host=host)
        assert (resumed["events"], resumed["totals"]) == (alone["events"], alone["totals"])


def test_two_threads_fire_the_same_events():
    domain = {"x": [0, 40], "y": [0, 40], "points": 160}
    request = {**LINE, "domain": domain, "initial": {"I": "0.01*exp(-x^2 - y^2)"}, "t_end": 3}
    problem = posed({**request, "events": LOCKDOWN}).problem
    one, two = (prepare(problem, [160, 160], threads=n).solve({}, [3]) for n in (1, 2))
    assert one.statistics.firings == two.statistics.firings != []
    np.testing.assert_array_equal(one.values, two.values)


def test_a_prepared_problem_starts_its_events_afresh():
    request = {**OUTBREAK, "events": LOCKDOWN, "tolerance": 1e-7}
    prepared = prepare(posed(request).problem, [8])
    for values in ({}, {"beta": 1.5}, {"gamma": 0.4}, {"gamma": 0.4}):
        found = prepared.solve(values, [30]).values[0, 0, 0, 0]
        assert found == pytest.approx(last(simulated({**request, "parameters": values}), "S"), 1e-6)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (
            {**OUTBREAK, "events": [LOCKDOWN[0], {"when": "I < 0.05", "set": {"beta": 2}}]},
            "fire without end: events.0, events.1",
        ),
        (
            typed(
                {"h": "v", "v": "-9.8"},
                {"h": 1, "v": 0},
                None,
                9,
                events=[{"when": "h < 0", "set": {"v": "-0.8*v", "h": 0}}],
            ),
            r"At t = 4\.06\d* the events fire without end",
        ),
        (typed("1", 0, None, 9, events=[{"when": "u > 0.01", "set": {"u": 0}}]), "event_firings"),
        (typed("0", 1, None, 9, events=[{"at": 1, "set": {"u": "log(-u)"}}]), "not a finite"),
    ],
)
def test_events_that_cannot_go_on_fail_clearly(asked, words):
    with pytest.raises(SolverError, match=words):
        simulated(asked, event_firings=300)


def event(**fields):
    return {"events": [{"set": {"S": 0}, **fields}]}


def series(times, values):
    return {"parameters": {"beta": {"times": times, "values": values}}}


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        (series([0, 2, 2], [1, 2, 3]), "parameters.beta.times.2", "out of order"),
        (series([0, 2], [1, 2, 3]), "parameters.beta.values", "2 times and 3 values"),
        ({"model": "sir", **series([0, 1], [1, -1])}, "parameters.beta", "at least 0"),
        (event(at=[3, 1]), "events.0.at.1", "out of order"),
        (event(at=3, every=1, until=2), "events.0.until", "out of order"),
        (event(), "events.0", "either"),
        (event(when="t > 1", every=1), "events.0.every", '"at"'),
        (event(when="I > 0.1"), "events.0.when", r"integral\(I\)"),
        (event(when="integral(I > 0)"), "events.0.when", "comparison"),
        (event(at=1, set={"bta": 1}), "events.0.set.bta", "Did you mean 'beta'"),
        (event(at=1, set={"beta": "x"}), "events.0.set.beta", "same at all places"),
        ({"model": "sir", **event(at=1, set={"beta": -1})}, "events.0.set.beta", "at least 0"),
        ({"parameters": {"D": "1 + x"}, **event(at=1, set={"D": 1})}, "events.0.set.D", "varies"),
        ({"t_start": 30}, "t_end", "out of order"),
    ],
)
def test_refusals_name_the_field_and_the_cause(change, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        posed({**LINE, **change})
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        (series(list(range(101)), [1] * 101), "series_times"),
        (event(at=-1e300, every=1e-300), "event_firings"),
        (event(at=list(np.linspace(0, 9, 101))), "event_firings"),
        ({"events": event(at=1)["events"] * 3}, "events"),
    ],
)
def test_limits(change, limit):
    with pytest.raises(LimitError) as refusal:
        posed({**LINE, **change}, series_times=100, event_firings=100, events=2)
    assert refusal.value.limit == limit
