"""Sizes that multiply are refused before they are allocated, or never take the memory at all."""

import tracemalloc
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from schemas.simulation import SimulationRequest
from solver.errors import LimitError, SolverError
from solver.limits import SolverLimits
from solver.model.operators import OPERATORS
from solver.simulate.discretize.contact import contact_bytes, contact_terms
from solver.simulate.grid import Axis
from solver.simulate.problem.data import noise
from solver.simulate.problem.formulas import value_at
from tests.simulations import posed, simulated, true_error, typed
from workers.operations.simulation import check

PLANE = {"x": [0, 100], "y": [0, 100], "points": 32}
HEAT = typed("lap(u)", "cos(pi*x)", {"x": [0, 1], "points": 16}, 0.1, frames=2)
WAVES = [f"sin({n}*x*y)" for n in range(1, 201)]
SHARED = {"a": "+".join(WAVES), "b": "*".join(WAVES)}
"""Each wave is needed twice, so all are alive at once."""


def estimate(request, **limits):
    context = SimpleNamespace(limits=SolverLimits(**limits), open_result=None)
    return check(SimulationRequest.model_validate(request), context)


def allocated(work):
    """The most bytes that were held at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def noisy(count, domain, **options):
    names = [f"u{index}" for index in range(count)]
    initial = {name: {"noise": 0.1, **options} for name in names}
    return typed({name: f"lap({name})" for name in names}, initial, domain, 1, frames=2)


def probed(probes, frames):
    return {**HEAT, "frames": frames, "probes": [{"x": 0.5}] * probes}


@pytest.mark.parametrize(
    ("request_", "limits", "limit", "field"),
    [
        (noisy(20, PLANE, spacing=0.0224), {}, "setup_bytes", "initial.u3.spacing"),
        (probed(1000, 100_000), {}, "series_values", "probes"),
        (probed(1000, 100), {"output_bytes": 10**6}, "output_bytes", "probes"),
        ({**HEAT, "domain": {"x": [0, 1], "points": 2e7}}, {}, "scratch_bytes", "domain.points"),
        ({**HEAT, "domain": {"x": [0, 1]}}, {"output_bytes": 5000}, "scratch_bytes", "domain"),
        (
            typed("conv(u, gaussian(500)) - u", "x*y", {**PLANE, "y": [0, 1e-5]}, 1),
            {},
            "setup_bytes",
            "domain.points",
        ),
        (
            typed("conv(u, tophat(500)) - u", "x*y", {**PLANE, "points": 500}, 1),
            {},
            "setup_bytes",
            "domain.points",
        ),
        (noisy(8, PLANE), {"setup_bytes": 5000}, "setup_bytes", "model.equations"),
        (
            typed("(a + b)*u", "1", {**PLANE, "points": 4000}, 1, definitions=SHARED, frames=2),
            {},
            "cells",
            "domain.points",
        ),
    ],
    ids=["noise", "series", "probes", "checks", "chosen", "kernel", "disc", "survey", "landscape"],
)
def test_a_product_past_its_limit_is_refused(request_, limits, limit, field):
    with pytest.raises(LimitError) as refusal:
        estimate(request_, **limits)
    assert (refusal.value.limit, refusal.value.field) == (limit, field)


@pytest.mark.parametrize(
    "request_",
    [
        noisy(8, {**PLANE, "points": 2300}),
        noisy(1, {**PLANE, "x": [0, 1], "y": [0, 1e6]}, spacing=1),
        typed("lap(u)", [[1.0]] * 50_000, {**PLANE, "points": 32}, 1),
    ],
    ids=["noise on the grid", "tall noise", "tall array"],
)
def test_an_estimate_reads_only_the_values_that_it_needs(request_):
    assert allocated(lambda: estimate(request_)) < 30e6


def test_a_formula_with_many_live_parts_is_evaluated_in_pieces():
    problem = posed(typed("lap(u)", "a + b", PLANE, 1, definitions=SHARED)).problem
    x, y = np.linspace(0, 1, 401)[np.newaxis], np.linspace(0, 1, 300)[:, np.newaxis]
    found = []
    assert allocated(lambda: found.append(value_at(problem, problem.initial[0], x, y))) < 80e6
    waves = np.sin(np.arange(1, 201)[:, np.newaxis, np.newaxis] * x * y[::50])
    np.testing.assert_allclose(found[0][::50], waves.sum(axis=0) + waves.prod(axis=0), atol=1e-11)


@pytest.mark.parametrize("cells", [(700, 300), (200_000,)])
@pytest.mark.parametrize("periodic", [False, True])
def test_noise_that_is_drawn_in_parts_is_the_seeds_own(cells, periodic, monkeypatch):
    extent, wraps = [(0.0, 1.0)] * len(cells), [periodic] * len(cells)
    drawn = noise((7, 1), cells, extent, wraps)
    monkeypatch.setattr("solver.simulate.problem.data._HELD_VALUES", 1 << 30)
    held = noise((7, 1), cells, extent, wraps)
    for places in (np.linspace(0, 1, 23), np.array([0.4, 0.31])):
        mesh = places[np.newaxis], places[:, np.newaxis], 0
        np.testing.assert_array_equal(drawn.at(*mesh), held.at(*mesh))


@pytest.mark.parametrize(
    ("kernel", "dimensions", "width"),
    [("gaussian", 1, 1e4), ("exponential", 1, 500), ("exponential", 2, 500), ("tophat", 2, 25)],
)
def test_the_forecast_of_a_kernel_covers_what_it_takes(kernel, dimensions, width):
    given = (OPERATORS[kernel].at([width]), [Axis(0, 100, 100)] * dimensions, 1e-6)
    assert allocated(lambda: contact_terms(*given, masked=True)) < contact_bytes(*given)


@dataclass
class Watched:
    """A host that checkpoints at every pause, and notes the most that its folder has held."""

    workspace: Path
    threads: int = 1
    most: int = 0

    def checkpoint_due(self):
        return True

    def checkpoint(self, names=()):
        self.most = max(self.most, sum(path.stat().st_size for path in self.workspace.iterdir()))


def test_refinement_stops_before_its_files_pass_the_limit(tmp_path):
    request = typed("lap(u) + u*(1 - u)", "max(5 - x, 0)", [0, 50], 2, tolerance=1e-10, frames=2)
    allowed, host = 2 * estimate(request).scratch_bytes, Watched(tmp_path)
    result = simulated(request, host=host, scratch_bytes=allowed)
    host.checkpoint()
    assert "limit scratch_bytes" in result["warnings"][0]
    assert allowed / 4 < host.most <= allowed


def test_the_estimate_covers_the_files_of_a_fixed_grid(tmp_path):
    request, host = {**HEAT, "domain": {"x": [0, 1], "points": 200}}, Watched(tmp_path)
    needed = estimate(request).scratch_bytes
    assert simulated(request, host=host, scratch_bytes=needed)["summary"]["tolerance_met"]
    host.checkpoint()
    assert needed / 2 < host.most <= needed


@pytest.mark.parametrize("limits", [{"cells": 10}, {"output_bytes": 250, "scratch_bytes": 10**6}])
def test_a_fixed_grid_is_delivered_when_no_other_can_check_it(limits):
    request = {**HEAT, "domain": {"x": [0, 1], "points": 10}, "tolerance": 0.5}
    estimate(request, **limits)
    result = simulated(request, **limits)
    assert true_error(result, lambda t, x: np.exp(-(np.pi**2) * t) * np.cos(np.pi * x)) < 0.01
    assert (result["summary"]["error_estimate"], result["summary"]["tolerance_met"]) == (1, False)
    assert "the error is unknown" in result["warnings"][0]
    assert f"limit {next(iter(limits))}" in result["warnings"][0]


@pytest.mark.parametrize(
    ("equation", "initial", "told"),
    [
        # Only the finer grid, of 15 cells, has a centre at 0.5.
        ("u^2", "0.1 + 20*exp(-(200*(x - 0.5))^2)", "u blew up"),
        ("-u", "sin(x - 0.5)/(x - 0.5)", "not a finite number"),
    ],
)
def test_a_fixed_grid_is_delivered_with_a_warning_when_a_finer_one_fails(equation, initial, told):
    result = simulated(typed(equation, initial, {"x": [0, 1], "points": 10}, 0.1))
    assert result["domain"]["points"] == [10]
    assert not result["summary"]["tolerance_met"]
    assert told in result["warnings"][0]


def test_a_fixed_grid_is_checked_by_a_finer_one_when_the_coarser_fails():
    result = simulated(typed("-u", "sin(x - 0.5)/(x - 0.5)", {"x": [0, 1], "points": 32}, 1))
    assert [trial["points"] for trial in result["summary"]["trials"]][:2] == [[32], [48]]
    assert true_error(result, lambda t, x: np.exp(-t) * np.sinc((x - 0.5) / np.pi)) < 1e-4


@pytest.mark.parametrize("past", ["0", "max(t + 0.5, 0)", "x > 0.5"])
@pytest.mark.parametrize(
    "memory", ["window(log(u), 1)", "window(u^-2, 1)", "delay(1/u, erlang(1, 2))"]
)
def test_a_past_that_is_not_finite_is_never_read_as_zero(memory, past):
    with pytest.raises(SolverError, match="history of u is not a finite number"):
        simulated(typed(f"-0.1*{memory}", "1", [0, 1], 1, history={"u": past}))


def test_a_past_need_not_be_finite_on_masked_ground():
    domain = {"x": [0, 1], "points": 16, "mask": "x > 0.5"}
    request = typed("window(1/u, 1) - 1", "x < 0.5", domain, 1, history={"u": "x < 0.5"})
    assert true_error(simulated(request), lambda t, x: 1 + 0 * t * x) < 1e-9
