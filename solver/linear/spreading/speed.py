"""The linear spreading speed: the least of growth rate/decay rate over the edge's decay rates.

    c_min = min over z > 0 of growth(z)/z

An edge exp(growth*t - z*x) moves at growth/z, and an outbreak that starts in a bounded place lies
below a multiple of each such edge. This is the linear spreading velocity of van Saarloos, "Front
propagation into unstable states", Physics Reports 386 (2003).
"""

import math
from dataclasses import dataclass, field
from functools import partial
from itertools import permutations

import numpy as np

from solver.arrays import Parameters, Reals
from solver.errors import InputError
from solver.linear.characteristic.matrix import (
    RIGHTWARD,
    Characteristic,
    NotDifferentiableError,
    WaveDirection,
    linearise,
)
from solver.linear.characteristic.scales import fastest_rate
from solver.linear.equilibria.disease_free import disease_free_state
from solver.linear.spectrum.growth import growth_curve
from solver.linear.spreading.decay_rate import (
    Group,
    Spillover,
    confirm_edge,
    confirm_fastest,
    confirm_least,
    slowest_edge,
    spillover,
)
from solver.linear.spreading.envelope import (
    Edge,
    Envelope,
    PrincipalRoot,
    full_envelope,
    is_cooperative,
    smooth_envelope,
    staged_envelope,
)
from solver.linear.spreading.sensitivity import rate_sensitivities, strip_sensitivities
from solver.model.model import Model
from solver.model.operators.own.kernel import AT_END

_Growth = list[tuple[Characteristic, float]]
"""Each group of infected classes, with its growth rate, or 0 if it does not grow."""
# Growth below this share of the block's rates is round-off, as at R0 = 1 exactly.
_NO_GROWTH = 1e-13
# An edge that oscillates must be faster by this share, above round-off, to replace the smooth one.
_SAME_SPEED = 1e-10
# An edge whose frequency is below this share of its rate does not oscillate.
_REAL_EDGE = 1e-9


@dataclass(frozen=True)
class SpreadingSpeed:
    speed: float | None = None
    """Outward along the direction asked for; negative if drift carries the infection back."""
    decay_rate: float | None = None
    """None if there is no speed, or if the edge is a jump."""
    reason: str | None = None
    """Why there is no speed."""
    warnings: list[str] = field(default_factory=list)
    sensitivity: dict[str, float | None] = field(default_factory=dict)
    """d speed/d parameter, if asked for; None where there is no derivative."""
    drifts: bool = False
    """Whether the opposite direction may have another speed."""
    envelope: Envelope | None = None
    """The growth at other decay rates."""
    strip: float = math.inf
    """A kernel with exponential tails allows only decay rates below this."""

    @property
    def accelerates(self) -> bool:
        return self.reason == ACCELERATES


@dataclass(frozen=True)
class _Invader:
    block: Characteristic
    envelope: Envelope
    edge: Edge
    sharp: bool
    """The least speed is approached only as the edge becomes a jump."""
    warnings: list[str]
    spillover: Spillover | None = None

    @property
    def speed(self) -> float:
        return self.edge.slope if self.sharp else self.edge.speed


class _NoSpeedError(Exception):
    """The message says why."""


@np.errstate(all="ignore")
def spreading_speed(
    model: Model,
    parameters: Parameters,
    direction: WaveDirection = RIGHTWARD,
    sensitivity: bool = False,
) -> SpreadingSpeed:
    """How fast a small outbreak spreads into the disease-free state, by its linearisation."""
    state = disease_free_state(model, parameters)
    if not model.infected:
        message = 'This needs to know which variables carry infection: add "infected" to the model.'
        raise InputError(message, "model.infected")
    try:
        characteristic = linearise(model, parameters, state, direction)
        growth = _growth_of_groups(characteristic.blocks(model.infected))
        drifts = any(block.drifts for block, _ in growth) or _is_lopsided(characteristic)
        if _has_fat_tail(characteristic, growth):
            return SpreadingSpeed(reason=ACCELERATES, drifts=drifts, strip=0.0)
        invaders = [_invader(block, rate) for block, rate in growth if rate > 0 and block.moves]
        joint = _spillovers(characteristic, growth, invaders)
    except NotDifferentiableError as error:
        cause = str(error).replace("at this state", "at the disease-free state")
        return SpreadingSpeed(reason=f"{cause} There is no linear speed; simulate the invasion.")
    except _NoSpeedError as error:
        return SpreadingSpeed(reason=str(error))
    if not invaders and not joint:
        return SpreadingSpeed(reason=_IMMOBILE)
    fastest = max([*invaders, *joint], key=lambda invader: invader.speed)
    if fastest.speed < 0 and fastest.block.tail_rate == 0:
        is_known = fastest.edge.rate.real > fastest.block.cut * AT_END
        pace = f", at the speed {-fastest.speed:.6g} at first" * is_known
        return SpreadingSpeed(0.0, warnings=[_LEFT_BEHIND.format(pace)], drifts=drifts)
    _confirm(fastest)
    warnings = list(fastest.warnings)
    if len(invaders) > 1:
        groups = "; ".join(f"{', '.join(i.block.names)} at {i.speed:.6g}" for i in invaders)
        warnings.append(f"Several groups of infected classes invade by themselves ({groups}).")
    return SpreadingSpeed(
        speed=float(fastest.speed),
        decay_rate=None if fastest.sharp else float(fastest.edge.decay_rate),
        warnings=warnings,
        sensitivity=_sensitivity(model, parameters, state, direction, fastest)
        if sensitivity
        else {},
        drifts=drifts,
        envelope=fastest.envelope,
        strip=fastest.block.strip,
    )


