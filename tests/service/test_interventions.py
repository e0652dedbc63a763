"""A well-mixed run with events and units, from its request to its files and its picture."""

import csv
import io

import pytest
import xarray

from tests.pictures import texts
from tests.simulations import SIR

UNITS = {"x": "km $^$", "t": "year"}
REQUEST = {
    "model": SIR,
    "initial": {"I": 0.001},
    "events": [{"when": "I > 0.05", "set": {"beta": 0.1}}],
    "t_start": 2020,
    "t_end": 2030,
    "units": UNITS,
}


def test_a_well_mixed_run_with_an_event(service):
    job = service.finish("/v1/simulations", REQUEST)
    result, path = service.result(job), f"/v1/jobs/{job['id']}"
    assert (result["units"], result["t"][0]) == (UNITS, 2020)
    assert result["summary"]["maximum"]["I"] == pytest.approx(0.05, rel=1e-6)

    table = service.get(f"{path}/result", params={"format": "csv", "table": "events"}).text
    (row,) = csv.DictReader(io.StringIO(table))
    assert (float(row["t"]), row["parameters.beta"]) == (result["events"][0]["t"], "0.1")

    file = io.BytesIO(service.get(f"{path}/result", params={"format": "netcdf"}).content)
    with xarray.open_dataset(file, engine="h5netcdf") as data:
        assert data["t"].attrs["units"] == "year"
        assert data["I"].squeeze().values.tolist() == pytest.approx(result["totals"]["I"])

    labels = texts(service.get(f"{path}/plot", params={"format": "svg"}))
    assert {"t (year)", "dotted: events"} <= set(labels)
    assert service.get(f"{path}/plot", params={"format": "gif"}).status_code == 422


def test_a_unit_stays_text_in_a_picture(service):
    request = {**REQUEST, "events": [], "domain": {"x": [0, 40], "geometry": "radial"}}
    job = service.finish("/v1/simulations", {**request, "initial": {"I": "0.01*exp(-x^2)"}})
    labels = texts(service.get(f"/v1/jobs/{job['id']}/plot", params={"format": "svg"}))
    assert "radius (km $^$)" in labels


def test_events_without_end_fail_the_job(service):
    events = [*REQUEST["events"], {"when": "I < 0.05", "set": {"beta": 2}}]
    job = service.wait(service.submit("/v1/simulations", {**REQUEST, "events": events}))
    assert job["status"] == "failed"
    assert "fire without end" in job["error"]["detail"]
