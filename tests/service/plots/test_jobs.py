import numpy as np
import pytest

from tests.pictures import image, shows_data, texts

LINE = {
    "model": "sir-endemic-scaled",
    "domain": {"x": [0, 80]},
    "initial": {"v": "0.01*exp(-x^2/4)"},
    "t_end": 20,
    "frames": 21,
    "tolerance": 0.01,
    "probes": [{"x": 20}],
}
PLANE = {
    "model": "fisher-kpp",
    "domain": {
        "x": [0, 40],
        "y": [0, 20],
        "points": [64, 32],
        "mask": "9 - (x - 15)^2 - (y - 15)^2",
    },
    "initial": {"u": "exp(-(x^2 + y^2)/8)"},
    "t_end": 14,
    "frames": 15,
    "tolerance": 0.1,
    "probes": [{"x": 5, "y": 5}],
}


def sweep(**vary):
    return "/v1/sweeps", {
        "task": "wave-speed",
        "request": {"model": "sir-delay-outbreak"},
        "vary": vary,
    }


JOBS = {
    "line": ("/v1/simulations", LINE),
    "plane": ("/v1/simulations", PLANE),
    "front": ("/v1/fronts", {"model": "sir-delay-outbreak"}),
    "loop": ("/v1/wavetrains", {"model": "sirs-delay", "length": 16}),
    "no front": ("/v1/fronts", {"model": "sir-endemic-scaled", "parameters": {"R0": 0.5}}),
    "one": sweep(tau=[2, 0, 1, 1]),
    "two": sweep(
        tau={"start": 0.01, "stop": 10, "count": 9, "scale": "log"},
        beta={"start": 0, "stop": 3, "count": 9},
    ),
    "three": sweep(d2=[1, 2], tau=[0, 1, 2], beta=[1, 2, 3]),
    "empty": sweep(beta=[0.1, 0.2]),
}


@pytest.fixture(scope="module")
def plot(service):
    links = {}

    def plot(name, **options):
        if name not in links:
            links[name] = service.finish(*JOBS[name])["links"]["plot"]
        return service.get(links[name], params=options)

    return plot


@pytest.mark.parametrize("name", ["line", "plane", "front", "loop", "one", "two", "three"])
def test_every_kind_of_job_has_a_picture(plot, name):
    assert shows_data(image(plot(name)))


@pytest.mark.parametrize(
    ("name", "options", "labels"),
    [
        ("line", {"view": "space-time", "variable": "u, w"}, {"x", "t", "u", "w"}),
        ("line", {"view": "profiles", "frame": -2}, {"t = 19", "u", "v", "w"}),
        ("line", {"view": "front"}, {"slope c_min = 2.8284"}),
        ("line", {"view": "arrival"}, {"arrival time"}),
        ("line", {"view": "probes"}, {"x = 20"}),
        ("line", {"view": "totals"}, {"total v"}),
        ("plane", {"view": "snapshot", "frame": 3}, {"t = 3", "x", "y", "u"}),
        ("plane", {"view": "arrival"}, {"arrival time", "y"}),
        ("plane", {"view": "probes"}, {"x = 5, y = 5"}),
        ("front", {}, {"sir-delay-outbreak: pulled pulse at speed 1.13789", "S", "I", "R"}),
        ("loop", {"view": "branch"}, {"stable", "unstable", "this wave", "amplitude of i"}),
        ("loop", {"view": "spectrum"}, {"real part of eigenvalue"}),
        ("loop", {"view": "sidebands"}, {"growth rate"}),
        ("one", {"column": "sensitivity.tau"}, {"tau", "sensitivity.tau"}),
        ("two", {"view": "surface", "scale": "log"}, {"log10 tau", "beta", "log10 c_min"}),
        ("two", {"view": "curve"}, {"tau", "beta = 3"}),
        ("three", {"view": "map"}, {"d2 = 1", "d2 = 2", "c_min"}),
    ],
)
def test_each_view_is_labelled(plot, name, options, labels):
    assert labels <= set(texts(plot(name, format="svg", **options)))


@pytest.mark.parametrize(("name", "frames"), [("line", 21), ("plane", 15)])
def test_an_animation_moves(plot, name, frames):
    film = image(plot(name, format="gif"), "GIF")
    assert film.n_frames == frames
    first = np.asarray(film.convert("RGB"))
    film.seek(frames - 1)
    changed = (np.asarray(film.convert("RGB")) != first).any(axis=2)
    assert changed[film.height // 4 :].sum() > 500


def test_nothing_to_draw_says_why(plot):
    assert not shows_data(image(plot("no front")))
    assert "No point of this sweep" in " ".join(texts(plot("empty", format="svg")))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("line", {"view": "snapshot"}, "space-time"),
        ("line", {"variable": "V"}, "Did you mean 'v'"),
        ("line", {"view": "profiles", "frame": 21}, "0 to 20"),
        ("line", {"column": "speed"}, "does not apply"),
        ("front", {"format": "gif"}, "Only a simulation"),
        ("front", {"format": "jpeg"}, "png"),
        ("one", {"column": "cmin"}, "c_min"),
        ("one", {"view": "map"}, "curve"),
    ],
)
def test_a_wrong_option_is_explained(plot, name, options, cause):
    reply = plot(name, **options)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]


def test_an_unknown_job_has_no_picture(service):
    assert service.get("/v1/jobs/nothing/plot").status_code == 404
