"""Whether infection sinks so low that a population of whole individuals would have lost it."""

from dataclasses import dataclass

import numpy as np

from solver.simulate.delivery import Delivery

DEPTH = 1e-6
"""Of the peak: less than one case where the peak is a million."""


@dataclass(frozen=True)
class Trough:
    share: float
    """Of the peak."""
    t: float
    comes_back: bool


def deepest_trough(delivery: Delivery) -> Trough | None:
    """One that infection returns from at some place, or else one over the whole domain."""
    checks, tracked = delivery.sampling.checks, delivery.problem.tracked
    peak = delivery.scales[tracked]
    highest = delivery.trial.ranges[checks, tracked, 1]
    times = delivery.sampling.times[checks]
    if not peak:
        return None
    # For each cell, the least value since infection was first well established there.
    least = np.full(delivery.trial.grid.shape, np.inf)
    for batch in delivery.trial.samples.batches(checks):
        for index, values in zip(batch, delivery.read(batch, tracked)[:, 0], strict=True):
            thriving = values > 1e-2 * peak
            if (returned := least[thriving].min(initial=np.inf)) < DEPTH * peak:
                return Trough(float(returned / peak), float(delivery.sampling.times[index]), True)
            np.minimum(least, values, out=least, where=thriving | (least < np.inf))
    sunk = np.flatnonzero((highest < DEPTH * peak) & (times > times[highest.argmax()]))
    return (
        Trough(max(0.0, highest[sunk].min() / peak), times[sunk[0]], False) if len(sunk) else None
    )
