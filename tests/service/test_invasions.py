"""Invasions through HTTP: the job, its files and pictures, and a sweep."""

from math import pi

import pytest

from tests.invasions import SEIR, asked
from tests.pictures import image, shows_data, texts


def test_a_seasonal_landscape_from_its_estimate_to_its_pictures(service):
    beta = "3*exp(-(x - 3)^2/4)*(1 + 0.9*cos(pi*t/2))"
    request = asked(SEIR, [0, 10], 4, 1e-4, beta=beta) | {"units": {"x": "km", "t": "week"}}
    cost = service.post("/v1/invasions/estimate", json=request).raise_for_status().json()
    job = service.finish("/v1/invasions", request)
    result = service.result(job)
    assert result["tolerance_met"]
    assert result["r0"] > 1 > result["growth_rate"] > 0
    assert len(result["fields"]["E"]) == len(result["t"]) == len(result["totals"]["I"])
    assert cost["cells"] / 3 < len(result["x"]) < cost["cells"] * 3
    assert service.result(job, frame="0")["totals"]["I"] == result["totals"]["I"][:1]
    for table, header in (("fields", "t,x,E,I"), ("totals", "t,E,I")):
        reply = service.get(job["links"]["result"], params={"format": "csv", "table": table})
        assert reply.text.splitlines()[0] == header
    plot = f"{job['links']['self']}/plot"
    assert shows_data(image(service.get(plot)))
    labels = texts(service.get(plot, params={"format": "svg", "view": "map"}))
    assert {"x (km)", "t (week)"} <= set(labels)


@pytest.mark.parametrize(
    "request_",
    [asked(), asked(domain={"x": [0, 4], "y": [0, 3], "boundary": "fixed"})],
    ids=["no domain", "plane"],
)
def test_other_ground_has_its_picture(service, request_):
    job = service.finish("/v1/invasions", request_)
    plot = f"{job['links']['self']}/plot"
    assert shows_data(image(service.get(plot)))
    assert service.get(plot, params={"view": "season"}).status_code == 422


def test_the_least_patch_that_keeps_a_disease(service):
    """Ludwig, Aronson and Weinberger's formula gives pi/2."""
    sweep = {
        "task": "invasion",
        "request": asked(domain=[-20, 20], beta="2.0*(abs(x) < width/2)", width=1),
        "vary": {"width": [1, 2]},
        "find": {"column": "growth_rate", "equals": 0},
    }
    [found] = service.run("/v1/sweeps", sweep)["found"]
    assert found["parameters"]["width"] == pytest.approx(pi / 2, rel=1e-4)
