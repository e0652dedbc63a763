"""What must not change: totals, zeros, signs, and results under frames, threads and resuming."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

from solver.simulate.convergence.grids import GridSequence
from solver.simulate.survey.survey import Survey
from tests.simulations import posed, simulated, typed

SQUARE = {"x": [-6, 6], "y": [-5, 5], "points": [40, 36]}
ISLANDS = "(x^2 + y^2 < 2) + (abs(x - 4) < 0.3)*(y > 1)"
SPOT = "exp(-(x - 3)^2 - y^2)"
MOVES = [
    "lap(u)",
    "lap(u) - 2*dx(u) + dy(u)",
    "0.01*lap(u) - dx((2 + y)*u)",
    "diffuse(1 + u + step(x - 2.2), u)",
    "diffuse(1 + 5*(x + y > 2), u)",
    "conv(u, tophat(0.6)) - u",
    "conv(u, exponential(0.4)) - u",
]


@pytest.mark.parametrize("equation", MOVES)
@pytest.mark.parametrize(
    "ground", [{}, {"mask": ISLANDS}, {"mask": ISLANDS, "boundary": "periodic"}], ids=str
)
def test_totals_are_conserved(equation, ground):
    result = simulated(typed(equation, SPOT, {**SQUARE, **ground}, 1.5, tolerance=0.5))
    totals = np.array(result["totals"]["u"])
    assert np.ptp(totals) < 1e-12 * totals[0]
    assert abs(result["fields"]["u"][-1] - result["fields"]["u"][0])[17, 30] > 0.1
    assert np.isnan(result["fields"]["u"][-1]).sum() == result["domain"]["masked_cells"]


@pytest.mark.parametrize("spread", ["lap(u) - dx(u)", "conv(u, gaussian(2))"])
@pytest.mark.parametrize("mask", ["abs(x - 10) < 1", "abs(x - 10.123) < 0.03"])
def test_nothing_crosses_masked_ground(spread, mask):
    domain = {"x": [0, 20], "mask": mask, "points": 100}
    result = simulated(typed(f"{spread} + u*(1 - u)", "0.1*step(3 - x)", domain, 30, ["u"]))
    last = result["fields"]["u"][-1]
    assert last[result["x"] < 9].max() > 0.9
    assert not last[result["x"] > 11].any()


def test_a_fence_far_thinner_than_a_cell_holds():
    domain = {"x": [0, 200], "mask": "abs(x - 10.37) < 0.01"}
    result = simulated(typed("lap(u) + u*(1 - u)", "step(3 - x)", domain, 15, tolerance=0.1))
    assert not result["fields"]["u"][-1][result["x"] > 11].any()


def test_a_narrow_seed_beside_a_broad_one_is_seen():
    initial = "exp(-x^2 - y^2) + exp(-((x - 30.3)^2 + (y - 30.1)^2)/0.001)"
    request = typed("lap(u)", initial, {"x": [0, 40], "y": [0, 40]}, 1, tolerance=1e-3)
    assert min(GridSequence(Survey(posed(request).problem)).first()) > 400


@pytest.mark.parametrize("model", ["sir-endemic-scaled", "sirs-contact", "sir-delay-outbreak"])
def test_no_epidemic_starts_from_round_off(model):
    result = simulated({"model": model, "domain": {"x": [0, 400]}, "t_end": 30, "frames": 2})
    infected = result["fields"][result["summary"]["arrival_variable"]]
    assert 0 <= infected[-1, -1] < 1e-60


def test_a_uniform_unstable_state_stays_exact():
    result = simulated(typed("diffuse(1 + x, u) + lap(u) + 3*(u - 0.3)", "0.3", [0, 9], 30))
    assert (result["fields"]["u"] == 0.3).all()


def test_populations_stay_real_on_a_coarse_grid():
    domain = {"x": [0, 100], "boundary": "periodic", "points": 100}
    result = simulated({"model": "si-migration", "domain": domain, "t_end": 300, "tolerance": 0.1})
    assert all(values.min() >= 0 for values in result["fields"].values())
    assert result["summary"]["minimum"]["S"] == 0


def test_a_variable_that_the_equations_make_negative_goes_negative():
    result = simulated(typed({"u": "1 - v", "v": "1"}, {"u": "0.1", "v": "0"}, [0, 1], 4))
    t = result["t"][:, np.newaxis]
    assert abs(result["fields"]["u"] - (0.1 + t - t**2 / 2)).max() < 1e-9


def test_results_do_not_depend_on_frames():
    request = {"model": "sirs-delay", "t_end": 30, "outputs": ["r"], "probes": [{"x": 31}]}
    few, many = (simulated({**request, "frames": frames}) for frames in (4, 334))
    for name in ("i", "r"):
        assert (few["fields"][name] == many["fields"][name][::111]).all()
    assert few["summary"]["front"]["speed"] == many["summary"]["front"]["speed"]
    np.testing.assert_array_equal(few["arrival_time"], many["arrival_time"])


def test_a_seed_repeats_and_another_differs():
    def last(seed):
        initial = {"S": {"base": "0.05", "noise": 0.01, "seed": seed}, "I": "0.03"}
        return simulated({"model": "si-migration", "initial": initial, "t_end": 5})["fields"]["S"]

    first = last(7)
    assert (first == last(7)).all()
    assert abs(first[0] - 0.05).max() > 0.005
    assert not np.array_equal(first, last(8))


BUSY = typed(
    {
        "u": "diffuse(1 + u, u) + conv(delay(u, 0.4), gaussian(0.5))*(1 - v)",
        "v": "lap(window(u, 0.3)) + lap(v) + u - v",
    },
    {"u": SPOT, "v": "0"},
    {
        **SQUARE,
        "points": [100, 140],
        "boundary": {"y": "periodic", "left": {"type": "fixed", "value": "t^2/10"}},
    },
    0.45,
    definitions={"spread": "lap(u)"},
    outputs=["spread"],
    tolerance=0.5,
)


def assert_identical(one, other):
    assert one["summary"] == other["summary"]
    np.testing.assert_array_equal(one["arrival_time"], other["arrival_time"])
    for name, values in one["fields"].items():
        np.testing.assert_array_equal(values, other["fields"][name])


FENCED = typed(
    {"u": "diffuse(1 + u, u) + v*(1 - u)", "v": "1e6*(u - v)"},
    dict.fromkeys("uv", "exp(-(x - 9)^2 - (y - 9)^2)"),
    {
        "x": [0, 60],
        "y": [0, 60],
        "points": 142,
        "mask": "(x - 12)^2 + (y - 9)^2 < 4",
        "barriers": [{"along": "x + y - 15", "permeability": 0.5}],
    },
    0.2,
    tolerance=0.5,
)


@pytest.mark.parametrize("request_", [BUSY, FENCED], ids=["busy", "fenced"])
def test_threads_change_nothing(request_):
    assert_identical(simulated(request_), simulated(request_, threads=2))


class KilledError(Exception):
    pass


@dataclass
class Interrupted:
    """A host that dies at each checkpoint, and keeps only the files that it was given."""

    workspace: Path
    threads: int = 1
    asked: int = 0
    kept: dict = field(default_factory=dict)

    def checkpoint_due(self):
        self.asked += 1
        return self.asked > 4

    def checkpoint(self, names):
        files = {name: (self.workspace / name).read_bytes() for name in names}
        assert all(self.kept.get(name, content) == content for name, content in files.items())
        self.kept, self.asked = files, 0
        shutil.rmtree(self.workspace)
        self.workspace.mkdir()
        for name, content in files.items():
            (self.workspace / name).write_bytes(content)
        raise KilledError


@pytest.mark.parametrize(
    "request_",
    [
        {"model": "sirs-delay", "t_end": 25, "outputs": ["r"]},
        {"model": "nagumo", "domain": {"x": [-20, 20], "points": 1200}, "t_end": 10},
        {"model": "fisher-kpp", "domain": {"x": [0, 3000], "points": 3000}, "t_end": 100},
        typed(
            {"u": "lap(u) + v*(1 - u)", "v": "1e6*(u - v)"},
            {"u": "x < 3", "v": 0},
            [0, 20],
            2,
            tolerance=0.01,
        ),
    ],
    ids=["delay", "stiff", "idle ends", "implicit, with an edge"],
)
def test_resuming_changes_nothing(request_, tmp_path):
    host, deaths = Interrupted(tmp_path), 0
    while True:
        try:
            resumed = simulated(request_, host=host)
            break
        except KilledError:
            deaths += 1
    assert deaths >= 3
    assert_identical(resumed, simulated(request_))
