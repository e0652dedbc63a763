"""Spreading that is faster than either of two groups, of which one infects the other.

A mobile source, such as a wild reservoir, lays down a thin tail far ahead, and a group that grows
quickly multiplies it there. The edge then has the decay rate at which both grow alike.
"""

import math
from typing import NamedTuple

from scipy.optimize import brentq

from solver.heartbeat import heartbeat
from solver.linear.characteristic import Characteristic
from solver.linear.envelope import Edge, Envelope

_DOUBLINGS = 60


class Group(NamedTuple):
    block: Characteristic
    envelope: Envelope
    steepness: float
    """The decay rate at which its edge is slowest: 0 if it fades, infinite if it stays in place."""


class Spillover(NamedTuple):
    source: Group
    recipient: Group
    source_edge: Edge
    edge: Edge

    @property
    def source_share(self) -> float:
        """How much of a change in the source's growth counts; the recipient's has the rest."""
        return (self.edge.speed - self.edge.slope) / (self.source_edge.slope - self.edge.slope)


def spillover(source: Group, recipient: Group, guess: float) -> Spillover | None:
    """Between the two steepnesses the source's edge gets faster and the recipient's slower."""

    def lead(decay_rate: float) -> float:
        heartbeat()
        gap = source.envelope(decay_rate).rate.real - recipient.envelope(decay_rate).rate.real
        return gap if math.isfinite(gap) else math.inf

    low = source.steepness
    limit = min(recipient.steepness, source.block.strip, recipient.block.strip) * (1 - 1e-12)
    if not (low < limit and lead(low) < 0):
        return None
    for _ in range(_DOUBLINGS):
        high = min(max(2 * low, guess), limit)
        if lead(high) > 0:
            root = brentq(lambda z: math.atan(lead(z)), low, high, xtol=1e-300, rtol=1e-14)
            return Spillover(source, recipient, source.envelope(root), recipient.envelope(root))
        if high == limit:
            break
        low = high
    return None
