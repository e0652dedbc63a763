"""Waves on a loop, their branches and their stability, against exact and independent values."""

import json
from dataclasses import replace
from functools import cache
from math import pi, sqrt

import numpy as np
import pytest

from solver.errors import SolverError
from solver.linear.characteristic.matrix import linearise
from solver.linear.equilibria.states import choose_state
from solver.waves.wavetrain import compute, eigenvalues, stability
from solver.waves.wavetrain.compute import compute_wavetrain
from solver.waves.wavetrain.continuation import at_length, follow, refined
from solver.waves.wavetrain.eigenvalues import rightmost, sampled_rightmost
from solver.waves.wavetrain.onset import onsets
from solver.waves.wavetrain.pencil import Pencil
from solver.waves.wavetrain.stability import loop_spectrum
from tests.waves import oscillator, resolved, scalar, system

# By Fourier collocation, for `sirs-delay`: length, speed, greatest and least prevalence.
COLLOCATED = [
    (11, 0.7598845157354767, 0.09425253419513353, 0.024211875009176653),
    (20, 1.3610675915710997, 0.17459774365385633, 0.003324617075981593),
    (30, 1.9620066716374187, 0.20320169796972165, 0.0017673829797233975),
]


def circles(model, length, **options):
    return compute_wavetrain(*resolved(model), length, np.zeros(2), **options)


def train_of(model, length, **parameters):
    """The first wave on the first branch, without the work on its stability."""
    return shared_train(json.dumps([model, length, parameters]))


@cache
def shared_train(request):
    model, length, parameters = json.loads(request)
    model, parameters = resolved(model, **parameters)
    branch = follow(onsets(model, parameters, choose_state(model, parameters))[0], length)
    train = at_length(*branch.spans(length)[0], length)
    train.shape.flags.writeable = False
    return train


def finely(train):
    return refined(train, 3, keep_length=True)


@pytest.mark.parametrize(("length", "speed", "greatest", "least"), COLLOCATED)
def test_the_wave_of_fixed_immunity_matches_collocation(length, speed, greatest, least):
    train = finely(train_of("sirs-delay", length))
    assert train.speed == pytest.approx(speed, rel=1e-9)
    assert (*train.maxima(), *train.minima()) == pytest.approx((greatest, least), abs=1e-8)


@pytest.mark.parametrize(("length", "stable"), [(11, False), (14, False), (20, True), (30, True)])
def test_it_is_stable_where_simulations_say(length, stable):
    assert loop_spectrum(train_of("sirs-delay", length)).stable == stable


@pytest.mark.parametrize("tolerance", [1e-4, 1e-10])
def test_a_circle_has_its_exact_radius_and_speed_within_the_estimate(tolerance):
    wave = circles(oscillator("1 - q", "2 - q/2"), 12, tolerance=tolerance).wave
    square = 1 - (2 * pi / 12) ** 2
    assert abs(wave.train.speed / ((2 - square / 2) * 12 / (2 * pi)) - 1) <= wave.error <= tolerance
    assert np.hypot(*wave.train.values) == pytest.approx(sqrt(square), abs=wave.error)


@pytest.mark.parametrize(
    ("length", "on_loop", "on_line"), [(9.5, False, False), (10.6, True, False), (11.2, True, True)]
)
def test_stability_changes_at_the_eckhaus_bounds(length, on_loop, on_line):
    """A circle is stable for k^2 < 1/3 on a line, and for k^2 < 2/5 on a loop of one wave."""
    found = circles(oscillator("1 - q", "2"), length)
    assert found.wave.spectrum.stable == on_loop
    assert any(band.grows for band in found.wave.sidebands) != on_line
    assert [change.becomes_stable for change in found.changes] == [True]
    assert found.shortest_stable_length() == pytest.approx(2 * pi * sqrt(2.5), rel=1e-4)


def test_a_branch_is_followed_through_its_fold_to_both_waves():
    model, wavenumber = oscillator("1 + 2*q - q^2", "2 - 0.3*q"), 2 * pi / 5.5
    squares = 1 + np.array([-1, 1]) * sqrt(2 - wavenumber**2)
    speeds = (2 - 0.3 * squares) / wavenumber
    found = circles(model, 5.5)
    assert found.branch.folds == pytest.approx([2 * pi / sqrt(2)], rel=1e-6)
    assert (found.wave.train.speed, found.wave.spectrum.stable) == (pytest.approx(speeds[1]), True)
    assert [other.spectrum.stable for other in found.others] == [False]
    assert circles(model, 5.5, near_speed=2).wave.train.speed == pytest.approx(speeds[0])


