"""The values of one parameter at which invasion, oscillation or a pattern begins."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solver.arrays import Reals
from solver.linear.bifurcation.continuation import Segment, SteadyBranch
from solver.linear.bifurcation.dispersion import union
from solver.linear.bifurcation.scan import (
    Crossing,
    Growth,
    ParameterRange,
    ParameterScan,
    SignChanges,
)
from solver.linear.characteristic.matrix import NotDifferentiableError, WaveDirection, linearise
from solver.linear.equilibria.disease_free import (
    NoSuchStateError,
    disease_free_state,
    infected_flags,
)
from solver.linear.equilibria.states import (
    StateChoice,
    choose_state,
    negative_states,
    signed_variables,
)
from solver.linear.spectrum.leading import is_resolved
from solver.linear.spectrum.roots import temporal_roots

# These place an end of the state's existence to 1.5e-5 of a step, at a search for states each.
_EDGE_HALVINGS = 16
# Negative states are sought at so many values, and followed from there.
_SEEDS = 5
# A smaller frequency, relative to the model's rates, may be a double real root split by round-off.
_OSCILLATING = 1e-7
# A real root that crosses within this share of the range from a fold is the fold's own.
_AT_FOLD = 1e-9


class Threshold(NamedTuple):
    crossing: Crossing
    state: Reals
    uniform: Growth | None = None
    """Of uniform disturbances there."""


@dataclass
class Thresholds:
    varied: ParameterRange
    samples: list[tuple[ParameterScan, list[float]]] = field(default_factory=list)
    """The state asked for, and then each part of its branch beyond a fold, with the values at
    which its growth rates were sampled."""
    invasion: list[Threshold] = field(default_factory=list)
    hopf: list[Threshold] = field(default_factory=list)
    steady: list[Threshold] = field(default_factory=list)
    """A real root crosses at wavenumber zero."""
    pattern: list[Threshold] = field(default_factory=list)
    exists: list[tuple[float, float]] = field(default_factory=list)
    """The parts of the range in which the state exists and can be linearised."""
    folds: list[tuple[float, Reals]] = field(default_factory=list)
    jumps: list[float] = field(default_factory=list)
    """Where the state's stability changes because another state takes its place."""
    lost: list[float] = field(default_factory=list)
    """Where the branch could not be followed further."""
    unconfirmed: list[float] = field(default_factory=list)
    """Near where a change of sign could not be located, or failed its check."""
    negative: list[Threshold] = field(default_factory=list)
    """Hopf and pattern points that were left out because their state has a negative value."""
    resolved: bool = True
    """False if somewhere a delay is too long for its fastest oscillations to be seen."""


@np.errstate(all="ignore")
def find_thresholds(varied: ParameterRange, choice: StateChoice, points: int) -> Thresholds:
    values = _sample_values(*varied.span, points)
    branch = None if isinstance(choice, str) else _branch_through(varied, choice, values)
    if branch is not None and branch.segments:
        found = _along(varied, branch, values)
    else:
        scan = ParameterScan(varied, partial(choose_state, varied.model, choice=choice))
        _add(found := Thresholds(varied), scan, values)
    scan = found.samples[0][0]
    invasion = SignChanges(scan.invasion)
    for crossing in invasion.among(values):
        parameters = varied.values_at(crossing.value)
        threshold = Threshold(crossing, disease_free_state(varied.model, parameters))
        _keep(found, found.invasion, threshold)
    found.unconfirmed += invasion.gaps + invasion.jumps
    if choice == "endemic":
        found.negative = _at_negative_states(scan, values)
    return found


def _branch_through(
    varied: ParameterRange, given: Mapping[str, float], values: list[float]
) -> SteadyBranch | None:
    """The state is meant at the parameter's own value, or else at one in the range."""
    for value in (varied.parameters[varied.name], *values):
        if (parameters := varied.at(value)) is not None:
            try:
                state = choose_state(varied.model, parameters, given)
            except NoSuchStateError:
                continue
            return SteadyBranch(varied.model, parameters, varied.name, state, varied.span)
    return None


def _along(varied: ParameterRange, branch: SteadyBranch, values: list[float]) -> Thresholds:
    low, high = varied.span
    within = [s for s in branch.segments if s.span[0] < high and s.span[1] > low] or branch.segments
    found = Thresholds(varied, lost=branch.lost)
    for segment in within:
        # A segment may be shorter than a step.
        middle = float(np.clip(segment.span, low, high).mean())
        _add(found, _scan_of(varied, segment), values if len(within) == 1 else [*values, middle])
    found.folds = [(float(p[-1]), p[:-1]) for p in branch.folds if low <= p[-1] <= high]
    found.folds.sort(key=lambda fold: fold[0])
    # At a fold a root is zero, and a sample that falls on it has the sign of round-off.
    found.steady = [
        one
        for one in found.steady
        if all(
            abs(one.crossing.value - value) > _AT_FOLD * (high - low) for value, _ in found.folds
        )
    ]
    return found


