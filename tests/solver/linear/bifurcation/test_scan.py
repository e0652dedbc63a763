"""Changes of sign that hide between samples, beside one at which there is no hump."""

import math

import pytest

from solver.linear.bifurcation.scan import Growth, SignChanges
from tests.analyses import approx


@pytest.mark.parametrize("step", [1, 1e-4], ids=["far apart", "crowded"])
def test_a_hump_that_appears_and_grows_between_two_samples_is_found(step):
    def measure(value):
        place = (value - 5) / step
        return Growth(0.01 - (place - 0.7) ** 2 if place > 0.2 else -math.inf, 1.0)

    found = SignChanges(measure).among([0, 5, 5 + step, 5 + 2 * step, 10])
    assert [(crossing.value - 5) / step for crossing in found] == approx([0.6, 0.8])


def test_a_level_hump_that_comes_and_goes_among_crowded_samples_needs_no_more():
    values, asked = [5, 5.0001, 5.0002, 5.0003, 10], []

    def measure(value):
        asked.append(value)
        return Growth(-math.inf if value == 5.0001 else -0.02 - 1e-3 * value, 1.0)

    assert SignChanges(measure).among(values) == []
    assert asked == values
