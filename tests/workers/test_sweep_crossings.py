"""Roots are found, and jumps, poles and gaps are told from them."""

import math

import pytest

from workers.sweeps.crossings import Line, StoppedError


def crossings(function, places=(0, 1, 2, 3), tolerance=1e-9):
    line = Line(function, {float(place): function(place) for place in places}, tolerance)
    return [(pytest.approx(one.at, rel=10 * tolerance), one.cause) for one in line.crossings()]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda p: math.cos(2 * p), [(math.pi / 4, None), (3 * math.pi / 4, None)]),
        (lambda p: p - 1, [(1, None)]),
        (lambda p: p + 1, []),
        (lambda p: math.cbrt(p - 1.3) ** 3, [(1.3, None)]),
        (lambda p: math.tanh(300 * (p - 1.3)), [(1.3, None)]),
        (lambda p: 1 / (p - 1.3), [(1.3, "pole")]),
        (lambda p: math.floor(p + 0.7) - 1.5, [(1.3, "jump")]),
        (lambda p: p - 1.3 + 0.01 * math.copysign(1, p - 1.3), [(1.3, "jump")]),
        (lambda p: max(0, 1.3 - p), [(1.3, None)]),
        (lambda p: float(p < 1.3), [(1.3, "jump")]),
        (lambda p: math.sqrt(1.3 - p) if p < 1.3 else None, [(1.3, None)]),
        (lambda p: 1 + math.sqrt(1.3 - p) if p < 1.3 else None, []),
        (lambda p: p - 1.3 if p < 1.4 else None, [(1.3, None)]),
        (lambda p: None if 1.2 < p < 1.4 else p - 1.3, [(1.3, "gap")]),
        (lambda p: None if 0.5 < p < 2.5 else p - 1.3, [(1.5, "gap")]),
        (lambda p: None if 1.1 < p < 1.7 else p**8 - 1.8**8, [(1.8, None)]),
    ],
)
@pytest.mark.parametrize("tolerance", [1e-9, 1e-6])
def test_what_is_found(function, expected, tolerance):
    assert crossings(function, tolerance=tolerance) == expected


def test_a_root_at_zero_and_samples_in_any_order():
    ((at, cause),) = crossings(lambda p: math.expm1(p), places=(3, -1, 1, 1))
    assert (at.expected, cause) == (pytest.approx(0, abs=1e-12), None)


def test_a_search_that_is_stopped_claims_no_root():
    def stopped(_):
        raise StoppedError

    line = Line(stopped, {0.0: -1.0, 1.0: 1.0}, 1e-9)
    assert [(one.bracket, one.cause) for one in line.crossings()] == [((0, 1), "limit")]
