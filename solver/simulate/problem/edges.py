"""A problem's edges, found once as geometry: coasts, barriers, and jumps in its data.

An edge that is located is met to high order on any grid. Data that are too fine for that are left
to be averaged over cells, and a mask with too long a coast is taken cell by cell.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Complexes, Flags, Reals
from solver.errors import InputError
from solver.heartbeat import heartbeat
from solver.model.expression import ZERO, Expr, T, node, variable, walk
from solver.model.operators import is_contact, is_derivative
from solver.simulate.problem.contours import (
    MOST_CROSSINGS,
    at_places,
    bounds_of,
    jump_curves,
    slack_of,
    zero_curves,
)
from solver.simulate.problem.formulas import depends_on, is_jump, parts_of
from solver.simulate.problem.geometry import as_lines, chords_of, places_in, shapely
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import kept

_FINEST = {1: 2000, 2: 250}
"""By dimensions: the side of the domain, in widths of the narrowest region that is located. A grid
needs several cells across that region, and a finer one would take minutes."""
_FINEST_SEED = {1: 200, 2: 25}
"""The same for the start of a variable that diffuses, which a coarse grid takes in by moments."""
_LONGEST = {1: 120, 2: 45}
"""The edges of one source: their number on a line, and their length in sides of a plane, which is
about 20 by 20 districts. Beyond that nearly every cell is beside one, at thirty times the cost."""
_FEWEST_CELLS = 2
"""Of a grid that the user fixed, across the narrowest region that is located."""
_MOST_JUMPS = {1: 2000, 2: 100}
"""Comparisons and the like in one source. Following each takes a few hundredths of a second."""
_NARROW_SHARE = 0.05
"""Of the edges' length. Regions at a wall with less, such as a corner cut off, set no grid."""


class Source(NamedTuple):
    """One quantity that jumps, with the lines on which it does."""

    jumps: frozenset[Expr]
    lines: Any
    width: float
    """Of its narrowest regions."""


@dataclass(frozen=True, eq=False)
class Edges:
    lines: Any
    """All of them, as Shapely's lines that meet only at their ends."""
    barriers: tuple[Any, ...]
    """The lines of each barrier."""
    jumps: frozenset[Expr]
    """The parts of formulas that jump only on these lines."""
    sides: tuple[tuple[Expr, float], ...]
    """Formulas that tell the sides of an edge apart, each with how much it matters."""
    width: float
    """Of the narrowest regions between jumps."""


@kept
def find_edges(problem: Problem) -> Edges | None:
    """None if there is nothing to locate."""
    coast = _coast(problem)
    if problem.mask is not None and coast is None:
        return None
    barriers = [barrier_lines(problem, barrier.along) for barrier in problem.barriers]
    moving = diffusing(problem.variables, problem.equations)
    starts = list(zip(problem.variables, problem.initial, strict=True))
    lasting = [*_landscapes(problem), *(expr for name, expr in starts if name not in moving)]
    sources = _located(problem, lasting, _FINEST)
    lines = [*(source.lines for source in sources), *barriers, *([coast.lines] if coast else [])]
    located = frozenset().union(*(source.jumps for source in sources))
    for name, expr in starts:
        if name in moving and not jumps_in(problem, expr) <= located:
            for seed in _located(problem, [expr], _FINEST):
                # Moments would spread it across other edges, so beside those it is located too.
                if _fits(problem, seed, _FINEST_SEED) or _is_near(problem, seed.lines, lines):
                    sources.append(seed)
                    lines.append(seed.lines)
    if not sum(map(len, lines)):
        return None
    jumps = frozenset().union(*(source.jumps for source in sources))
    return Edges(
        lines=_noded(np.concatenate([*lines, *(_gates(problem, one) for one in barriers)])),
        barriers=tuple(barriers),
        jumps=jumps,
        sides=_sides(problem, jumps),
        width=min((source.width for source in sources), default=math.inf),
    )


def _sides(problem: Problem, jumps: frozenset[Expr]) -> tuple[tuple[Expr, float], ...]:
    """A node must be on open ground, whatever else it is near."""
    steps = [node("floor", j.args[0] / j.args[1]) if j.kind == "mod" else j for j in jumps]
    steps += [node("<", ZERO, barrier.along) for barrier in problem.barriers]
    coast = [(node("<", ZERO, problem.mask), 1.0 + len(steps))] if problem.mask else []
    return (*((step, 1.0) for step in steps), *coast)


