"""Corners at which a diffusing variable has an infinite slope or curvature, and its shape there.

In a wedge of angle alpha between closed sides it goes as r^e*cos(e*theta), with e = n*pi/alpha
by separation of variables. Where wedges of different diffusivity meet,
e is such that the value and the flux come back to themselves round the corner.
No polynomial is close to these, so the fits nearby are given them as up to two more terms.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.arrays import Complexes, Flags, Integers, Reals
from solver.model.expression import Expr
from solver.simulate.problem.contours import at_places, slack_of
from solver.simulate.problem.edges import Edges
from solver.simulate.problem.geometry import as_pairs, chords_of, shapely
from solver.simulate.problem.problem import Problem

TERMS = 2
_LEAST_TURN = 0.25
"""In radians. The chords of a curve turn by less, and so weak a corner changes little."""
_NEARLY_ONE, _NEARLY_TWO = 0.005, 0.04
"""An exponent this near gives a term that a polynomial already holds. Near 1 what is left falls
only as the cell does, and 0.04 would leave an error of a thousandth on usual grids."""
_EXPONENTS = np.linspace(0.1, 2, 191)
"""Searched for roots. Below 0.1 a wedge is as good as closed, and above 2 the term is smooth."""
_ACUTE = 1.5
"""In radians. Within a narrower wedge a polynomial all but holds the second term, and with both the
fit swings so much that its degree falls. Leaving it out about halves the error at the tip."""
_OPEN_GATE = 100
"""Where a barrier's permeability grows by this factor, the barrier ends."""


class Wedges(NamedTuple):
    """Each has the terms r^exponent*cos(exponent*theta - phase), with theta from its first side."""

    tips: Complexes
    middles: Complexes
    """Unit vectors along their bisectors."""
    angles: Reals
    exponents: Reals
    """Indexed [wedge, term], like `phases`. Zero for a term that is absent."""
    phases: Reals

    def terms(self, wedges: Integers, steps: Complexes) -> tuple[Reals, Complexes]:
        """At these steps from the tips: their values, and slopes as d/dx + i*d/dy."""
        middle, exponents = self.middles[wedges][..., None], self.exponents[wedges]
        turned = np.where(steps == 0, 1e-30, steps)[..., None] / middle
        shift = exponents * self.angles[wedges][..., None] / 2 - self.phases[wedges]
        analytic = turned**exponents * np.exp(1j * shift) * (exponents > 0)
        return analytic.real, np.conj(exponents * analytic / (turned * middle))


_Row = tuple[complex, complex, float, list[float], list[float]]


def find_wedges(problem: Problem, edges: Edges, every: list[Expr], jumping: list[Expr]) -> Wedges:
    """From every diffusivity that holds still, and those of them that jump."""
    rows: list[_Row] = []
    if problem.dimensions == 2 and every and (problem.mask or problem.barriers or jumping):
        for tip, rays in _junctions(problem, edges):
            rows += _wedges_at(problem, edges, jumping, tip, rays)
    kinds = (complex, complex, float, float, float)
    shapes = (-1, -1, -1, (-1, TERMS), (-1, TERMS))
    return Wedges(
        *(np.array([row[n] for row in rows], kinds[n]).reshape(shapes[n]) for n in range(5))
    )


def _junctions(problem: Problem, edges: Edges) -> Iterator[tuple[complex, Complexes]]:
    """Where edges turn sharply or meet, with the first chord of each, anticlockwise."""
    start, end, _ = chords_of(edges.lines)
    tips, rays = np.concatenate([start, end]), np.concatenate([end - start, start - end])
    ends = np.unique(tips)
    for axis, along in enumerate((1j, 1)):  # A wall is a side of the wedges that touch it.
        on_wall = ends[np.isin(ends.imag if axis else ends.real, problem.extent[axis])]
        for way in () if problem.is_periodic(axis) else (along, -along):
            tips = np.append(tips, on_wall)
            rays = np.append(rays, np.full(len(on_wall), way * max(problem.lengths)))
    order = np.lexsort((np.angle(rays), tips.imag, tips.real))
    tips, rays = tips[order], rays[order]
    _, firsts, counts = np.unique(tips, return_index=True, return_counts=True)
    turns = abs(np.angle(-rays[np.minimum(firsts + 1, len(rays) - 1)] / rays[firsts]))
    for index in np.flatnonzero((counts > 2) | ((counts == 2) & (turns > _LEAST_TURN))):
        yield complex(tips[firsts[index]]), rays[firsts[index] :][: counts[index]]


