"""Every example runs and draws, and shows what docs/gallery.md says that it shows."""

import io
import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from examples.gallery import EXAMPLES, PICTURES, Gallery
from tests.live import ROOT, environment
from tests.pictures import shows_data

pytestmark = pytest.mark.slow

SURFACE = PICTURES["hopf-surface"]["request"]
FEWER_DELAYS = [4.5, 4.75, 8, 12]
"""Of the surface's 31: the two on either side of its edge, and enough others to draw it."""


def whole_surface():
    return json.loads((EXAMPLES / SURFACE).read_text())


class SmallerGallery(Gallery):
    def _post(self, request, **options):
        if request != SURFACE:
            return super()._post(request, **options)
        sweep = whole_surface()
        sweep["vary"]["omega"] = FEWER_DELAYS
        return self._api.post("/v1/sweeps", json=sweep).raise_for_status()


@pytest.fixture(scope="module")
def gallery(service):
    return SmallerGallery(service)


@pytest.fixture
def answer(gallery):
    return lambda name: gallery.answer(PICTURES[name]["request"])


def test_every_request_has_a_picture_in_the_docs():
    files = {path.relative_to(EXAMPLES).as_posix() for path in EXAMPLES.glob("*/*.json")}
    assert files == {picture["request"] for picture in PICTURES.values()}
    assert {path.stem for path in (ROOT / "docs/gallery").iterdir()} == PICTURES.keys()
    page = (ROOT / "docs/gallery.md").read_text()
    for name, picture in PICTURES.items():
        assert f"gallery/{name}.png" in page
        assert f"examples/{picture['request']}" in page


@pytest.mark.parametrize("name", PICTURES)
def test_example_runs_and_draws(gallery, name):
    assert shows_data(Image.open(io.BytesIO(gallery.picture(name))))


def test_the_command_redraws_a_picture(tmp_path):
    command = [
        sys.executable,
        "-m",
        "examples.gallery",
        "speed-against-delay",
        "--output",
        tmp_path,
    ]
    subprocess.run(command, check=True, cwd=ROOT, env=environment(concurrency=1), timeout=180)
    assert shows_data(Image.open(tmp_path / "speed-against-delay.png"))


def test_the_hopf_surface_starts_above_the_bound_on_q(service, answer):
    whole = whole_surface()
    assert service.post("/v1/sweeps/estimate", json=whole).status_code == 200
    delays = np.linspace(*(whole["vary"]["omega"][key] for key in ("start", "stop", "count")))
    assert delays[:2].tolist() == FEWER_DELAYS[:2]
    points = answer("hopf-surface")["points"]
    with_waves = [point["parameters"]["omega"] for point in points if point["result"]["points"]]
    assert min(with_waves) == 4.75


def test_a_disease_can_circle_a_loop_that_is_long_enough(answer):
    wave = answer("loop")
    assert wave["stable"]
    (change,) = wave["stability_changes"]
    assert 14 < change["length"] < 20
    assert all(p["stable"] == (p["length"] > change["length"]) for p in wave["branch"][1:])
    assert wave["branch"][0]["length"] < 11
    assert wave["branch"][-1]["length"] > 30
    speed = np.interp(
        30, *([point[key] for point in wave["branch"]] for key in ("length", "speed"))
    )
    assert answer("circling")["summary"]["pattern"]["speed"] == pytest.approx(speed, rel=0.02)


@pytest.mark.parametrize(("name", "state"), [("dying-out", (10, 0)), ("settling", (5 / 3, 5 / 3))])
def test_runs_end_in_the_stable_state(answer, name, state):
    for probe in answer(name)["probes"]:
        assert (probe["values"]["S"][-1], probe["values"]["I"][-1]) == pytest.approx(
            state, abs=0.02
        )


@pytest.mark.parametrize(("name", "monotone"), [("no-delay", False), ("long-delay", True)])
def test_delay_decides_whether_the_front_is_monotone(answer, name, monotone):
    infected = np.array(answer(name)["fields"]["I"])
    assert ((np.maximum.accumulate(infected) - infected).max() < 1e-6) == monotone


def test_the_pulse_obeys_bai_and_wus_theorem(answer):
    pulse = answer("pulse")
    S, infected = (np.array(pulse["fields"][name]) for name in "SI")
    used = 1 - pulse["summary"]["behind"]["S"]
    assert np.diff(S).max() < 1e-9
    assert infected.max() <= used
    assert 0.5 * np.trapezoid(infected, pulse["xi"]) == pytest.approx(
        pulse["speed"] * used, rel=1e-5
    )


def test_the_endemic_front_has_an_oscillating_tail(answer):
    assert answer("endemic-front")["summary"]["oscillating_tail"]


def test_the_pattern_drifts_at_the_speed_of_migration(answer):
    pattern = answer("pattern")["summary"]["pattern"]
    assert (pattern["wavelength"], pattern["speed"]) == pytest.approx((10, 1), rel=1e-3)


def test_rabies_spreads_at_49_km_a_year(answer):
    assert answer("rabies-speed")["c_min"] == pytest.approx(48.988301771879264)
    assert answer("rabies-spread")["summary"]["front"]["speed"] == pytest.approx(48.99, rel=0.01)
