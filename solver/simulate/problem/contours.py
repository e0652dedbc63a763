"""The curves on which a formula in x and y changes sign, as polylines.

A lattice finds each curve by marching squares, and bisection then puts points on it. A line is
treated as a strip from y = 0 to 1, so its edges are curves too.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from solver.arrays import Complexes, Flags, Reals
from solver.heartbeat import heartbeat
from solver.model.expression import ONE, ZERO, Expr, node, walk
from solver.simulate.problem.formulas import depends_on, is_jump, switch_points, value_at
from solver.simulate.problem.geometry import as_lines, places_in, shapely
from solver.simulate.problem.problem import Problem

_SCAN, _LATTICE = (1 << 14) + 1, 769
"""Samples along a line and along each side of a plane. They set the smallest closed curve that is
seen. A strip between two curves is seen however thin, since each curve is followed by itself."""
_MOST_BRANCHES = 64
"""Of one formula. With more it is followed as a whole, which may miss a strip between samples."""
MOST_CROSSINGS = 120
"""Of a line across a plane, on average, by the curves of one formula. Following more would take
minutes, and no grid could afford them."""
_BISECTIONS, _MOST_HALVINGS = 40, 12
"""The first take a lattice cell to round-off, and the second bring a chord close to a corner."""
_PLACE_DIGITS, _CURVE_DIGITS = 13, 11
"""Kept of the place of a straight edge and of a curve. The rest depend on a formula's spelling."""
_VALUES = {"<": (ZERO, ONE), "<=": (ZERO, ONE), "step": (ZERO, ONE), "sign": (-ONE, ONE)}

Side = Callable[[Complexes], Flags]
"""From places x + iy to whether the formula is above its level there."""


def bounds_of(problem: Problem) -> tuple[Complexes, Complexes]:
    """The lower left and the upper right corner, as x + iy."""
    (left, right), (bottom, top) = (*problem.extent, (0.0, 1.0))[:2]
    return np.array(complex(left, bottom)), np.array(complex(right, top))


def slack_of(problem: Problem) -> float:
    """How far a polyline may stray from its curve. An error of that length times a slope stays far
    below the tolerance, and no comparison of grids would show it."""
    share = min(max(1e-3 * problem.tolerance, 1e-8), 1e-6) if problem.dimensions == 2 else 1e-13
    return share * max(problem.lengths)


def at_places(problem: Problem, expr: Expr, places: Complexes) -> Reals:
    """At scattered places x + iy. Beyond a wall it is the wall's value, and a loop wraps."""
    coordinates = [places.real.reshape(1, -1), places.imag.reshape(1, -1)]
    for axis, (lower, upper) in enumerate(problem.extent):
        along = coordinates[axis]
        wrapped = lower + (along - lower) % (upper - lower)
        outside = wrapped if problem.is_periodic(axis) else np.clip(along, lower, upper)
        coordinates[axis] = np.where((lower <= along) & (along <= upper), along, outside)
    found = value_at(problem, expr, coordinates[0], coordinates[1] * (problem.dimensions - 1))
    return np.broadcast_to(found, (1, places.size)).reshape(places.shape)


def is_stepped(problem: Problem, expr: Expr) -> bool:
    """Whether it is constant between its jumps."""

    def is_step(part: Expr) -> bool:
        return is_jump(problem, part) and part.kind != "mod"

    parts = walk([expr], stop=is_step)
    return all(is_step(part) or part.args or not depends_on(part) for part in parts)


def zero_curves(problem: Problem, expr: Expr) -> list[Complexes] | None:
    """Curves that hold every smooth change of sign, and perhaps more. None if they are too long."""
    found = []
    for branch in _branches(expr):
        if not is_stepped(problem, branch):
            if (curves := _level_curves(problem, branch, whole_numbers=False)) is None:
                return None
            found += curves
    return found


def jump_curves(problem: Problem, jump: Expr) -> list[Complexes] | None:
    """Of a comparison, a step, a floor or an array. None if there are too many to follow."""
    if jump.kind == "data":
        return _array_faces(problem, problem.data[jump].steps)
    if jump.kind in ("floor", "mod"):
        ratio = jump.args[0] / jump.args[1] if jump.kind == "mod" else jump.operand
        return [] if is_stepped(problem, ratio) else _level_curves(problem, ratio, True)
    return zero_curves(problem, jump.args[1] - jump.args[0] if jump.args[1:] else jump.operand)


