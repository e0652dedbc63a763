"""An invasion's growth rate and speed are those that a simulation of the same request shows."""

import numpy as np
import pytest

from tests.invasions import SEIR, SIR, asked, invaded, with_infection
from tests.simulations import simulated

pytestmark = pytest.mark.slow

DELAYED = with_infection("diffuse(D, I) + beta*S*delay(I, 0.7) - gamma*I")
LAKE = {"x": [0, 12], "y": [0, 8], "mask": "4 - (x - 5)^2 - (y - 4)^2"}
STRIPS = "2 + 1.5*cos(pi*x)"


def run(request, **fields):
    return simulated(
        {k: v for k, v in request.items() if k not in ("period", "tolerance")} | fields
    )


@pytest.mark.parametrize(
    "request_",
    [
        asked(SEIR, [0, 10], 4, beta="3*exp(-(x - 3)^2/4)*(1 + 0.9*cos(pi*t/2))"),
        asked(DELAYED, [0, 10], 2, 1e-5, beta="4*(abs(x - 3) < 1.2)*(mod(t, 2) < 1)"),
        asked(SIR, LAKE, tolerance=1e-3, beta="0.5 + 2*exp(-((x - 8)^2 + (y - 5)^2)/4)"),
    ],
    ids=["seasons", "delay", "coast"],
)
def test_the_growth_rate_and_the_shape(request_):
    found = invaded(request_)
    domain = request_["domain"] | {"points": found["domain"]["points"]}
    seen = run(request_, domain=domain, initial={"I": 1e-30}, t_end=24, frames=7, tolerance=1e-4)
    before, last = seen["totals"]["I"][-2:]
    assert np.log(last / before) / 4 == pytest.approx(found["growth_rate"], abs=2e-4)
    shape, expected = seen["fields"]["I"][-1], found["fields"]["I"][0]
    assert np.nanmax(abs(shape / np.nanmax(shape) - expected / np.nanmax(expected))) < 2e-3


def measured_speed(seen, decay_rate, tile):
    """From the times at which the front came to like places. A pulled front lags by
    3*ln(t)/(2*decay_rate), and the next term falls as 1/sqrt(t)."""
    times = np.atleast_2d(seen["arrival_time"])[0]
    cells = round(tile / (seen["x"][1] - seen["x"][0]))
    times, places = times[::cells], seen["x"][::cells]
    late = (times > seen["t"][-1] / 4) & np.isfinite(times)
    times, places = times[late], places[late] + 1.5 * np.log(times[late]) / decay_rate
    return np.linalg.lstsq(np.column_stack([times, times**0, times**-0.5]), places)[0][0]


@pytest.mark.parametrize(
    ("request_", "cells"),
    [
        (asked(SEIR, {"x": [0, 2]}, 1, 1e-4, beta=f"({STRIPS})*(1 + 0.9*cos(2*pi*t))"), [10]),
        (asked(DELAYED, {"x": [0, 2]}, beta=STRIPS), [10]),
        (
            asked(
                SIR,
                {"x": [0, 4], "y": [0, 2], "mask": "1.4 - (mod(x, 4) - 2)^2 - (y - 2)^2"},
                tolerance=1e-2,
            ),
            [16, 8],
        ),
    ],
    ids=["seasons", "delay", "coast"],
)
def test_the_speed(request_, cells):
    tile = request_["domain"]
    found = invaded(request_ | {"domain": tile | {"boundary": {"x": "periodic"}}})
    width, tiles = tile["x"][1], round(100 / tile["x"][1])
    domain = tile | {"x": [0, tiles * width], "points": [tiles * cells[0], *cells[1:]]}
    start, t_end = {"I": "0.1*exp(-x^2)"}, 0.95 * tiles * width / found["c_min"]
    seen = run(request_, domain=domain, initial=start, t_end=t_end, frames=2, tolerance=1e-2)
    speed = measured_speed(seen, found["decay_rate"], width)
    assert speed == pytest.approx(found["c_min"], rel=3e-3)
