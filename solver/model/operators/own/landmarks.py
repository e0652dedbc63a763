"""Where a formula has its corners, edges, poles and narrow peaks.

Sampling alone would miss a bump of width 0.01 at z = 1000. But a formula can single out a place
only through some part that vanishes there, such as z - 1000, whose change of sign shows from afar.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from solver.arrays import Indices, Reals
from solver.heartbeat import heartbeat
from solver.model.calculus import derivative
from solver.model.expression import ONE, Expr, walk
from solver.model.operators.own.formula import KernelError
from solver.model.program import Program

Steps = Callable[[Indices, Reals], Mapping[Expr, Any]]
"""From the numbers of some lines, and places along them, to the steps in the formula."""

MOST_LANDMARKS = 200
"""On one line. Each adds some hundreds of places to a survey."""
_WITHOUT_END = {"sin", "cos", "tan", "mod", "floor"}
"""Their zeros cannot be listed. Halving finds those that matter."""
_KINKS = {"abs", "sign", "step"}
_CHOICES = {"<", "<=", "min", "max"}
_NESTINGS = 4
"""abs(z - 50) < 0.01 takes two: its edges show only once z = 50 is among the places tried."""
_SAME = 1e-14
"""Zeros that are this share apart are one."""
_BITS, _FEW = 60, 100
"""A bracket is halved so often. With few of them, it pays to take four halvings at a time."""


def gaps_of(formula: Expr) -> list[Expr]:
    """The parts whose zeros are landmarks."""
    gaps: dict[Expr, None] = {}
    endless: set[Expr] = set()
    for part in walk([formula]):
        if part.kind in _WITHOUT_END or not endless.isdisjoint(part.args):
            endless.add(part)
        elif part.kind in _CHOICES:
            gaps[part.args[0] - part.args[1]] = None
        elif part.kind in _KINKS:
            gaps[part.operand] = None
        elif part.kind in ("log", "log10"):
            gaps[part.operand - ONE] = None
        elif part.kind in ("+", "-", "variable"):
            gaps[part] = None
    return list(gaps)


class Landmarks:
    """Along lines of one direction. The turning points of `gaps` count too."""

    def __init__(self, gaps: list[Expr], direction: Mapping[Expr, float]) -> None:
        self._leaves, self._shares, self._count = list(direction), direction.values(), len(gaps)
        slopes = [derivative(gap, leaf) for leaf in direction for gap in gaps]
        self._program = Program([*gaps, *slopes], self._leaves)

    def on(self, steps: Steps, places: Reals) -> Reals:
        """A sorted row for each row of `places`, filled up with NaN."""
        found = np.zeros((len(places), 0))
        for _ in range(_NESTINGS):
            # A known zero is then already in a narrow bracket.
            beside = [found * (1 + side * _SAME / 4) for side in (-1, 1)]
            tried = np.sort(np.hstack([places, *beside, np.where(found == 0, 0, np.nan)]), axis=1)
            count, found = np.isfinite(found).sum(), _merged(found, self._zeros(steps, tried))
            if np.isfinite(found).sum() == count:
                break
        return found

    @np.errstate(all="ignore")
    def _signs(self, steps: Steps, lines: Indices, places: Reals) -> Reals:
        """Indexed [gap, line, place]."""
        heartbeat()
        at = steps(lines[:, None], places)
        values = self._program([at[leaf] for leaf in self._leaves])
        gaps, *slopes = np.reshape(
            np.broadcast_arrays(places, *values)[1:], (-1, self._count, *places.shape)
        )
        along = sum(share * slope for share, slope in zip(self._shares, slopes, strict=True))
        return np.array(np.sign(np.concatenate([gaps, along])))

    def _zeros(self, steps: Steps, places: Reals) -> Reals:
        signs = self._signs(steps, np.arange(len(places)), places)
        gap, line, cell = np.nonzero(signs[..., :-1] * signs[..., 1:] < 0)
        through = (signs[..., 1:-1] == 0) & (signs[..., :-2] * signs[..., 2:] < 0)
        hit_line, hit = np.nonzero(through.any(axis=0))
        if len(line) > 4 * MOST_LANDMARKS * len(places):
            raise KernelError(f"has more than {MOST_LANDMARKS} corners, edges and peaks")
        low, high = places[line, cell], places[line, cell + 1]
        is_new = high - low > _SAME * np.abs(high)
        gap, line, cell = gap[is_new], line[is_new], cell[is_new]
        low, high = low[is_new], high[is_new]
        start, rows = signs[gap, line, cell][:, None], np.arange(len(line))
        bits = 4 if len(line) < _FEW else 1
        for _ in range(_BITS // bits if len(line) else 0):
            cuts = np.linspace(low, high, 2**bits + 1, axis=1)
            before = (self._signs(steps, line, cuts[:, 1:-1])[gap, rows] == start).cumprod(1).sum(1)
            low, high = cuts[rows, before], cuts[rows, before + 1]
        line, zeros = np.append(line, hit_line), np.append(high, places[hit_line, hit + 1])
        order = np.argsort(line, kind="stable")
        line, zeros = line[order], zeros[order]
        column = np.arange(len(line)) - np.searchsorted(line, line)
        table = np.full((len(places), column.max(initial=-1) + 1), np.nan)
        table[line, column] = zeros
        return table


def _merged(old: Reals, new: Reals) -> Reals:
    both = np.sort(np.hstack([old, new]), axis=1)
    both[:, 1:][np.diff(both) <= _SAME * np.abs(both[:, 1:])] = np.nan
    both = np.sort(both, axis=1)
    return both[:, np.isfinite(both).any(axis=0)]
