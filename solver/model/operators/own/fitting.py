"""Tabulating a density, by halving panels until each is good enough.

A panel's error is judged against the mass that lies beyond it. That keeps the transform's relative
accuracy however strongly a front's edge weights a tail.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import Flags, Reals
from solver.model.operators.own.formula import KernelError
from solver.model.operators.own.table import NEGLIGIBLE, NODES, TERMS, WEIGHTS, Table, series_at

_TO_SERIES = legendre.legvander(NODES, TERMS - 1) * WEIGHTS[:, None] * (np.arange(TERMS) + 0.5)
_EPS = float(np.finfo(float).eps)
_DEEPEST = 1200.0
"""A tail that falls faster than any exponential is followed to exp(-this) of the mass. An exponent
that feels more of it makes the transform overflow."""
_SHALLOW = 150.0
"""Likewise for a tail that swings, and so needs panels all along."""
_FAT_REACH, _FAT_DEPTH = 1e9, 700.0
"""A fat tail is followed, even where its mass is negligible, to so many widths or to underflow."""
_UNSEEN = 1e-7
"""The share of the mass that may lie beyond the survey, or within round-off of a pole."""
_RIM = 0.01
"""Of a bounded kernel's span. The mass within this of its end bounds the accuracy needed there."""
_STEEPEST = 60.0
"""A panel that falls by more factors of e would pass its far end's round-off to its near one."""
_MOST_HALVINGS, _CROWD = 400, 24


class Profile(NamedTuple):
    """A density, with what is known of it beforehand."""

    log_density: Callable[[Reals], Reals]
    landmarks: Reals
    """Sorted places where it may not be smooth. There is at least one."""
    survey: Reals
    """Sorted places that show every feature."""
    decay_rates: tuple[float, float]
    """Of the left and the right tail: 0 if it is fat, infinite if it outruns every exponential."""
    tolerance: float = 2e-14
    decay_lengths: float = 1e14
    """How far an exponential tail is followed."""
    most_panels: int = 3000
    may_swing: bool = True
    """Whether it is worth a second try, to a lesser `depth`, when the panels run out."""
    depth: float = _DEEPEST


@np.errstate(all="ignore")
def tabulate(profile: Profile) -> Table:
    fit = _Fit(profile)
    low, high = fit.first_edges[:-1], fit.first_edges[1:]
    kept = []
    for _ in range(_MOST_HALVINGS):
        logs, series, done = fit.panels(low, high)
        kept.append((low[done], logs[done], series[done]))
        low, high = low[~done], high[~done]
        if not len(low) or len(low) + sum(len(part[0]) for part in kept) > profile.most_panels:
            break
        cuts = fit.cuts(low, high)
        low, high = np.sort(np.append(low, cuts)), np.sort(np.append(cuts, high))
    if len(low) and profile.depth > _SHALLOW and profile.may_swing:
        return tabulate(profile._replace(depth=_SHALLOW, decay_lengths=_SHALLOW))
    if len(low):
        raise KernelError(
            f"is too rough to integrate near a step of {low[np.abs(low).argmin()]:.3g}: it swings "
            "without end, or loses its digits in a difference"
        )
    lows, logs, series = map(np.concatenate, zip(*kept, strict=True))
    order = np.argsort(lows)
    table = Table(
        np.append(lows[order], fit.first_edges[-1]),
        logs[order],
        series[order],
        profile.decay_rates,
        fit.goes_on,
        profile.landmarks,
        fit.places,
        fit.log_masses,
    )
    mass = table.transform(0.0)
    if not 0 < mass < math.inf:
        raise KernelError("has no finite mass")
    # A pole that is no landmark, as of tan, shows as mass in panels too short to place it.
    lengths = np.diff(table.edges)
    unplaced = lengths * table.density(table.edges[1:] - lengths / 2) / mass
    unplaced[lengths > 1e-11 * np.abs(table.edges[1:])] = 0
    if unplaced.sum() > 1000 * _UNSEEN:
        raise _too_steep(table.edges[unplaced.argmax()])
    return replace(table, series=table.series / mass, log_total=fit.offset + math.log(mass))


