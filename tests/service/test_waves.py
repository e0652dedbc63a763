"""Fronts and wavetrains as jobs, and what becomes of them in a simulation."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from tests.waves import oscillator, scalar


def carried(wave, run, name, frame, position=0.0):
    """The wave's profile where it should be at the time of a frame."""
    xi, values = np.array(wave["xi"]), np.array(wave["fields"][name])
    sign = 1 if wave["direction"] == "left" else -1
    at = wave["speed"] * run["t"][frame] + sign * (np.array(run["x"]) - position)
    if "length" in wave:
        closed = np.r_[xi, wave["length"]], np.r_[values, values[0]]
        return CubicSpline(*closed, bc_type="periodic")(at)
    return CubicSpline(xi, values)(np.clip(at, xi[0], xi[-1]))


def departure(wave, run, name, frame=-1, position=0.0):
    exact = carried(wave, run, name, frame, position)
    return np.abs(run["fields"][name][frame] - exact).max() / np.abs(exact).max()


def change_of_shape(wave, run, name, frame):
    """Unlike `departure`, this is blind to a shift round the loop."""
    pair = run["fields"][name][frame], carried(wave, run, name, frame)
    found, exact = np.abs(np.fft.rfft(pair))
    return np.abs(found - exact).max() / exact.max()


def simulated(service, job, request, **fields):
    start = {"job": job["id"], **fields.pop("start", {})}
    model = {name: request[name] for name in ("model", "parameters") if name in request}
    return service.run("/v1/simulations", {**model, "start": start, "frames": 5, **fields})


@pytest.fixture(scope="module")
def loops(service):
    requests = {length: {"model": "sirs-delay", "length": length} for length in (11, 20)}
    jobs = {length: service.submit("/v1/wavetrains", one) for length, one in requests.items()}
    return {n: (requests[n], job, service.result(service.wait(job))) for n, job in jobs.items()}


def test_a_wavetrain_comes_with_its_branch_and_spectrum(loops):
    wave = loops[20][2]
    assert (wave["speed"], wave["period"]) == pytest.approx(
        (1.3610675915711, 14.694347381318), rel=1e-7
    )
    extremes = wave["summary"]["maximum"]["i"], wave["summary"]["minimum"]["i"]
    assert extremes == pytest.approx((0.17459774365385633, 0.003324617075981593), abs=2e-8)
    assert (wave["stable"], wave["stable_on_line"], wave["warnings"]) == (True, True, [])
    assert wave["spectrum"][0] == pytest.approx({"re": 0, "im": 0}, abs=1e-8)
    [change] = wave["stability_changes"]
    assert 14 < change["length"] == wave["summary"]["shortest_stable_length"] < 20
    assert wave["branch"][0]["amplitude"] == {"i": 0}
    assert all(p["stable"] == (p["length"] > change["length"]) for p in wave["branch"][1:])


def test_a_stable_wavetrain_keeps_its_shape_and_speed(service, loops):
    request, job, wave = loops[20]
    run = simulated(service, job, request, t_end=100, tolerance=1e-6)
    assert departure(wave, run, "i") < 1e-5


@pytest.mark.parametrize(("length", "t_end"), [(11, 320), (20, 320)])
def test_a_disturbance_grows_or_fades_as_the_spectrum_says(service, loops, length, t_end):
    request, job, wave = loops[length]
    initial = {"i": "i*1.0001"}
    run = simulated(service, job, request, t_end=t_end, frames=641, tolerance=1e-8, initial=initial)
    totals = np.array(run["totals"]["i"])
    early, late = (np.ptp(totals[start : start + 60]) for start in (280, 580))
    assert np.log(late / early) / 150 == pytest.approx(wave["summary"]["growth_rate"], rel=0.05)
    assert (late < early) == wave["stable"]


def test_an_unstable_wavetrain_is_left(service, loops):
    request, job, wave = loops[11]
    run = simulated(service, job, request, t_end=500, tolerance=1e-3, initial={"i": "i*1.01"})
    assert not wave["stable"]
    assert change_of_shape(wave, run, "i", 0) < 0.02 < 0.2 < change_of_shape(wave, run, "i", -1)


