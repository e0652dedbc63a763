"""Jacobians on a loop, and their factorisation: dense or sparse, whichever is cheaper."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs
from scipy.sparse import coo_array, issparse
from scipy.sparse.linalg import splu

from solver.arrays import Reals
from solver.heartbeat import heartbeat
from solver.waves.equation import Band

Solver = Callable[[NDArray[Any]], NDArray[Any]]

# Up to so many unknowns, a dense factorisation saves more overhead than it adds work.
_ALWAYS_DENSE = 250
# With a greater share of entries filled, the sparse factors are nearly full too.
_DENSE_SHARE = 0.08


def loop_matrix(blocks: Iterable[tuple[int, int, Band]], weights: Reals) -> Any:
    """A sparse matrix over variables and then nodes, with rows and columns scaled by `weights`."""
    size = weights.shape[1]
    nodes = np.arange(size)[:, None]
    rows, columns, entries = [], [], []
    for row, column, band in blocks:
        reached = (nodes + band.offsets) % size
        rows.append((row * size + nodes).repeat(reached.shape[1]))
        columns.append((column * size + reached).ravel())
        entries.append((band.entries * (weights[column][reached] / weights[row, :, None])).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return coo_array((np.concatenate(entries), places), shape=(weights.size, weights.size))


def bordered(matrix: Any, columns: Reals, rows: Reals) -> Any:
    """With more columns on the right, and then more rows below, which include the corner."""
    size = matrix.shape[0]
    right, below = np.nonzero(columns), np.nonzero(rows)
    places = (
        np.concatenate([matrix.row, right[0], size + below[0]]),
        np.concatenate([matrix.col, size + right[1], below[1]]),
    )
    entries = np.concatenate([matrix.data, columns[right], rows[below]])
    return coo_array((entries, places), shape=(size + len(rows),) * 2)


def is_dense(matrix: Any) -> bool:
    size = matrix.shape[0]
    return bool(size <= _ALWAYS_DENSE or matrix.nnz > _DENSE_SHARE * size**2)


def is_finite(matrix: Any) -> bool:
    return bool(np.isfinite(matrix.data if issparse(matrix) else matrix).all())


def factorised(matrix: Any) -> Solver:
    """Of an array or a sparse matrix. Raises LinAlgError if it is singular."""
    heartbeat()
    if not is_finite(matrix):
        raise np.linalg.LinAlgError
    if issparse(matrix) and not is_dense(matrix):
        try:
            solve: Solver = splu(matrix.tocsc()).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        return lambda right: solve(right.astype(matrix.dtype))
    dense = matrix.toarray(order="F") if issparse(matrix) else np.array(matrix, order="F")
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (dense,))
    factors, pivots, singular = getrf(dense, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError
    return lambda right: getrs(factors, pivots, right)[0]