def jumps_in(problem: Problem, expr: Expr) -> frozenset[Expr]:
    """Those that stay in one place."""
    parts = (part for part in parts_of((expr,)) if is_jump(problem, part))
    return frozenset(part for part in parts if depends_on(part) and depends_on(part) <= {"x", "y"})


@kept
def source_of(problem: Problem, quantity: Expr) -> Source | None:
    """None if it does not jump, or too often to follow."""
    jumps = jumps_in(problem, quantity)
    if not jumps or (curves := curves_of(problem, quantity)) is None:
        return None
    lines = _where_it_jumps(problem, quantity, curves)
    return Source(jumps, lines, _narrowest(problem, lines))


@kept
def barrier_lines(problem: Problem, along: Expr) -> Any:
    """Where `along` passes through zero. A jump of its sign, as at a seam, is no barrier."""
    if (curves := zero_curves(problem, along)) is None:
        message = f"A barrier winds too much: a straight line meets it over {MOST_CROSSINGS} times."
        raise InputError(message, "domain.barriers")
    return _where_it_jumps(problem, node("<", ZERO, along), curves, seams=False)


def curves_of(problem: Problem, quantity: Expr) -> list[Complexes] | None:
    """In the order of the formula, so that the same request always gives the same lines."""
    jumps, found = jumps_in(problem, quantity), []
    if len(jumps) > _MOST_JUMPS[problem.dimensions]:
        return None
    for jump in filter(jumps.__contains__, parts_of((quantity,))):
        if _is_too_fine(problem, jump) or (curves := _jump_curves(problem, jump)) is None:
            return None
        found += curves
    return found


_jump_curves = kept(jump_curves)


def _is_too_fine(problem: Problem, jump: Expr) -> bool:
    """Whether an array changes so often that listing its faces would be in vain."""
    if jump.kind != "data" or (values := problem.data[jump].steps) is None:
        return False
    if problem.dimensions == 1:
        return bool(
            np.count_nonzero(np.diff(values)) > (_FINEST if jump is problem.mask else _LONGEST)[1]
        )
    sides = sum(np.count_nonzero(np.diff(values, axis=n)) / values.shape[1 - n] for n in (0, 1))
    return bool(sides > (MOST_CROSSINGS if jump is problem.mask else _LONGEST[2]))


def _coast(problem: Problem) -> Source | None:
    if problem.mask is None:
        return None
    # A kernel is reflected cell by cell, and keeps the total of whole cells alone.
    if not problem.barriers and any(map(is_contact, parts_of(problem.equations))):
        return None
    covered = node("<", ZERO, problem.mask)
    curves = curves_of(problem, covered)
    if curves is None and problem.barriers:
        message = "With barriers the coast must be located, and that of this mask is too long."
        raise InputError(message, "domain.mask")
    if curves is None:
        return None
    return Source(frozenset(), _where_it_jumps(problem, covered, curves), math.inf)


def diffusing(variables: Sequence[str], equations: Sequence[Expr]) -> set[str]:
    """The variables whose equation holds a derivative in space of themselves."""
    return {
        name
        for name, equation in zip(variables, equations, strict=True)
        if variable(name) in walk(filter(is_derivative, parts_of((equation,))))
    }


def _landscapes(problem: Problem) -> list[Expr]:
    """The largest parts of the equations and of the past that hold still."""

    def is_still(part: Expr) -> bool:
        return depends_on(part) <= {"x", "y"} and T not in parts_of((part,))

    roots = [*problem.roots, *filter(None, problem.history)]
    return [part for part in walk(roots, stop=is_still) if is_still(part) and depends_on(part)]


def _located(problem: Problem, quantities: list[Expr], finest: dict[int, int]) -> list[Source]:
    found = (source_of(problem, quantity) for quantity in dict.fromkeys(quantities))
    return [source for source in found if source and _fits(problem, source, finest)]


def _fits(problem: Problem, source: Source, finest: dict[int, int]) -> bool:
    side, least = max(problem.lengths), max(problem.lengths) / finest[problem.dimensions]
    if problem.points:
        spacings = [length / n for length, n in zip(problem.lengths, problem.points, strict=True)]
        least = _FEWEST_CELLS * min(spacings)
    length = shapely.length(source.lines).sum() / (side if problem.dimensions == 2 else 1)
    return bool(source.width >= least * (1 - 1e-9) and length <= _LONGEST[problem.dimensions])