def _branches(expr: Expr) -> list[Expr]:
    """Smooth formulas, one of which it equals at any place. Their curves meet in exact corners."""
    found: dict[Expr, list[Expr]] = {}
    for part in walk([expr], stop=lambda part: part.kind in (*_VALUES, "floor", "mod")):
        if not (part.args and depends_on(part)) or part.kind in ("floor", "mod"):
            options = [part]
        elif part.kind in _VALUES:
            options = list(_VALUES[part.kind])
        elif part.kind in ("min", "max"):
            options = [*found[part.args[0]], *found[part.args[1]]]
        elif part.kind == "abs":
            options = [*found[part.operand], *(-one for one in found[part.operand])]
        else:
            choices = product(*map(found.__getitem__, part.args))
            options = [_rebuilt(part, args) for args in choices]
        found[part] = list(dict.fromkeys(options))
        if len(found[part]) > _MOST_BRANCHES:
            return [expr]
    return found[expr]


def _rebuilt(part: Expr, args: tuple[Expr, ...]) -> Expr:
    return args[0] * args[1] if part.kind == "*" else node(part.kind, *args, name=part.name)


def _level_curves(problem: Problem, expr: Expr, whole_numbers: bool) -> list[Complexes] | None:
    heartbeat()
    low, high = bounds_of(problem)

    def levels(values: Any) -> Any:
        return np.floor(np.nan_to_num(values)) if whole_numbers else values > 0

    if problem.dimensions == 1 or len(depends_on(expr)) == 1:
        axis = int(problem.dimensions == 2 and "y" in depends_on(expr))
        unit, across = (1j, 1) if axis else (1, 1j)
        ends = [low.real, high.real] if axis else [low.imag, high.imag]
        places = switch_points(
            lambda at: levels(at_places(problem, expr, at * unit + 0j)),
            np.linspace(*problem.extent[axis], _SCAN),
        )
        if problem.dimensions == 2 and len(places) > MOST_CROSSINGS:
            return None
        places = _rounded(problem, places.astype(complex), _PLACE_DIGITS).real
        return [place * unit + across * np.array(ends) for place in places]
    shares = np.linspace(0, 1, _LATTICE)
    shares[1:-1] += 0.2718 / _LATTICE  # So that no round number lies exactly on the lattice.
    x, y = (np.interp(shares, (0, 1), ends) for ends in problem.extent)
    values = value_at(problem, expr, x[np.newaxis], y[:, np.newaxis])
    lattice = np.broadcast_to(levels(values), (_LATTICE, _LATTICE))
    least, most = int(lattice.min()), int(lattice.max())
    crossings = sum(np.count_nonzero(np.diff(lattice, axis=axis)) for axis in (0, 1))
    if max(most - least, crossings / _LATTICE) > MOST_CROSSINGS:
        return None

    def is_above(level: int, places: Complexes) -> Flags:
        return np.asarray(levels(at_places(problem, expr, places)) >= level)

    found = []
    for level in range(least + 1, most + 1):
        side = partial(is_above, level)
        above = lattice >= level
        # One curve gets the very same chords however its formula is written.
        rough = [
            _rounded(problem, one, _CURVE_DIGITS)
            for one in _crossings(side, above ^ above[0, 0], x, y)
        ]
        found += [
            _rounded(problem, one, _CURVE_DIGITS)
            for one in _refined(side, rough, slack_of(problem))
        ]
    return found


def _rounded(problem: Problem, places: Complexes, digits: int) -> Complexes:
    """To so many digits of the largest coordinate. A place on a wall stays there."""
    largest = max(abs(end) for ends in problem.extent for end in ends)
    digits += round(math.log10(largest / max(problem.lengths)))
    decimals = min(digits, 14) - math.ceil(math.log10(largest))
    walls = [end for ends in problem.extent for end in ends]
    x, y = (
        np.where(np.isin(a, walls), a, np.round(a, decimals)) for a in (places.real, places.imag)
    )
    return np.asarray(x + 1j * y)


