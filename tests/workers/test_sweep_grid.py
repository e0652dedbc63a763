from itertools import chain, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.sweep import SweepRequest
from workers.settings import Limits
from workers.sweeps.grid import plan
from workers.sweeps.table import cells


def sweep(**vary):
    request = SweepRequest(task="wave-speed", request={"model": "fisher-kpp"}, vary=vary)
    return plan(request, Limits())


@pytest.mark.parametrize(
    ("given_range", "values"),
    [
        ({"start": 0, "stop": 0.3, "step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ({"start": 1, "stop": 0.3, "step": -0.25}, [1, 0.75, 0.5]),
        ({"start": -0.3, "stop": 0.1, "count": 5}, [-0.3, -0.2, -0.1, 0, 0.1]),
        ({"start": 1e-9, "stop": 3e-9, "count": 3}, [1e-9, 2e-9, 3e-9]),
        ({"start": 1e-7, "stop": 1e2, "count": 4, "scale": "log"}, [1e-7, 1e-4, 0.1, 100]),
    ],
)
def test_a_range_gives_the_numbers_that_a_person_would_write(given_range, values):
    assert sweep(r=given_range).axes["r"] == values


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(1, 14), min_size=1, max_size=3))
def test_batches_cover_the_grid_once_and_in_order(shape):
    axes = {name: list(range(size)) for name, size in zip("abc", shape, strict=False)}
    grid = sweep(**axes)
    indices = chain.from_iterable(map(grid.batch, range(1, grid.batches + 1)))
    assert [tuple(grid.values_at(i).values()) for i in indices] == list(product(*axes.values()))


def test_a_result_flattens_to_its_single_values():
    result = {"version": "1", "peak": {"k": 2}, "curve": [1, 2], "roots": [{"re": 3}], "c": None}
    assert cells(result) == {"peak.k": 2, "roots.count": 1, "roots.0.re": 3, "c": None}