def test_a_length_just_past_the_fold_has_waves_and_one_just_short_has_none():
    model, fold = oscillator("1 + 2*q - q^2", "2"), 2 * pi / sqrt(2)
    assert len(circles(model, 1.0001 * fold).others) == 1
    absent = circles(model, 0.9999 * fold)
    assert absent.wave is None
    assert "from 4.44288 to" in absent.reason


@pytest.mark.parametrize(("direction", "sign"), [("right", 1), ("left", -1)])
def test_under_drift_each_direction_has_its_own_speed(direction, sign):
    wave = circles(oscillator("1 - q", "2", drift=0.7), 12, direction=direction).wave
    assert wave.train.speed == pytest.approx(sign * 12 / pi + 0.7, rel=1e-8)
    u, v = wave.train.profile(direction)
    assert np.diff(np.unwrap(np.arctan2(v, u))).min() > 0  # As time passes at a fixed place.


@pytest.mark.parametrize("length", [9, 14])
def test_equal_migration_carries_the_standing_pattern_along(length):
    """On the longer loop the susceptibles are used up over a whole stretch."""
    standing = finely(train_of("si-migration", length, c_S=0, c_I=0))
    carried = finely(train_of("si-migration", length))
    assert (standing.speed, standing.period, carried.speed) == pytest.approx((0, None, 1), abs=1e-5)
    assert carried.maxima() == pytest.approx(standing.maxima(), rel=1e-4)
    assert (carried.minima()[0] < 1e-8) == (length == 14)
    susceptible, infected = carried.values
    births = 0.4 * susceptible * (1 - susceptible)
    assert births.mean() == pytest.approx(0.6 * infected.mean(), rel=1e-9)


def test_susceptibles_that_are_used_up_do_not_go_negative():
    train = finely(train_of("si-migration", 20, c_S=1.5))
    assert -1e-7 < train.values[0].min() < 1e-9
    assert loop_spectrum(train).stable


def test_immunity_as_a_variable_of_its_own_gives_the_same_stable_wave():
    model = system("i", {"i": 0}, i="(2.5*i + lap(i))*(1 - i - r) - i", r="i - delay(i, 10)")
    train = train_of(model, 20)
    assert finely(train).speed == pytest.approx(COLLOCATED[1][1], rel=1e-8)
    assert loop_spectrum(train).stable


def test_real_units_only_rescale_the_wave_and_its_spectrum():
    model = scalar("(0.025*u + 1e3*lap(u))*(1 - (u + 0.01*window(u, 1000))/1e7) - 0.01*u")
    real, scaled = train_of(model, 20 * sqrt(1e5)), train_of("sirs-delay", 20)
    assert finely(real).speed == pytest.approx(sqrt(10) * COLLOCATED[1][1], rel=1e-8)
    assert 100 * loop_spectrum(real).leading == pytest.approx(
        loop_spectrum(scaled).leading, rel=1e-4
    )


@pytest.mark.parametrize(("model", "length"), [("sirs-contact-nonlinear", 20), ("si-migration", 8)])
@pytest.mark.parametrize("share", [0, 1 / 32, 0.6])
def test_sampling_finds_the_eigenvalues_that_a_dense_solver_does(model, length, share):
    pencil = Pencil(train_of(model, length), share * pi / length)
    sampled, dense = sampled_rightmost(pencil, 4).values, rightmost(pencil, 6).values
    assert sampled.real == pytest.approx(dense.real[:4], abs=1e-7)
    assert np.abs(sampled[:, None] - dense).min(axis=1).max() < 1e-7


def test_the_spectrum_with_a_distributed_delay_is_that_of_its_chain_of_stages():
    delayed = train_of(scalar("lap(u) + u*(1 - delay(u, erlang(6, 2)))"), 45)
    chain = system("u", {"u": 0}, u="lap(u) + u*(1 - b)", a="(u - a)/3", b="(a - b)/3")
    expected = loop_spectrum(finely(train_of(chain, 45)), 4).values
    assert loop_spectrum(finely(delayed), 4).values == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "reason"),
    [("sirs-contact", "no Hopf or pattern point"), ("fox-rabies", "no isolated")],
)
def test_where_no_branch_starts_the_reason_is_given(model, reason):
    found = compute_wavetrain(*resolved(model), 30)
    assert found.wave is None
    assert reason in found.reason