def _confirm(invader: _Invader) -> None:
    confirm_edge(invader.block, invader.edge)
    if not isinstance(invader.envelope, PrincipalRoot):
        confirm_fastest(invader.block, invader.edge)
    if joint := invader.spillover:
        # The source must keep up with the recipient's edge.
        confirm_edge(joint.source.block, invader.edge)
    elif not invader.sharp:
        confirm_least(invader.block, invader.envelope, invader.edge)


def _growth_of_groups(blocks: list[Characteristic]) -> _Growth:
    growth = [(block, _growth_at_rest(block)) for block in blocks]
    if not any(rate > 0 for _, rate in growth):
        raise _NoSpeedError(
            "A small amount of infection does not grow in the disease-free state (R0 is at most "
            "1), so there is no linear speed. A large outbreak may still spread if the model is "
            "bistable: ask for a front, or simulate."
        )
    return growth


def _is_lopsided(whole: Characteristic) -> bool:
    return not all(kernel.is_even for term in whole.terms for kernel in term.kernels)


def _has_fat_tail(whole: Characteristic, growth: _Growth) -> bool:
    """Whether one carries infection ahead to a group that grows, at first hand or through others.

    Each place then holds a seed far larger than any exponential edge would bring.
    """
    feeding = set().union(*(whole.sources(block.names[0]) for block, rate in growth if rate > 0))
    carriers = [name for block, _ in growth for name in block.names]
    rows, columns = np.isin(whole.names, list(feeding)), np.isin(whole.names, carriers)
    return any(
        term.matrix[rows][:, columns].any()
        for term in whole.terms
        if any(kernel.strip == 0 for kernel in term.kernels)
    )


def _spillovers(whole: Characteristic, growth: _Growth, invaders: list[_Invader]) -> list[_Invader]:
    """The growing groups that a source pulls along faster than either goes alone."""

    def group(block: Characteristic, rate: float) -> Group:
        for own in invaders:
            if own.block is block:
                return Group(block, own.envelope, math.inf if own.sharp else own.edge.decay_rate)
        envelope = _principal_envelope(block) or smooth_envelope(block)
        return Group(block, envelope, math.inf if rate > 0 else 0.0)

    found = []
    for (source, own_rate), (block, rate) in permutations(growth, 2):
        if rate > 0 and source.moves and source.names[0] in whole.sources(block.names[0]):
            pair = group(source, own_rate), group(block, rate)
            if joint := spillover(*pair, _typical_decay_rate(source, rate)):
                found.append(_pulled_along(joint))
    return found


def _pulled_along(joint: Spillover) -> _Invader:
    block, envelope, _ = joint.recipient
    source, recipient = (", ".join(part.names) for part in (joint.source.block, block))
    warning = (
        f"This speed is that of {recipient}, which multiplies the thin tail that {source} sends "
        f"ahead, and so outruns {source}. A real population has no such tail, and may be slower."
    )
    return _Invader(block, envelope, joint.edge, False, [warning], joint)


def _principal_envelope(block: Characteristic) -> Envelope | None:
    """If the fastest disturbance is known to have a real rate."""
    is_plain = is_cooperative(block) and not any(mode.diffusivity for mode in block.stages)
    return PrincipalRoot(block) if is_plain else staged_envelope(block)