def _scan_of(varied: ParameterRange, segment: Segment) -> ParameterScan:
    return ParameterScan(varied, lambda parameters: segment.state_at(parameters[varied.name]))


def _add(found: Thresholds, scan: ParameterScan, values: list[float]) -> None:
    """Add the thresholds of one state."""
    values = sorted({*values, *_near_edges(scan, sorted(values))})
    uniform, pattern = SignChanges(scan.uniform), SignChanges(scan.pattern)
    changes = [
        (found.hopf if abs(c.growth.rate.imag) > _OSCILLATING * c.growth.scale else found.steady, c)
        for c in uniform.among(values)
    ]
    changes += [(found.pattern, crossing) for crossing in pattern.among(values)]
    for kept, crossing in changes:
        if (there := scan.state(crossing.value)) is not None:
            _keep(found, kept, Threshold(crossing, there[1], scan.uniform(crossing.value)))
    blocks = (block for there in map(scan.state, values) if there for block in there[2])
    found.resolved &= all(is_resolved(block, np.zeros(1)) for block in blocks)
    found.exists = union([*found.exists, *_extent(scan, values)])
    found.jumps += uniform.jumps
    found.unconfirmed += uniform.gaps + pattern.gaps
    found.samples.append((scan, values))


def _keep(found: Thresholds, kept: list[Threshold], threshold: Threshold) -> None:
    if _is_confirmed(found.varied, threshold):
        kept.append(threshold)
        kept.sort(key=lambda one: one.crossing.value)
    else:
        found.unconfirmed.append(threshold.crossing.value)


def _is_confirmed(varied: ParameterRange, threshold: Threshold) -> bool:
    """Whether a search with a count of the roots also finds a rightmost one on the axis."""
    crossing, growth = threshold.crossing, threshold.crossing.growth
    if not math.isfinite(growth.wavenumber):
        return True
    parameters = varied.values_at(crossing.value)
    direction = WaveDirection(varied.dimensions, growth.angle or 0.0)
    whole = linearise(varied.model, parameters, threshold.state, direction)
    for name in whole.names:
        try:
            (block,) = whole.blocks([name])
        except NotDifferentiableError:
            continue
        if block.names[0] == name:
            roots = temporal_roots([block], growth.wavenumber, 1).values
            if roots.size and abs(roots[0].real) <= 2 * crossing.tolerance:
                return True
    return False


def _near_edges(scan: ParameterScan, values: list[float]) -> list[float]:
    """Close in on each end of the state's existence, where much can happen in little room."""
    extra = []
    for pair in pairwise(values):
        inside, outside = sorted(pair, key=lambda value: scan.state(value) is None)
        if scan.state(inside) is not None and scan.state(outside) is None:
            for _ in range(_EDGE_HALVINGS):
                extra.append(middle := (inside + outside) / 2)
                exists = scan.state(middle) is not None
                inside, outside = (middle, outside) if exists else (inside, middle)
    return extra


def _extent(scan: ParameterScan, values: list[float]) -> list[tuple[float, float]]:
    exists = np.array([False, *(scan.state(value) is not None for value in values), False])
    edges = np.flatnonzero(np.diff(exists))
    return [(values[a], values[b - 1]) for a, b in zip(edges[::2], edges[1::2], strict=True)]


def _at_negative_states(scan: ParameterScan, values: list[float]) -> list[Threshold]:
    varied, model = scan.varied, scan.varied.model
    branches: list[SteadyBranch] = []
    for value in (values[round(place)] for place in np.linspace(0, len(values) - 1, _SEEDS)):
        parameters = varied.at(value)
        if parameters and (signed_variables(model, parameters) & ~infected_flags(model)).any():
            seeds = negative_states(model, parameters)
            for state in seeds + ([there[1]] if (there := scan.state(value)) else []):
                if not any(branch.holds(state, value) for branch in branches):
                    branches.append(
                        SteadyBranch(model, parameters, varied.name, state, varied.span)
                    )
    negative = [b for b in branches if any((s.points[:, :-1] < 0).any() for s in b.segments)]
    found = [_along(varied, branch, values) for branch in negative]
    return [one for each in found for one in each.hopf + each.pattern if (one.state < 0).any()]


def _sample_values(low: float, high: float, count: int) -> list[float]:
    """Evenly spaced, with more toward zero if the range spans orders of magnitude."""
    values = np.linspace(low, high, count).tolist()
    step = values[1] - values[0]
    for sign, near, far in ((1, low, high), (-1, -high, -low)):
        start, stop = max(near, 1e-6 * step) if near <= 0 else near, min(4 * step, far)
        if start < min(step, stop):
            extra = min(math.ceil(3 * math.log10(stop / start)) + 2, count)
            values += (sign * np.geomspace(start, stop, extra)[1:-1]).tolist()
    return sorted(set(values))