@pytest.mark.parametrize(
    ("request_", "name", "t_end"),
    [
        ({"model": "sirs-contact-nonlinear", "length": 25}, "i", 30),
        ({"model": "si-migration", "length": 7, "parameters": {"c_S": -1, "c_I": 0}}, "S", 30),
        (
            {
                "model": oscillator("1 - q", "2"),
                "length": 12,
                "state": {"u": 0},
                "direction": "left",
            },
            "v",
            9,
        ),
    ],
)
def test_other_stable_wavetrains_travel_as_computed(service, request_, name, t_end):
    job = service.finish("/v1/wavetrains", request_)
    wave = service.result(job)
    run = simulated(service, job, request_, t_end=t_end, tolerance=1e-6)
    assert wave["stable"]
    assert departure(wave, run, name) < 2e-5


@pytest.mark.parametrize(
    ("request_", "name"),
    [
        ({"model": "sir-delay-outbreak", "speed": 2}, "I"),
        ({"model": "sirs-contact-nonlinear", "parameters": {"beta": 20, "delta": 1}}, "i"),
        ({"model": "nagumo", "direction": "left"}, "u"),
    ],
)
def test_a_front_keeps_its_shape_and_speed(service, request_, name):
    job = service.finish("/v1/fronts", request_)
    wave = service.result(job)
    options = {"domain": {"x": [-100, 100]}, "start": {"position": 0}, "tolerance": 1e-6}
    run = simulated(service, job, request_, t_end=8, **options)
    assert departure(wave, run, name) < 2e-5


def test_a_front_says_what_selects_it_and_what_it_leaves(service):
    front = service.run("/v1/fronts", {"model": "sirs-delay"})
    assert (front["selection"], front["speed"]) == ("pulled", front["c_min"])
    assert front["summary"]["behind_stable"] is False
    assert "/v1/wavetrains" in front["warnings"][0]


@pytest.mark.parametrize(
    ("route", "request_", "field", "cause"),
    [
        ("fronts", {"model": "sir-delay-outbreak", "speed": 0.91}, "speed", "c_min = 1.13789"),
        ("fronts", {"model": oscillator("1 - q", "2")}, "model.disease_free", "disease_free"),
        ("wavetrains", {"model": "sirs-delay", "length": 0}, "length", "length"),
        (
            "wavetrains",
            {"model": "sirs-delay", "length": 9, "state": {"i": 1}},
            "state",
            "not steady",
        ),
        (
            "wavetrains",
            {"model": {"equations": {"u": "x - u"}}, "length": 9},
            "model.equations.u",
            "on x",
        ),
    ],
)
def test_what_cannot_have_a_wave_is_refused_before_it_is_queued(
    service, route, request_, field, cause
):
    reply = service.post(f"/v1/{route}", json=request_)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)
    assert cause in reply.json()["detail"]


def test_a_sweep_of_fronts_shows_pulled_turning_to_pushed(service):
    model = {**scalar("lap(u) + u*(1 - u)*(1 + nu*u)"), "parameters": {"nu": 1}}
    sweep = {"task": "front", "request": {"model": model}, "vary": {"nu": [1, 8]}}
    found = [point["result"] for point in service.run("/v1/sweeps", sweep)["points"]]
    assert [front["selection"] for front in found] == ["pulled", "pushed"]
    assert [front["speed"] for front in found] == pytest.approx([2, 2.5])


def test_no_such_wave_is_an_answer_and_no_convergence_a_failure(service):
    absent = service.run("/v1/fronts", {"model": "sir-delay-outbreak", "parameters": {"beta": 0.4}})
    assert (absent["speed"], absent["summary"], absent["fields"]) == (None, None, {})
    assert "cannot invade" in absent["reason"]
    failed = service.wait(service.submit("/v1/fronts", {"model": "sirs-fourth-order"}))
    assert failed["status"] == "failed"
    assert "Tried: " in failed["error"]["detail"]