def test_a_branch_that_cannot_be_followed_fails_with_how_far_it_got():
    with pytest.raises(SolverError, match=r"starts at length 2\.294.* was followed to"):
        compute_wavetrain(*resolved("sirs-fourth-order"), 20)


def brusselator(b):
    return {"equations": {"u": f"lap(u) + 2 - {b + 1}*u + u^2*v", "v": f"8*lap(v) + {b}*u - u^2*v"}}


def test_a_branch_ends_where_its_wave_becomes_two_copies_of_a_shorter_one():
    found = compute_wavetrain(*resolved(brusselator(4)), 7.5)
    assert (found.branch.folds, found.others) == (pytest.approx([10.2306543], rel=1e-6), [])
    end = found.branch.points[-1]
    half = train_of(brusselator(4), end.length / 2)
    assert end.maxima() == pytest.approx(half.maxima(), rel=1e-3)


def test_each_wave_on_the_loop_is_listed_once():
    found = compute_wavetrain(*resolved(brusselator(4.8)), 10, near_speed=0)
    heights = sorted(
        train.amplitude for train in (found.wave.train, *(o.train for o in found.others))
    )
    assert len(heights) == 2
    assert heights[1] > 1.1 * heights[0]


def test_an_eigenvalue_that_cannot_be_polished_is_told_and_leaves_stability_open(monkeypatch):
    train = train_of("sirs-delay", 14)
    growing = loop_spectrum(train).leading
    assert growing.real > 0

    def failing(pencil, start):
        value = polished(pencil, start)
        return None if value is None or value.real > 1e-4 else value

    polished = eigenvalues.polished
    monkeypatch.setattr(eigenvalues, "polished", failing)
    spectrum = loop_spectrum(train)
    assert (spectrum.stable, spectrum.unpolished[0]) == (None, pytest.approx(growing, abs=1e-4))
    told = compute._spectrum_warnings(compute.Wave(train, spectrum, [], 0.0, 0.0))
    assert ("could not be polished" in told[0], "left open" in told[1]) == (True, True)


def test_a_search_that_misses_the_shift_leaves_stability_open(monkeypatch):
    def blind(pencil, count, height):
        found = rightmost(pencil, count + 1, height)
        return found._replace(values=found.values[np.abs(found.values) > 1e-4])

    train = train_of("sirs-delay", 30)
    monkeypatch.setattr(stability, "rightmost", blind)
    assert loop_spectrum(train).stable is None


@pytest.mark.parametrize("size", [48, 2000], ids=["dense", "sparse"])
@pytest.mark.parametrize(
    "past", ["delay(u, 1.9)", "delay(conv(delay(u, 1.2), tophat(0.1)) - 0.1*delay(u, 0.2), 0.7)"]
)
def test_the_pencil_of_a_uniform_state_acts_on_a_ripple_as_its_characteristic_matrix(past, size):
    model, parameters = resolved(scalar(f"lap(u) + 0.3*dx(u) + u*(1 - {past})"))
    state, growth, bloch, speed = choose_state(model, parameters), 0.2 + 0.9j, 0.03, 0.8
    flat = onsets(model, parameters, state)[0].train.with_size(size)
    pencil = Pencil(replace(flat, speed=speed, length=60), bloch)
    ripple, wavenumber = np.exp(2j * pi * np.arange(size) / size), 2 * pi / 60 + bloch
    delta = linearise(model, parameters, state).matrix(
        growth + 1j * wavenumber * speed, -1j * wavenumber
    )
    assert pencil.is_dense == (size == 48)
    assert pencil(growth) @ ripple == pytest.approx(-delta.item() * ripple, abs=1e-8)


@pytest.mark.parametrize("share", [0, 0.6])
def test_small_fits_find_the_eigenvalues_that_large_ones_do(monkeypatch, share):
    pencil = Pencil(train_of("sirs-delay", 14), share * pi / 14)
    small = sampled_rightmost(pencil, 6).values
    monkeypatch.setattr(eigenvalues, "_CHEAP_SAMPLES", 0)
    assert small == pytest.approx(sampled_rightmost(pencil, 6).values, abs=1e-9)
