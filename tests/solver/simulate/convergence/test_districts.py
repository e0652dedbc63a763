"""Outbreaks through districts of different diffusivity, whose corners have infinite slopes.

The values are from cubic finite elements on meshes graded toward each corner. Two meshes agree to
all the digits given.
"""

import numpy as np
import pytest

from solver.simulate.convergence.grids import GridSequence
from solver.simulate.survey.survey import Survey
from tests.simulations import posed, simulated, typed

PEAK = 0.155
"""Of I, which errors are relative to."""


def outbreak(diffusivity, places=(), **domain):
    request = typed(
        {"S": "-2*S*I", "I": "diffuse(D, I) + 2*S*I - I"},
        {"S": 1, "I": "0.01*exp(-(x^2 + (y - 8)^2)/4)"},
        {"x": [0, 24], "y": [0, 16], **domain},
        12,
        ["I"],
    )
    probes = [{"x": x, "y": y} for x, y in places]
    return request | {"parameters": {"D": diffusivity}, "frames": 4, "probes": probes}


def miss(result, expected):
    found = [probe["values"]["I"][1:] for probe in result["probes"]]
    return abs(np.subtract(found, list(expected.values()))).max() / PEAK


def test_an_array_of_districts_meets_its_tolerance_on_a_modest_grid():
    districts = [
        [1.65, 1.65, 1.13, 0.71, 0.3, 0.89],
        [0.94, 0.28, 0.29, 2.0, 1.37, 0.62],
        [0.98, 1.95, 1.82, 1.72, 0.91, 1.09],
        [1.42, 0.31, 1.2, 0.69, 1.78, 0.32],
    ]
    expected = {
        (7.9, 8.1): [0.006044, 0.130899, 0.058545],
        (12, 4.1): [0.000008, 0.013559, 0.153670],
        (16.2, 7.9): [0.000006, 0.008260, 0.144707],
        (18, 13): [0, 0.001527, 0.121146],
    }
    result = simulated(outbreak(districts, expected) | {"tolerance": 1e-3})
    summary = result["summary"]
    assert miss(result, expected) <= summary["error_estimate"] <= 1e-3
    assert len(result["x"]) < 200


@pytest.mark.parametrize("points", [[110, 73], [133, 89], [141, 94]], ids=str)
def test_the_tips_of_a_triangle_are_right_however_they_are_cut(points):
    """On these grids a tip's node has a long sliver to stand for, or no neighbour along an axis."""
    inside = "(10.9*(y - 5.1) > 1.9*(x - 5.3))*(9.2*(y - 7) < 4.4*(16.2 - x))"
    inside += "*(1.7*(y - 11.4) < 6.3*(x - 7))"
    expected = {
        (5.33, 5.12): [0.013625, 0.136520, 0.046235],
        (15.9, 7): [0.000044, 0.024728, 0.133072],
    }
    request = outbreak(f"1 + 2*{inside}", expected, points=points) | {"tolerance": 1e-2}
    assert miss(simulated(request), expected) < 5e-4


@pytest.mark.parametrize(
    ("diffusivity", "domain", "multiples"),
    [
        ([[1, 2, 1, 2, 1], [2, 1, 2, 1, 2]], {}, [5, 2]),
        (1, {"mask": "(abs(x - 12) < 4)*(y > 12)"}, [3, 4]),
        ("1 + (x > 10.1)*(y > 4)", {}, [1, 4]),
        ([[1, 2, 1]] * 2, {"barriers": [{"along": "x - 10.1", "permeability": 1}]}, [3, 1]),
    ],
    ids=["array", "headland", "too many cells along x", "all but the fence"],
)
def test_grids_put_straight_edges_on_their_faces(diffusivity, domain, multiples):
    grids = GridSequence(Survey(posed(outbreak(diffusivity, **domain)).problem))
    assert grids.multiples == multiples
    for points in (grids.first(), grids.scaled(grids.first(), grids.ratio)):
        assert not np.mod(points, multiples).any()