def _is_near(problem: Problem, lines: Any, others: list[Any]) -> bool:
    if not sum(map(len, others)):
        return False
    whole = (shapely.multilinestrings(part) for part in (lines, np.concatenate(others)))
    return bool(shapely.dwithin(*whole, max(problem.lengths) / 10))


def _noded(lines: Any) -> Any:
    return shapely.get_parts(shapely.union_all(lines)) if len(lines) else lines


def _gates(problem: Problem, lines: Any) -> Any:
    """A barrier's lines again, broken where a permeability jumps, so no segment spans two."""
    curves = [c for one in problem.barriers for c in curves_of(problem, one.permeability) or []]
    if not (curves and len(lines)):
        return np.empty(0, object)
    barrier = shapely.multilinestrings(lines)
    crossings, _ = places_in(shapely.intersection(as_lines(curves), barrier))
    # A speck across the barrier is enough to break it there.
    speck = slack_of(problem) * np.exp(1j) * np.array([-1, 1])
    return as_lines([place + speck for place in crossings])


def _where_it_jumps(
    problem: Problem, quantity: Expr, curves: list[Complexes], seams: bool = True
) -> Any:
    """The stretches of `curves`, and of the seams of loops, that have a jump across them."""
    low, high = bounds_of(problem)
    ends = (complex(low.real, high.imag), complex(high.real, low.imag))
    loops = [axis for axis in range(problem.dimensions) if seams and problem.is_periodic(axis)]
    lines = _noded(as_lines([*curves, *(np.array([low, ends[axis]]) for axis in loops)]))
    if not len(lines):
        return lines
    heartbeat()
    start, end, owner = chords_of(shapely.segmentize(lines, abs(high - low) / 64))
    normal = 1j * (end - start) / np.maximum(abs(end - start), 1e-300)
    jumps = np.zeros(len(start), bool)
    # A straight line is exact, so a strip may be very thin. A chord strays by the slack.
    for gap in {1e-11 * float(max(abs(low), abs(high))), 2 * slack_of(problem)}:
        jumps |= _jumps_across(problem, quantity, (start + end) / 2, gap * normal)
    return lines[np.unique(owner[jumps])]


def _jumps_across(problem: Problem, quantity: Expr, places: Complexes, step: Complexes) -> Flags:
    """Whether it changes far more across each place than over the same distance on either side."""
    beside = places + np.array([[-3], [-1], [1], [3]]) * step
    values = np.nan_to_num(at_places(problem, quantity, beside), posinf=1e300, neginf=-1e300)
    before, across, after = abs(np.diff(values, axis=0))
    jumps = across > 10 * np.minimum(before, after) + 1e-13 * abs(values).max(axis=0)
    if problem.mask is not None and quantity is not node("<", ZERO, problem.mask):
        jumps &= ~(at_places(problem, problem.mask, beside[1:3]) > 0).any(axis=0)
    return np.asarray(jumps)


def _narrowest(problem: Problem, lines: Any) -> float:
    if not len(lines):
        return math.inf
    low, high = bounds_of(problem)
    if problem.dimensions == 1:
        places = np.unique(places_in(lines)[0].real)
        # A wall mirrors the region beside it.
        gaps = np.diff([2 * low.real - places[0], *places, 2 * high.real - places[-1]])
        return float(gaps[gaps > 1e3 * slack_of(problem)].min(initial=math.inf))
    walls = shapely.box(low.real, low.imag, high.real, high.imag).boundary
    regions = shapely.get_parts(shapely.polygonize(_noded(np.append(lines, walls))))
    area, perimeter = shapely.area(regions), shapely.length(regions)
    # The short side of the rectangle with that area and perimeter.
    widths: Reals = (perimeter - np.sqrt(np.maximum(perimeter**2 - 16 * area, 0))) / 4
    real = np.flatnonzero(widths > 4 * slack_of(problem))
    real = real[np.argsort(widths[real])]
    enough = np.cumsum(perimeter[real]) >= _NARROW_SHARE * shapely.length(lines).sum()
    # A small patch must be seen, however long the other edges are: it may be a seed.
    enough |= ~shapely.intersects(regions[real], walls)
    return float(widths[real[enough.argmax()]])
