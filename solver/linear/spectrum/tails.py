"""What the roots do not say where a delay's transform has a branch cut."""

from collections.abc import Iterable

import numpy as np

from solver.arrays import Complexes
from solver.linear.characteristic.matrix import Characteristic


def without_stand_ins(blocks: Iterable[Characteristic], rates: Complexes) -> Complexes:
    """NaN where a lognormal's `least_rate` stands in for a leading root."""
    stand_ins = [block.least_rate for block in blocks if block.least_rate < block.cut]
    return np.where(np.isin(rates, stand_ins), np.nan, rates)


def tail_warnings(blocks: Iterable[Characteristic], lowest: float) -> list[str]:
    """For an answer whose growth rates go down to `lowest`."""
    tail_rate = max(block.tail_rate for block in blocks)
    if tail_rate == 0 and lowest < 0:
        return [
            "A lognormal delay has a tail that fades more slowly than any exponential. Rates with "
            "a negative real part come from its transform's continuation: they describe the "
            "decay until that tail takes over. Whether a disturbance grows is not affected."
        ]
    if lowest <= tail_rate:
        return [
            f"A gamma delay of a shape that is not whole has a tail that fades at the rate "
            f"{tail_rate:.6g}. No disturbance that passes through it fades faster for long, "
            "whatever roots lie further left."
        ]
    return []
