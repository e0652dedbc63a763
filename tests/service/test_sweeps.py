import io
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.live import eventually
from tests.workloads import ENDLESS_SIMULATION, SMALL_SIMULATION

FISHER = {"task": "wave-speed", "request": {"model": "fisher-kpp"}}
ENDLESS = {
    "task": "dispersion",
    "request": {"model": "sirs-delay"},
    "vary": {"omega": {"start": 5, "stop": 10, "count": 100_000}},
}


@pytest.fixture(scope="module")
def grid(service):
    """Fisher's speed, 2*sqrt(r*D), with one row of points that cannot be computed."""
    vary = {"r": [1, -1, 4], "D": {"start": 1, "stop": 40, "count": 40}}
    return service.finish("/v1/sweeps", {**FISHER, "vary": vary})


def test_speed_against_delay_matches_the_lambert_w_values(service):
    request = {"model": "sir-delay-outbreak"}
    sweep = {"task": "wave-speed", "request": request, "vary": {"tau": [0.5, 2, 5]}}
    points = service.run("/v1/sweeps", sweep)["points"]
    assert [point["result"]["c_min"] for point in points] == pytest.approx(
        [1.459020874618143, 0.8325546111576978, 0.4934965183748853], rel=1e-7
    )


def test_points_come_in_grid_order_and_a_failed_one_is_recorded(service, grid):
    result = service.result(grid)
    assert result["summary"] == {"points": 120, "succeeded": 80, "failed": 40}
    expected = [{"r": r, "D": d} for r in (1, -1, 4) for d in range(1, 41)]
    assert [point["parameters"] for point in result["points"]] == expected
    for point in result["points"]:
        r, d = point["parameters"].values()
        if r < 0:
            assert (point["result"], point["error"]["errors"][0]["field"]) == (None, "parameters.r")
        else:
            assert point["result"]["c_min"] == pytest.approx(2 * math.sqrt(r * d), rel=1e-9)


def test_the_table_is_read_by_pandas(service, grid):
    table = pd.read_csv(io.BytesIO(service.get(f"{grid['links']['result']}?format=csv").content))
    good = table[table.error.isna()]
    assert (len(table), len(good)) == (120, 80)
    np.testing.assert_allclose(good.c_min, 2 * np.sqrt(good.r * good.D), rtol=1e-9)


def test_the_netcdf_file_is_read_by_xarray(service, grid, tmp_path):
    path = tmp_path / "sweep.nc"
    path.write_bytes(service.get(f"{grid['links']['result']}?format=netcdf").content)
    with xr.open_dataset(path) as data:
        assert data.c_min.dims == ("r", "D")
        assert data.c_min.sel(r=4, D=9).item() == pytest.approx(12, rel=1e-9)
        assert data.c_min.sel(r=-1).isnull().all()


def test_a_point_is_what_the_route_answers(service):
    request = {"model": "sirs-delay", "count": 3}
    sweep = {"task": "roots", "request": request, "vary": {"request.wavenumber": [0, 0.5]}}
    point = service.run("/v1/sweeps", sweep)["points"][1]
    direct = service.post("/v1/analysis/roots", json={**request, "wavenumber": 0.5})
    assert point["result"] == direct.json()


@pytest.mark.parametrize(
    ("changes", "field", "told"),
    [
        ({"task": "wavespeed"}, "task", "Did you mean 'wave-speed'?"),
        ({"vary": {"DD": [1, 2]}}, "vary.DD", "Did you mean 'D'?"),
        ({"vary": {"r": [-1, -2]}}, "vary.r", "at least 0"),
        ({"vary": {"r": {"start": 1, "stop": 2}}}, "vary.r", "count or step"),
        ({"vary": {"r": {"start": 1, "stop": 2, "step": 1e-300}}}, "vary", "limit sweep_points"),
        ({"vary": dict.fromkeys("abcd", (1,))}, "vary", "at most 3"),
        ({"request": {"model": "fisher"}}, "request.model", "Did you mean 'fisher-kpp'?"),
        ({"request": {"model": "fisher-kpp", "t_end": 1}}, "request.t_end", "unknown field"),
    ],
)
def test_a_sweep_that_could_only_fail_is_refused_before_it_is_queued(service, changes, field, told):
    reply = service.post("/v1/sweeps", json={**FISHER, "vary": {"r": [1, 2]}, **changes})
    assert reply.status_code == 422
    assert reply.json()["errors"][0]["field"] == field
    assert told in reply.json()["detail"]


def test_a_large_sweep_lets_a_small_job_pass_and_has_one_cancel(service):
    large = service.submit("/v1/sweeps", ENDLESS)
    try:
        eventually(lambda: service.job(large)["progress"])
        service.finish("/v1/sweeps", {**FISHER, "vary": {"r": [1]}})
        assert service.job(large)["progress"] < 0.05
    finally:
        cancelled = service.post(large["links"]["cancel"]).json()
    assert cancelled["status"] == "cancelled"
    service.finish("/v1/sweeps", {**FISHER, "vary": {"r": [1, 2, 3]}})
    assert service.job(large) == cancelled


def test_long_simulations_in_every_slot_give_way_to_a_small_job(service):
    sweep = {"task": "simulation", "request": ENDLESS_SIMULATION, "vary": {"r": [1, 1.1, 1.2]}}
    large = service.submit("/v1/sweeps", sweep)
    try:
        eventually(lambda: service.job(large)["progress"])
        service.finish("/v1/simulations", SMALL_SIMULATION)
        assert (service.job(large)["status"], service.job(large)["attempts"]) == ("running", 1)
    finally:
        service.post(large["links"]["cancel"])


def test_a_sweep_of_simulations_gives_each_summary_and_records_a_blow_up(service):
    model = {"equations": {"u": "lap(u) + a*u^2"}, "parameters": {"a": 0}}
    request = {"model": model, "domain": {"x": [0, 1]}, "initial": {"u": "1"}, "t_end": 1}
    sweep = {"task": "simulation", "request": request, "vary": {"a": [0.5, 2, 0.75]}}
    first, blown, last = service.run("/v1/sweeps", sweep)["points"]
    peaks = [point["result"]["summary"]["maximum"]["u"] for point in (first, last)]
    assert peaks == pytest.approx([1 / (1 - 0.5), 1 / (1 - 0.75)], rel=1e-4)
    assert blown["error"]["type"] == "urn:epiwave:no-solution"


def test_a_sweep_of_fronts_may_vary_their_speed(service):
    sweep = {**FISHER, "task": "front", "vary": {"request.speed": [1, 3]}}
    too_slow, found = service.run("/v1/sweeps", sweep)["points"]
    assert "c_min" in too_slow["error"]["detail"]
    assert found["result"]["speed"] == 3
