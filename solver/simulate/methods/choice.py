"""Choosing the stepper that will cover the most time for each evaluation."""

import math
from dataclasses import dataclass

from solver.simulate.methods import chebyshev as stabilised
from solver.simulate.methods.dormand_prince import DORMAND_PRINCE
from solver.simulate.methods.ketcheson import KETCHESON
from solver.simulate.methods.method import Method

_MARGIN = 1.04
"""The spectral radius is an estimate, and drifts between reviews."""
_STIFF_MARGIN = 1.2
_WORTH_SWITCHING = 1.15
_STAGE_COST = {"dormand-prince": 1.3, "ketcheson": 1.0, "chebyshev": 1.4}
"""Relative cost of an evaluation with the sums that follow it."""
_STAGE_COUNTS = sorted({round(5 * 1.2**n) for n in range(30)})
"""Round-off within a step grows as the square of the stages, so they stop near 1,000."""


@dataclass(frozen=True)
class Pace:
    """What limits the step, as rates."""

    tolerance: float
    change: float
    """How fast the solution changes, judged from the error estimates."""
    radius: float
    """The spectral radius of the Jacobian."""
    drift: float
    """The largest imaginary part that drift gives it."""
    damped_drift: float
    """speed^2/(2*diffusivity): long steps are stable under drift below the inverse of this."""
    longest: float
    """A bound on the step from any other cause."""

    def accurate_step(self, error_constant: float, error_order: int) -> float:
        return float(0.9 * (self.tolerance / error_constant) ** (1 / error_order) / self.change)

    def stable_step(self, method: Method) -> float:
        stiff = method.name == "chebyshev"
        by_radius = method.real_reach / ((_STIFF_MARGIN if stiff else _MARGIN) * self.radius)
        return min(by_radius, self.by_drift(method.imaginary_reach), self.longest)

    def by_drift(self, imaginary_reach: float) -> float:
        if self.drift == 0:
            return math.inf
        return max(imaginary_reach / self.drift, 1 / self.damped_drift)

    def cost(self, method: Method) -> float:
        step = self.accurate_step(method.error_constant, method.error_order)
        return _STAGE_COST[method.name] * method.evaluations / min(step, self.stable_step(method))


def rate_of_change(method: Method, tolerance: float, allowed_step: float) -> float:
    """The rate at which u' = rate*u would meet the tolerance with this step."""
    return float((tolerance / method.error_constant) ** (1 / method.error_order) / allowed_step)


def best_method(pace: Pace, present: Method) -> Method:
    candidates = [DORMAND_PRINCE, KETCHESON]
    step = min(pace.accurate_step(stabilised.ERROR_CONSTANT, 4), pace.by_drift(1), pace.longest)
    needed = math.sqrt(_STIFF_MARGIN * pace.radius * step / stabilised.REACH)
    stages = next((count for count in _STAGE_COUNTS if count >= needed), _STAGE_COUNTS[-1])
    # A table is built only if it has a chance, since long ones take a while.
    if stabilised.PARTS * stages / step < min(map(pace.cost, candidates)):
        candidates.append(stabilised.chebyshev(stages))
    best = min(candidates, key=pace.cost)
    hurdle = 1 if best.name == present.name else _WORTH_SWITCHING
    return best if pace.cost(best) * hurdle < pace.cost(present) else present


def method_named(name: str, evaluations: int) -> Method:
    if name == "chebyshev":
        return stabilised.chebyshev(evaluations // stabilised.PARTS)
    return {method.name: method for method in (DORMAND_PRINCE, KETCHESON)}[name]
