"""A problem's formulas at given places and times, and where they jump."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from solver.model.expression import Expr, T, X, Y, is_operator, walk
from solver.model.program import Program
from solver.simulate.arrays import Reals
from solver.simulate.problem import Problem

_JUMPS = frozenset({"<", "<=", "step", "sign", "floor", "mod"})
_KINKS = frozenset({"abs", "min", "max"})
_INPUTS = frozenset({"parameter", "coordinate", "data", "variable"})


@lru_cache(maxsize=1024)
def _program(exprs: tuple[Expr, ...]) -> tuple[Program, list[Expr]]:
    inputs = [p for p in walk(exprs, stop=is_operator) if p.kind in _INPUTS or is_operator(p)]
    return Program(exprs, inputs), inputs


def values_at(
    problem: Problem,
    exprs: Iterable[Expr],
    x: Any,
    y: Any,
    t: Any,
    state: Mapping[Expr, Any] | None = None,
) -> list[Any]:
    """`state` has any variables and operators. Results are broadcast no further than needed."""
    program, inputs = _program(tuple(exprs))
    known = {X: x, Y: y, T: t, **(state or {})}

    def given(leaf: Expr) -> Any:
        if leaf.kind == "data":
            return problem.data[leaf].at(x, y, t)
        return known[leaf] if leaf in known else problem.numbers[leaf.name]

    return program(map(given, inputs))


def value_at(problem: Problem, expr: Expr, x: Any, y: Any, t: Any = 0.0) -> Any:
    return values_at(problem, [expr], x, y, t)[0]


def changes_in_time(problem: Problem, exprs: Iterable[Expr]) -> bool:
    return any(p is T or (p in problem.data and problem.data[p].changes) for p in walk(exprs))


def is_jump(problem: Problem, expr: Expr) -> bool:
    return expr.kind in _JUMPS or (expr.kind == "data" and problem.data[expr].jumps)


def is_rough(problem: Problem, expr: Expr) -> bool:
    """Whether it or its slope may jump."""
    return any(
        part.kind in _JUMPS | _KINKS or (part.kind == "data" and not problem.data[part].smooth)
        for part in walk([expr])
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


def switch_points(pieces: Callable[[Reals], Any], lower: float, upper: float, scan: int) -> Reals:
    """Where a function with few distinct values changes, to round-off.

    `pieces` may give several rows of values; a change in any row counts.
    """

    def rows(places: Reals) -> Reals:
        found = np.atleast_2d(pieces(places))
        return np.broadcast_to(found, (len(found), len(places)))

    places = np.linspace(lower, upper, scan)
    values = rows(places)
    (gaps,) = np.nonzero((values[:, 1:] != values[:, :-1]).any(axis=0))
    low, high, before = places[gaps], places[gaps + 1], values[:, gaps]
    for _ in range(60 if len(gaps) else 0):
        middle = (low + high) / 2
        same = (rows(middle) == before).all(axis=0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
