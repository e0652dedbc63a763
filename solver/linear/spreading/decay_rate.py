"""The decay rate z that sets the speed growth(z)/z of an edge: of one group, or of two together.

The greatest growth over all wavenumbers is convex in z. So the least speed is where the excess,
z*growth'(z) - growth(z), passes through zero, which it does once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from solver.errors import SolverError
from solver.heartbeat import heartbeat
from solver.linear.characteristic.checks import UnconfirmedError, is_root
from solver.linear.characteristic.matrix import Characteristic
from solver.linear.characteristic.scales import fastest_rate
from solver.linear.spreading.envelope import Edge, Envelope

# An edge this many times steeper than the model's own scale stands for a jump.
_STEEPEST = 1e7
# The error in the speed is of the order of the square of this share of the excess's terms.
_TANGENT = 1e-7
# Edges this much steeper and flatter are slower if the speed is wrong in its eighth digit.
_NEIGHBOUR = 1e-4
# Rates above the edge's own, relative to the model's, at which a missed root would show.
_FASTER = np.geomspace(1e-4, 1e4, 9)
# The search for a spillover ends at 1e18 times the typical decay rate, far past a jump.
_DOUBLINGS = 60
# The relative step at which the decay rate is as exact as round-off in the slope allows.
_CONVERGED = 1e-12
# Reaching a jump takes 24 doublings and closing a bracket 43 halvings; the rest is for secants.
_MOST_STEPS = 300
# A kernel's transform is infinite at the end of its strip, so searches stop at this share of it.
WITHIN_STRIP = 1 - 1e-12


def slowest_edge(envelope: Envelope, guess: float, strip: float) -> tuple[Edge, bool]:
    """By secants within a bracket. True if the least speed is approached only by a jump."""
    low, high, decay_rate = 0.0, strip, guess
    last: tuple[float, float] | None = None
    stride, best = math.inf, None
    for _ in range(_MOST_STEPS):
        heartbeat()
        edge = envelope(decay_rate)
        excess = decay_rate * edge.slope - edge.rate.real
        low, high = (decay_rate, high) if excess <= 0 else (low, decay_rate)
        target = math.nan
        if math.isfinite(excess):
            best, target = edge, _secant(last, decay_rate, excess)
            last = decay_rate, excess
        if abs(target - decay_rate) <= _CONVERGED * decay_rate:
            if abs(excess) <= _TANGENT * abs(edge.rate.real):
                return edge, False
            # A secant from far up a kernel's transform is short too, however far off the root is.
            target = math.nan
        if best is not None and high - low <= 1e-13 * low:
            return best, False
        if low > _STEEPEST * guess and high == math.inf:
            return edge, True
        if high == math.inf:
            target = min(target, 8 * low) if target >= low else 2 * low
        elif not (low <= target <= high and abs(target - decay_rate) < 0.7 * stride):
            target = (low + high) / 2
        decay_rate, stride = target, abs(target - decay_rate)
    raise SolverError("The search for the slowest edge did not converge; simulate the invasion.")


def _secant(last: tuple[float, float] | None, decay_rate: float, excess: float) -> float:
    """In the square of the decay rate, in which the excess of plain diffusion is linear."""
    if last is None or excess == last[1]:
        return math.nan
    square = decay_rate**2 - excess * (decay_rate**2 - last[0] ** 2) / (excess - last[1])
    return math.sqrt(square) if square > 0 else math.nan


def confirm_edge(block: Characteristic, edge: Edge) -> None:
    if not is_root(block, edge.rate, edge.exponent):
        raise _unconfirmed("its edge does not solve the linearised equations")


def confirm_fastest(block: Characteristic, edge: Edge) -> None:
    """det Delta is positive for large real rates, so where it is negative a root lies beyond."""
    # Below zero the sign says nothing, since a fixed stage has an idle root there.
    rates = max(edge.rate.real, 0.0) + (abs(edge.rate) + fastest_rate(block)) * _FASTER
    signs = np.linalg.slogdet(block.matrix(rates, -edge.decay_rate)).sign
    for mode in block.stages:
        signs = signs * np.sign(rates - mode.rate(edge.decay_rate))
    if (signs < 0).any():
        raise _unconfirmed("an edge of the same steepness grows faster")


def confirm_least(block: Characteristic, envelope: Envelope, edge: Edge) -> None:
    """From growth rates alone, whereas the search went by their slopes."""
    noise = 1e-11 * abs(edge.speed) + 1e-13 * fastest_rate(block) / edge.decay_rate
    for side in (-1, 1):
        decay_rate = edge.decay_rate * (1 + side * _NEIGHBOUR)
        if decay_rate < block.strip and envelope(decay_rate).speed < edge.speed - noise:
            raise _unconfirmed("an edge of another steepness is slower")


def _unconfirmed(failure: str) -> UnconfirmedError:
    return UnconfirmedError("The linear speed", failure, "Simulate the invasion.")


class Group(NamedTuple):
    block: Characteristic
    envelope: Envelope
    steepness: float
    """The decay rate at which its edge is slowest: 0 if it fades, infinite if it stays in place."""


class Spillover(NamedTuple):
    """Spreading that is faster than either of two groups, of which one infects the other.

    A mobile source, such as a wild reservoir, lays down a thin tail far ahead, and a group that
    grows quickly multiplies it there. The edge then has the decay rate at which both grow alike.
    This is the anomalous spreading of Holzer, arXiv:1409.8641.
    """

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
    limit = min(recipient.steepness, source.block.strip, recipient.block.strip) * WITHIN_STRIP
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