class _Fit:
    def __init__(self, profile: Profile) -> None:
        self._profile, self.places = profile, profile.survey
        logs = profile.log_density(self.places)
        log_gaps = np.log(np.diff(self.places))
        self.offset = float(np.logaddexp.reduce(np.minimum(logs[1:], logs[:-1]) + log_gaps))
        if not math.isfinite(self.offset):
            raise KernelError("is zero everywhere" if self.offset < 0 else "has no finite mass")
        self._logs = logs = logs - self.offset
        middles = (logs[1:] + logs[:-1]) / 2 + log_gaps
        self.log_masses = _either_side(middles - np.logaddexp.reduce(middles))
        self._check_mass(middles)
        quartiles = np.interp([0.25, 0.5, 0.75], np.exp(self.log_masses[0]), self.places)
        self._centre, self._width = quartiles[1], quartiles[2] - quartiles[0]
        (low, left_goes_on), (high, right_goes_on) = self._end(0), self._end(1)
        self.goes_on = left_goes_on, right_goes_on
        marks = profile.landmarks[(low < profile.landmarks) & (profile.landmarks < high)]
        self.first_edges = np.concatenate([[low], marks, [high]])
        # Lower sums, since too low a floor costs only panels.
        floors = _either_side(np.minimum(logs[1:], logs[:-1]) + log_gaps)
        first, last = self.places[np.flatnonzero(logs > -np.inf)[[0, -1]]]
        rim = _RIM * min(min(last, high) - max(first, low), 1e3 * self._width)
        inner = np.searchsorted(self.places, [first + rim, last - rim]) - [0, 1]
        for floor, goes_on, place in zip(floors, self.goes_on, inner, strict=True):
            if not goes_on:
                np.maximum(floor, max(floor[place], -_DEEPEST), out=floor)
        self._floors = floors.min(axis=0)
        self._log_gaps = np.log(np.gradient(self.places))

    def _check_mass(self, log_cells: Reals) -> None:
        marks, shares = self._profile.landmarks, np.exp(log_cells - np.logaddexp.reduce(log_cells))
        if max(shares[:20].sum(), shares[-20:].sum()) > _UNSEEN / 100:
            raise KernelError("has no finite mass: its tail falls too slowly, or not at all")
        cells = np.clip(np.searchsorted(self.places, marks), 2, len(shares) - 1)
        if (near := shares[cells - 2] + shares[cells]).max(initial=0.0) > _UNSEEN:
            raise _too_steep(marks[near.argmax()])

    def _end(self, side: int) -> tuple[float, bool]:
        """Where the table ends, and whether the tail goes on there."""
        rate, way = self._profile.decay_rates[side], 2 * side - 1
        places, beyond = self.places[::way], self.log_masses[side, ::way]
        distances, depth = way * (places - self._centre), self._profile.depth
        if rate == math.inf:
            wanted = beyond > -depth
        elif rate:
            wanted = (beyond > -depth) | (distances * rate < self._profile.decay_lengths)
        else:
            near = (distances < _FAT_REACH * self._width) & (beyond > -min(depth, _FAT_DEPTH))
            wanted = near | (beyond > math.log(self._profile.tolerance / 100))
        last = min(int(np.flatnonzero(wanted)[-1]) + 2, len(places) - 1)
        return float(places[last]), bool(self._logs[::way][last] > -np.inf)

    def cuts(self, low: Reals, high: Reals) -> Reals:
        """Toward a landmark, and away from it, panels change in length by equal factors."""
        gaps = [np.abs(end[:, None] - self._profile.landmarks).min(axis=1) for end in (low, high)]
        near, length = np.minimum(*gaps), high - low
        graded = np.sqrt(near) * np.sqrt(near + length) - near
        offset = np.where(near > 0, graded, np.minimum(length / 4, 3 * self._width))
        offset = np.where((near > length) | (gaps[0] == gaps[1]), length / 2, offset)
        return np.where(gaps[0] <= gaps[1], low + offset, high - offset)

    def panels(self, low: Reals, high: Reals) -> tuple[Reals, Reals, Flags]:
        """The straight lines and the series of these sorted panels, and which are good enough."""
        halves, far = (high - low) / 2, np.maximum(np.abs(low), np.abs(high))
        # A corner between an edge and the first node shows only just inside the edge.
        inset = np.minimum(np.maximum(1e-9, 200 * _EPS * far / halves), 1 + NODES[0])[:, None]
        t = np.hstack([np.tile(NODES, (len(low), 1)), inset - 1, 1 - inset])
        steps = low[:, None] + halves[:, None] * (1 + t)
        sampled = self._profile.log_density(steps) - self.offset
        lines = _straight_lines(sampled[:, :TERMS])
        values = np.exp(sampled[:, :TERMS] - _along(lines[:, None], NODES))
        series = values @ _TO_SERIES

        # Checked at both ends, and at each place of the survey within.
        panel = np.searchsorted(low, self.places) - 1
        (within,) = np.nonzero((panel >= 0) & (self.places < high[panel]))
        panel, ends = panel[within], np.arange(len(low)).repeat(2)
        at = np.append((self.places[within] - low[panel]) / halves[panel] - 1, t[:, TERMS:])
        log_gaps = np.minimum(self._log_gaps[within], np.log(halves[panel]))
        log_gaps = np.append(log_gaps, np.log(halves[ends] / 200))
        floors = np.append(self._floors[within], self._floor_at(steps[:, TERMS:]))
        panel, truth = np.append(panel, ends), np.append(self._logs[within], sampled[:, TERMS:])
        envelope = _along(lines[panel], at)
        misses = np.abs(np.exp(truth - envelope) - series_at(series, panel, at))
        worst = unresolved = np.abs(series[:, -2:]).sum(axis=1)
        weighty = np.log(unresolved * halves)[:, None] + _along(lines[:, None], NODES)
        lost = np.exp(weighty - self._floor_at(steps[:, :TERMS])) @ WEIGHTS
        missed = np.log(misses) + envelope + log_gaps - floors
        lost += np.bincount(panel, np.exp(np.where(misses > 0, missed, -np.inf)))
        np.maximum.at(worst, panel, misses)

        # Round-off in the steps and in the logarithms is noise that no halving removes.
        steepness = 10 + np.abs(np.diff(lines)[:, 0])
        noise = _EPS * (steepness * far / halves + 30 * np.abs(lines + self.offset).min(axis=1))
        allowed = self._profile.tolerance + 4 * noise
        least = values.reshape(len(low), 4, -1).max(axis=2).min(axis=1)
        is_close = worst <= allowed * np.minimum(10 * least + (lost < 1e-9), 1)
        # Round-off inside the formula shows as panels that multiply, and is then put up with.
        is_close |= lost <= min(
            self._profile.tolerance * max(len(low) / _CROWD, 1) ** 4, _UNSEEN / 10
        )
        is_gentle = steepness < _STEEPEST + 10 * np.abs(lines).min(axis=1)
        is_empty = (worst == 0) | (halves <= 100 * _EPS * far)
        return lines, series, (is_close & is_gentle) | is_empty

    def _floor_at(self, steps: Reals) -> Reals:
        after = np.clip(np.searchsorted(self.places, steps), 1, len(self.places) - 1)
        return np.array(np.minimum(self._floors[after - 1], self._floors[after]))


def _too_steep(step: float) -> KernelError:
    return KernelError(f"has no finite mass: it rises too steeply at a step of {step:.6g}")


def _either_side(log_cells: Reals) -> Reals:
    """From the masses between places, those to the left and to the right of each."""
    left, right = (np.logaddexp.accumulate(np.append(-np.inf, log_cells[::way])) for way in (1, -1))
    return np.array([left, right[::-1]])


def _straight_lines(logs: Reals) -> Reals:
    """For each row, the ends of a line that touches it from above; level if there are zeros."""
    slopes = (logs[:, -1] - logs[:, 0]) / (NODES[-1] - NODES[0])
    slopes = np.where(np.isfinite(logs).all(axis=1), slopes, 0.0)
    middles = (logs - slopes[:, None] * NODES).max(axis=1)
    middles = np.where(np.isfinite(middles), middles, -NEGLIGIBLE)
    return np.column_stack([middles - slopes, middles + slopes])


def _along(lines: Reals, t: Reals) -> Reals:
    return (lines[..., 0] * (1 - t) + lines[..., 1] * (1 + t)) / 2
