"""The one mode that each stage of fixed length adds to the equations, and that no population has.

A stage's content is an integral over its inflow. Its equation is the derivative of that, so it also
holds for any gap between the two that obeys gap' = D*lap(gap) - loss*gap. The gap is zero from the
start, so its root is left out of growth rates and stability.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Parameters, Reals
from solver.linear.characteristic.uniform import StateFunction, uniform
from solver.model.flows import all_flows, inflow
from solver.model.model import Model

# A true root close by leaves both with half their digits, and a third with a third of them.
_SAME_ROOT = 1e-5


class StageMode(NamedTuple):
    name: str
    loss: float
    diffusivity: float
    duration: float
    inflow: float

    def rate(self, exponent: Any) -> Any:
        return self.diffusivity * exponent**2 - self.loss

    def exponents(self, speed: float) -> list[complex]:
        """In the frame of a wave, where rate = speed*exponent."""
        return list(np.roots([self.diffusivity, -speed, -self.loss]))

    @property
    def content(self) -> float:
        """While the inflow holds still."""
        if not self.loss:
            return self.inflow * self.duration
        return float(-self.inflow * np.expm1(-self.loss * self.duration) / self.loss)


def stage_modes(model: Model, parameters: Parameters, state: Reals) -> tuple[StageMode, ...]:
    if not model.stages:
        return ()
    function = _figures(model)
    values = function(state, parameters)
    if not np.isfinite(values).all():
        values = function.from_above(state, parameters)
    rows = zip(model.stages, values.reshape(len(model.stages), -1).tolist(), strict=True)
    return tuple(StageMode(stage.source, *row) for stage, row in rows)


@lru_cache(maxsize=256)
def _figures(model: Model) -> StateFunction:
    flows = all_flows(model.flows, model.stages)
    rows = [(s.loss, s.diffusivity, s.duration, inflow(s.source, flows)) for s in model.stages]
    return StateFunction(model, uniform(expr for row in rows for expr in row))


def true_roots(roots: Sequence[complex], false: Iterable[complex], scale: float) -> list[int]:
    """The indices of `roots`, less one for each of the `false` ones that is among them."""
    kept = list(range(len(roots)))
    for value in false:
        gaps = [abs(roots[index] - value) for index in kept]
        if gaps and min(gaps) <= _SAME_ROOT * (scale + abs(value)):
            del kept[gaps.index(min(gaps))]
    return kept
