"""Decline under a delay whose tail falls more slowly than any exponential, as a lognormal's does.

Infection then falls at a steady rate only until the tail is all that is left. The tail shows as an
imaginary part of the delay's transform at that rate.
"""

from dataclasses import replace

import numpy as np

from solver.invasion.linearised import Linearised
from solver.invasion.refinement import Refined
from solver.model.expression import walk
from solver.model.operators import distribution_of, is_memory
from solver.model.operators.delays import Distribution
from solver.simulate.problem.formulas import extent_values

_REASON = (
    "a delay's tail falls more slowly than any exponential, so the infection dies away at no one "
    "rate, though R0 is not in doubt for that"
)


def with_doubt_of_tails(linear: Linearised, found: Refined) -> Refined:
    rate, problem, share = found.delivered.figures["growth_rate"], linear.problem, 0.0
    for use in filter(is_memory, walk(problem.equations)):
        numbers = extent_values(problem, use)
        delay = distribution_of(use).at(numbers) if numbers[0] else None
        if isinstance(delay, Distribution) and rate < delay.cut and linear.holds_infection(use):
            # A run fits the delay with modes, and the slowest of those can pass for the decline.
            beside = np.complex128(rate * (1 + 1e-12j))
            share = 1.0 if linear.period else max(share, abs(np.angle(delay.factor(beside))))
    doubt = abs(rate) * min(float(share), 1.0)
    if doubt <= found.errors["growth_rate"]:
        return found
    return replace(found, errors={**found.errors, "growth_rate": doubt}, shortfall=_REASON)