def _crossings(side: Side, above: Flags, x: Reals, y: Reals) -> list[Complexes]:
    """Where each curve crosses the lines of the lattice, in order along it."""
    import contourpy  # Few simulations need it.

    rows, columns = (np.flatnonzero(changes) for changes in _changing(above))
    window = tuple(slice(max(at[0] - 1, 0), at[-1] + 2) for at in (rows, columns))
    rough: Any = contourpy.contour_generator(z=above[window].astype(float)).lines(0.5)
    middles = np.concatenate(rough) + np.array([window[1].start, window[0].start])
    one, other = (
        x[index[:, 0]] + 1j * y[index[:, 1]]
        for index in (np.floor(middles + 0.25).astype(int), np.ceil(middles - 0.25).astype(int))
    )
    return np.split(_bisected(side, one, other), np.cumsum([len(line) for line in rough])[:-1])


def _changing(above: Flags) -> tuple[Flags, Flags]:
    """The rows and columns next to a change."""
    along, across = above[:, 1:] != above[:, :-1], above[1:] != above[:-1]
    rows = along.any(axis=1) | np.append(across.any(axis=1), False)
    return rows, across.any(axis=0) | np.append(along.any(axis=0), False)


def _bisected(side: Side, one: Complexes, other: Complexes) -> Complexes:
    """The change of side between each pair, or their middle if both are on one side."""
    first, middle = side(one), (one + other) / 2
    changes = first != side(other)
    for _ in range(_BISECTIONS):
        half = (one + other) / 2
        same = side(half) == first
        one, other = np.where(same, half, one), np.where(same, other, half)
    return np.where(changes, (one + other) / 2, middle)


def _refined(side: Side, curves: list[Complexes], slack: float) -> list[Complexes]:
    """Chords within `slack` of the curve, which enclose the same area as it does.

    Each chord gains a point 4/3 as far out as the curve is, since a parabola's segment is 4/3 of
    its inscribed triangle (Archimedes).
    """
    lines = shapely.simplify(as_lines(curves), slack)
    places, owner = places_in(lines)
    pending = np.flatnonzero(owner[1:] == owner[:-1])
    for halvings in range(_MOST_HALVINGS, -1, -1):
        if not len(pending):
            break
        start, end = places[pending], places[pending + 1]
        middle = (start + end) / 2
        length = np.maximum(abs(end - start), 1e-300)
        normal = 1j * (end - start) / length
        bulge = _nearest_change(side, middle, normal, slack, length / 2) - middle
        far = (abs(bulge) > slack) & (halvings > 0)
        bent = far | (abs(bulge) > 1e-3 * slack)
        added = (middle + bulge * np.where(far, 1, 4 / 3))[bent]
        places = np.insert(places, pending[bent] + 1, added)
        owner = np.insert(owner, pending[bent] + 1, owner[pending[bent]])
        first = (pending + np.cumsum(bent) - bent)[far]
        pending = np.sort(np.concatenate([first, first + 1]))
    return np.split(places, np.flatnonzero(np.diff(owner)) + 1)


def _nearest_change(
    side: Side, middle: Complexes, normal: Complexes, slack: float, farthest: Reals
) -> Complexes:
    """The bracket widens from the slack, so that another curve nearby is not taken for this one."""
    reach = np.full(len(middle), 2 * slack)
    for _ in range(math.ceil(math.log(max(farthest.max() / slack, 1), 4))):
        missed = side(middle - reach * normal) == side(middle + reach * normal)
        if not missed.any():
            break
        reach = np.where(missed, np.minimum(4 * reach, np.maximum(farthest, reach)), reach)
    return _bisected(side, middle - reach * normal, middle + reach * normal)


def _array_faces(problem: Problem, values: Reals | None) -> list[Complexes]:
    """The runs of faces across which an array changes."""
    assert values is not None
    low, high = bounds_of(problem)
    size = complex((high - low).real / values.shape[1], (high - low).imag / values.shape[0])
    found = []
    for lines, unit, across in ((values.T, 1, 1j), (values, 1j, 1)):
        changes = np.pad(lines[1:] != lines[:-1], ((0, 0), (1, 1)))
        face, place = np.nonzero(changes[:, 1:] != changes[:, :-1])
        ends = (face + 1) * unit + place * across
        found += list((low + ends.real * size.real + 1j * ends.imag * size.imag).reshape(-1, 2))
    return found
