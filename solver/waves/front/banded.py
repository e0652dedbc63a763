"""Linear solves on a line: a band matrix with a few extra rows and columns."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from solver.arrays import Reals
from solver.errors import SolverError
from solver.waves.equation import Band

# 480 MB, which is about half of the most memory that a wave's job declares.
MOST_ENTRIES = 60_000_000


class LineMatrix:
    """A Jacobian whose rows and columns are divided by `weights`, the local size of each variable.

    Values after the last node repeat it. Those before the first are fixed or, for the variables in
    `fading`, fall from it by that exponent a node. Vectors have the shape of `weights`, and come
    and go unscaled.
    """

    def __init__(
        self, blocks: Iterable[tuple[int, int, Band]], weights: Reals, fading: Mapping[int, float]
    ) -> None:
        count, size = weights.shape
        self._weights = weights
        reaching = [
            (
                row,
                column,
                Band(max(band.first, -size), band.entries[:, max(-size - band.first, 0) :]),
            )
            for row, column, band in blocks
            if band.last > -size
        ]
        before = max(-band.first for _, _, band in reaching)
        after = max(band.last for _, _, band in reaching)
        self._before, self._after = count * (before + 1) - 1, count * (after + 1) - 1
        # Row by row, this is LAPACK's storage of the transpose, which pivots over the short side.
        self._diagonal = self._before + self._after
        shape = (size, count, self._diagonal + self._after + 1)
        if math.prod(shape) > MOST_ENTRIES:
            raise SolverError(
                f"The front needs a matrix of more than {MOST_ENTRIES:,} entries: its delays or "
                "kernels span too many cells. A larger tolerance may help."
            )
        self._rows = np.zeros(shape)
        padded = weights.take(np.arange(-before, size + after), axis=1, mode="clip")
        for row, column, band in reaching:
            entries = band.times(padded[column], before).entries / weights[row, :, None]
            self._add(row, column, Band(band.first, entries))
            if column in fading:
                self._fold_front(row, column, Band(band.first, entries), fading[column])

    def _add(self, row: int, column: int, band: Band) -> None:
        size, count, _ = self._rows.shape
        centre = self._diagonal + column - row
        start = centre + count * band.first
        self._rows[:, row, start : start + count * band.entries.shape[1] : count] += band.entries
        if band.last <= 0:
            return
        near = np.arange(max(size - band.last, 0), size)
        beyond = (band.entries[near] * (near[:, None] + band.offsets >= size)).sum(axis=1)
        self._rows[near, row, centre + count * (size - 1 - near)] += beyond

    def _fold_front(self, row: int, column: int, band: Band, exponent: float) -> None:
        near = np.arange(max(-band.first, 0))
        nodes = np.minimum(near[:, None] + band.offsets, 0)
        before = (band.entries[near] * (nodes < 0) * np.exp(exponent * nodes)).sum(axis=1)
        self._rows[near, row, self._diagonal + column - row - self._rows.shape[1] * near] += before

    def rate(self, variable: int, index: int) -> float:
        """The largest entry in one row."""
        return float(np.abs(self._rows[index, variable]).max())

    def shift(self, amount: float) -> None:
        self._rows[:, :, self._diagonal] += amount

    def solve(
        self, right: Reals, columns: Reals, rows: Reals, targets: Reals, pin: tuple[int, int] | None
    ) -> tuple[Reals, Reals]:
        """x and p with M x + columns . p = right and rows . x = targets. Spends the matrix.

        A front that is free to slide makes M singular. So the entry at `pin` is held by a spring
        while M is factorised, and one more unknown takes the spring away again.

        By block elimination: with M y = right and M Z = columns, p solves
        (rows . Z) p = rows . y - targets, and x = y - Z p.
        """
        extras = len(columns)
        corner = np.zeros((extras + (pin is not None),) * 2)
        if pin is not None:
            spring, unit = self.rate(*pin), np.zeros((1, *right.shape))
            self._rows[pin[1], pin[0], self._diagonal] -= spring
            unit[0][pin] = 1.0
            columns, rows = np.concatenate([columns, spring * unit]), np.concatenate([rows, unit])
            targets, corner[-1, -1] = np.append(targets, 0.0), 1.0
        solved = self._solve(np.concatenate([right[None], columns]))
        seen = np.tensordot(rows, solved, axes=((1, 2), (1, 2)))
        unknowns = np.asarray(np.linalg.solve(seen[:, 1:] + corner, seen[:, 0] - targets), float)
        return solved[0] - np.tensordot(unknowns, solved[1:], axes=1), unknowns[:extras]

    def _solve(self, rights: Reals) -> Reals:
        size, count, width = self._rows.shape
        storage = self._rows.reshape(-1, width).T
        factors, pivots, singular = dgbtrf(storage, self._after, self._before, overwrite_ab=True)
        if singular:
            raise np.linalg.LinAlgError
        stacked = (rights / self._weights).T.reshape(size * count, -1)
        solved, _ = dgbtrs(factors, self._after, self._before, stacked, pivots, trans=1)
        unscaled: Reals = solved.reshape(size, count, -1).T * self._weights
        return unscaled