def _growth_at_rest(block: Characteristic) -> float:
    """The fastest growth of a disturbance with no envelope, and 0 if that is within round-off."""
    if (envelope := _principal_envelope(block)) is not None:
        rate = envelope(0.0).rate.real
    else:
        curve = growth_curve(block)
        if curve.unbounded and curve.rates[0].real <= curve.noise:
            raise _NoSpeedError(_ILL_POSED)
        rate = (curve.rates[0] if curve.unbounded else curve.peak.rate).real
    return float(rate) if rate > _NO_GROWTH * fastest_rate(block) else 0.0


ACCELERATES = (
    "A contact kernel that carries infection has a fat tail in this direction: it falls more "
    "slowly than any exponential. So the front accelerates without end, and has no speed. Simulate "
    "the invasion to see how far it gets by a given time."
)
_LEFT_BEHIND = (
    "Drift carries the infection back{}, but a lognormal delay leaves some behind that fades "
    "more slowly than any exponential. So in the long run this edge stands still."
)
_IMMOBILE = (
    "The infection grows, but while it is rare it neither moves nor acts at a distance, so there "
    "is no linear speed. Add lap or conv to an infected class; if its diffusivity vanishes with "
    "the infection, simulate."
)
_ILL_POSED = (
    "The model is ill-posed: short waves of infection grow without bound, so there is no speed."
)


def _invader(block: Characteristic, growth: float) -> _Invader:
    guess = _typical_decay_rate(block, growth)
    if (envelope := _principal_envelope(block)) is not None:
        return _Invader(block, envelope, *slowest_edge(envelope, guess, block.strip), [])
    envelope = smooth_envelope(block)
    if growth_curve(block).unbounded:
        edge, sharp = slowest_edge(envelope, guess, block.strip)
        if sharp:
            raise _NoSpeedError(_ILL_POSED)
        warning = (
            "The model is ill-posed: short waves grow without bound. This is the formal speed "
            "of a smooth edge, which no simulation can show."
        )
        return _Invader(block, envelope, edge, sharp, [warning])
    if envelope(0.0).rate.real > _NO_GROWTH * fastest_rate(block):
        edge, sharp = slowest_edge(envelope, guess, block.strip)
        if not sharp and full_envelope(block)(
            edge.decay_rate
        ).speed <= edge.speed + _SAME_SPEED * abs(edge.speed):
            return _Invader(block, envelope, edge, sharp, _oscillation(edge))
    envelope = full_envelope(block)
    edge, sharp = slowest_edge(envelope, guess, block.strip)
    return _Invader(block, envelope, edge, sharp, _oscillation(edge))


def _oscillation(edge: Edge) -> list[str]:
    if abs(edge.exponent.imag * edge.speed) + abs(edge.rate.imag) <= _REAL_EDGE * abs(edge.rate):
        return []
    return [
        "The leading edge oscillates about zero, so the infected classes do not stay positive. "
        "This is the speed of its envelope."
    ]


def _typical_decay_rate(block: Characteristic, growth: float) -> float:
    """Where movement first matches growth. Drift alone only shifts the speed."""
    scales = [min(0.7 / f.extent, f.strip / 2) for term in block.terms for f in term.kernels]
    orders = [term for term in block.terms if term.order > 1]
    if not scales and not orders:
        orders = [term for term in block.terms if term.order]
    scales += [(growth / np.abs(term.matrix).max()) ** (1 / term.order) for term in orders]
    return float(min(scales))


def _sensitivity(
    model: Model, parameters: Parameters, state: Reals, direction: WaveDirection, invader: _Invader
) -> dict[str, float | None]:
    """At a minimum over the decay rate, its own change does not matter to first order.

    It does where the minimum lies at the end of a kernel's strip, as for exp(-|z|)/(1 + z^2)^2.
    """
    if invader.sharp:
        return dict.fromkeys(model.parameters)
    edge, slopes_of = invader.edge, partial(rate_sensitivities, model, parameters, state)
    slopes = slopes_of(invader.block, direction, edge[:2])
    if edge.decay_rate > AT_END * invader.block.strip and not invader.spillover:
        slopes += (edge.slope - edge.speed) * strip_sensitivities(
            model, parameters, state, direction, invader.block.strip
        )
    if joint := invader.spillover:
        theirs = slopes_of(joint.source.block, direction, joint.source_edge[:2])
        slopes += joint.source_share * (theirs - slopes)
    return {
        name: slope + 0.0 if math.isfinite(slope) else None
        for name, slope in zip(model.parameters, (slopes / edge.decay_rate).tolist(), strict=True)
    }
