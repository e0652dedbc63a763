"""A problem's formulas at given places and times, and where they jump."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.heartbeat import heartbeat
from solver.model.expression import Expr, T, X, Y, walk
from solver.model.operators import extents_of, is_operator
from solver.model.program import Program
from solver.simulate.grid import Grid
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused

_JUMPS = frozenset({"<", "<=", "step", "sign", "floor", "mod"})
_KINKS = frozenset({"abs", "min", "max"})
_INPUTS = frozenset({"parameter", "coordinate", "data", "variable", "series"})
_UNIFORM_LEAVES = ("number", "parameter")
_FEW_ARRAYS, _MOST_VALUES = 16, 1 << 23
"""A formula that needs more arrays at once is evaluated in pieces of this many values in all,
which take 64 MB."""
HAIR = 1e-11 * (1 + 0.618j)
"""In cells, along x and y: above round-off, below any tolerance, and along no likely edge."""
_BISECTIONS = 60
"""They take a gap of any scan below round-off."""


def _is_input(part: Expr) -> bool:
    return part.kind in _INPUTS or is_operator(part)


@lru_cache(maxsize=1024)
def _program(exprs: tuple[Expr, ...]) -> tuple[Program, list[Expr], int]:
    """With its inputs, and the arrays that it holds on the way to its results."""
    parts = walk(exprs, stop=_is_input)
    inputs = list(filter(_is_input, parts))
    arrays = most_alive(parts) + sum(part.kind == "data" for part in inputs)
    return Program(exprs, inputs), inputs, arrays


def values_at(
    problem: Problem,
    exprs: Iterable[Expr],
    x: Any,
    y: Any,
    t: Any,
    state: Mapping[Expr, Any] | None = None,
) -> list[Any]:
    """`state` has any variables and operators. Results are broadcast no further than needed."""
    program, inputs, arrays = _program(tuple(exprs))

    def evaluate(known: Mapping[Expr, Any]) -> list[Any]:
        def given(leaf: Expr) -> Any:
            if leaf.kind == "data":
                return problem.data[leaf].at(known[X], known[Y], known[T])
            if leaf.kind == "series":
                time = value_at(problem, leaf.operand, 0.0, 0.0, known[T])
                return problem.series[leaf.name].at(time)
            return known[leaf] if leaf in known else problem.numbers[leaf.name]

        return program(map(given, inputs))

    known = {X: x, Y: y, T: t, **(state or {})}
    if arrays <= _FEW_ARRAYS:
        return evaluate(known)
    return _in_pieces(evaluate, known, _MOST_VALUES // arrays)


def _in_pieces(
    evaluate: Callable[[Mapping[Expr, Any]], list[Any]], known: Mapping[Expr, Any], most: int
) -> list[Any]:
    """Halves the longest axis until a piece has at most so many values."""
    heartbeat()
    shape = np.broadcast_shapes(*map(np.shape, known.values()))
    # A half of one value could not be told from a result that does not vary.
    if math.prod(shape) <= most or max(shape, default=0) < 4:
        return evaluate(known)
    axis = int(np.argmax(shape)) - len(shape)

    def varies(values: Any) -> bool:
        return np.ndim(values) >= -axis and np.shape(values)[axis] > 1

    halves = {k: np.array_split(v, 2, axis) if varies(v) else (v, v) for k, v in known.items()}
    first, second = (
        _in_pieces(evaluate, {k: v[n] for k, v in halves.items()}, most) for n in (0, 1)
    )
    return [
        np.concatenate((a, b), axis) if varies(a) else a for a, b in zip(first, second, strict=True)
    ]


def value_at(problem: Problem, expr: Expr, x: Any, y: Any, t: Any = 0.0) -> Any:
    return values_at(problem, [expr], x, y, t)[0]


def at_centres(problem: Problem, expr: Expr, grid: Grid, t: float = 0.0) -> Reals:
    mesh = sites(grid) if _has_jumps(problem, expr) else grid.mesh
    return np.broadcast_to(value_at(problem, expr, *mesh, t), grid.shape)


def sites(grid: Grid) -> tuple[Reals, Reals]:
    """The centres, moved by a hair, so that one on an edge lies on one side of it."""
    x, y = grid.mesh
    shift = HAIR * grid.axes[0].spacing, HAIR * grid.axes[-1].spacing
    return x + shift[0].real, y + shift[1].imag * (len(grid.axes) - 1)


def _has_jumps(problem: Problem, expr: Expr) -> bool:
    return any(is_jump(problem, part) for part in parts_of((expr,)))


def constant(problem: Problem, expr: Expr) -> float:
    """The value of an expression in numbers and parameters."""
    if expr.kind == "parameter":
        return problem.numbers[expr.name]
    return expr.value if expr.kind == "number" else float(value_at(problem, expr, 0.0, 0.0))


def extent_values(problem: Problem, use: Expr) -> list[float]:
    """The numbers that this use of an operator takes."""
    return [constant(problem, extent) for extent in extents_of(use)]


@lru_cache(maxsize=1024)
def parts_of(roots: tuple[Expr, ...]) -> tuple[Expr, ...]:
    return tuple(walk(roots))


@reused
def changes_in_time(problem: Problem, exprs: tuple[Expr, ...]) -> bool:
    return any(p is T or (p in problem.data and problem.data[p].changes) for p in walk(exprs))


def is_jump(problem: Problem, expr: Expr) -> bool:
    return expr.kind in _JUMPS or (expr.kind == "data" and problem.data[expr].steps is not None)


def is_rough(problem: Problem, expr: Expr, located: Collection[Expr] = ()) -> bool:
    """Whether it or its slope may jump, other than at these jumps."""
    return any(
        part.kind in _JUMPS | _KINKS or (part.kind == "data" and not problem.data[part].smooth)
        for part in walk([expr], stop=located.__contains__)
        if part not in located
    )


@lru_cache(maxsize=4096)
def depends_on(expr: Expr) -> frozenset[str]:
    """Which of 'state', 'x', 'y' and 't' enter. Arrays count as x and y."""
    found: set[str] = set()
    for part in walk([expr]):
        if part.kind == "coordinate":
            found.add(part.name)
        elif part.kind == "data":
            found |= {"x", "y"}
        elif part.kind == "variable" or is_operator(part):
            found.add("state")
    return frozenset(found)


def switch_points(pieces: Callable[[Reals], Any], places: Reals) -> Reals:
    """Where a function with few distinct values changes between these rising places, to round-off.

    `pieces` may give several rows of values; each is followed by itself.
    """

    def rows(places: Reals) -> Reals:
        found = np.atleast_2d(pieces(places))
        return np.broadcast_to(found, (len(found), len(places)))

    values = rows(places)
    row, gaps = np.nonzero(values[:, 1:] != values[:, :-1])
    low, high, before = places[gaps], places[gaps + 1], values[row, gaps]
    for _ in range(_BISECTIONS if len(gaps) else 0):
        middle = (low + high) / 2
        same = rows(middle)[row, np.arange(len(row))] == before
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.unique(high)


def spent_after(parts: Sequence[Expr]) -> dict[Expr, list[Expr]]:
    """For each of `parts`, in the order of evaluation, the arguments that no later one needs."""
    last_use = {arg: part for part in parts for arg in part.args}
    spent: dict[Expr, list[Expr]] = {part: [] for part in parts}
    for arg, part in last_use.items():
        spent[part].append(arg)
    return spent


def most_alive(parts: Sequence[Expr]) -> int:
    """How many whole arrays it takes at once to evaluate `parts`, if each goes when it is spent."""
    alive: set[Expr] = set()
    most = 0
    for part, spent in spent_after(parts).items():
        if any(arg in alive for arg in part.args) or not (
            part.args or part.kind in _UNIFORM_LEAVES
        ):
            alive.add(part)
        most = max(most, len(alive))
        alive.difference_update(spent)
    return most