def _wedges_at(
    problem: Problem, edges: Edges, diffusivities: list[Expr], tip: complex, rays: Complexes
) -> Iterator[_Row]:
    near = 20 * slack_of(problem)
    rays = rays[abs(rays) > near / 10]  # The speck that breaks a barrier is no side of a wedge.
    rays = rays[abs(np.angle(rays / np.roll(rays, 1))) > 1e-6]  # One edge may be there twice.
    if len(rays) < 2:
        return
    rays = rays / abs(rays)
    angles = np.angle(np.roll(rays, -1) / rays) % (2 * math.pi)
    middles = rays * np.exp(0.5j * angles)
    inner = tip + near * middles
    masked = np.zeros(len(rays), bool)
    for axis, place in enumerate((inner.real, inner.imag)):
        lower, upper = problem.extent[axis]
        masked |= ((place < lower) | (place > upper)) & (not problem.is_periodic(axis))
    if problem.mask is not None:
        masked |= at_places(problem, problem.mask, inner) > 0
    shut = masked | np.roll(masked, 1) | _fenced(problem, edges, tip + near * rays, near / 10)
    found = []
    for values in [at_places(problem, one, inner) for one in diffusivities] or [angles * 0 + 1]:
        values = np.where(masked, 1.0, np.maximum(values, 1e-9 * values.max() + 1e-300))
        for wedges in _fans(shut, masked):
            if modes := _modes(angles[wedges], values[wedges], closed=bool(shut.any())):
                found.append((modes[0][0], wedges, modes))
    served: set[int] = set()
    for _, wedges, modes in sorted(found, key=lambda one: one[0]):
        for place, wedge in enumerate(wedges):
            if wedge not in served:
                served.add(wedge)
                count = TERMS if angles[wedge] > _ACUTE else 1
                terms = [(exponent, phases[place]) for exponent, phases in modes[:count]]
                terms += [(0.0, 0.0)] * (TERMS - len(terms))
                yield tip, middles[wedge], angles[wedge], *map(list, zip(*terms, strict=True))  # type: ignore[misc]


def _fenced(problem: Problem, edges: Edges, places: Complexes, near: float) -> Flags:
    """Whether a barrier runs through each place, and is not wide open beside the others."""
    permeability = np.full(len(places), np.inf)
    for barrier, lines in zip(problem.barriers, edges.barriers, strict=True):
        on = shapely.dwithin(
            shapely.multilinestrings(lines), shapely.points(as_pairs(places)), near
        )
        permeability[on] = at_places(problem, barrier.permeability, places)[on]
    crossable = max(_OPEN_GATE * permeability.min(), 1e-300)
    return np.asarray(permeability < crossable)


def _fans(shut: Flags, masked: Flags) -> list[Integers]:
    """The runs of open wedges between closed sides. Wedge n lies after ray n."""
    order = np.roll(np.arange(len(shut)), -int(np.argmax(shut)))
    runs = np.split(order, np.flatnonzero(shut[order])[1:])
    return [run for run in runs if not masked[run[0]]]


def _modes(angles: Reals, diffusivities: Reals, closed: bool) -> list[tuple[float, Reals]]:
    """Exponents with the phase in each wedge, if any gives an infinite slope or curvature."""
    if not np.ptp(diffusivities) > 0.05 * diffusivities.max():
        exponents = np.arange(1, 4) * math.pi / angles.sum() if closed else np.zeros(0)
    else:
        through = _transfer(_EXPONENTS, angles, diffusivities)[-1]
        misfit = through[:, 1, 0] if closed else through[:, 0, 0] + through[:, 1, 1] - 2
        (gaps,) = np.nonzero(misfit[1:] * misfit[:-1] < 0)
        share = misfit[gaps] / (misfit[gaps] - misfit[gaps + 1])
        exponents = _EXPONENTS[gaps] + share * (_EXPONENTS[1] - _EXPONENTS[0])
    exponents = exponents[(abs(exponents - 1) > _NEARLY_ONE) & (exponents < 2 - _NEARLY_TWO)]
    exponents = exponents[:TERMS]
    if not len(exponents):
        return []
    matrices, modes = _transfer(exponents, angles, diffusivities), []
    for index, exponent in enumerate(exponents):
        own = matrices[:, index]
        first = np.array([1.0, 0.0]) if closed else np.linalg.svd(own[-1] - np.eye(2))[2][-1]
        value, flux = (own[:-1] @ first).T
        modes.append((float(exponent), np.arctan2(flux / diffusivities, value)))
    return modes


def _transfer(exponents: Reals, angles: Reals, diffusivities: Reals) -> Reals:
    """From (value, flux) on the first side to those on each side, as [side, exponent, 2, 2]."""
    found = [np.broadcast_to(np.eye(2), (len(exponents), 2, 2))]
    for angle, diffusivity in zip(angles, diffusivities, strict=True):
        cos, sin = np.cos(exponents * angle), np.sin(exponents * angle)
        step = np.array([[cos, sin / diffusivity], [-diffusivity * sin, cos]])
        found.append(step.transpose(2, 0, 1) @ found[-1])
    return np.array(found)
