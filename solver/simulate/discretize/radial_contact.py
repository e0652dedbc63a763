"""A plane's contact kernel, acting on a field that depends on the radius alone.

Each weight of the kernel on a square grid reads the field at that neighbour's own radius, by
Lagrange's interpolation. Contacts beyond the rim are reflected in it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from solver.arrays import Reals
from solver.heartbeat import heartbeat
from solver.model.operators.contact import ContactKernel
from solver.simulate.discretize.contact import contact_terms
from solver.simulate.discretize.cut_cells.operators import EdgeOperator
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.own_rings import has_long_tail, ring_matrix
from solver.simulate.grid import Axis
from solver.simulate.interpolation import mirrored, neighbours


def ring_operator(kernel: ContactKernel, layout: Layout, tolerance: float) -> EdgeOperator:
    axis = mirrored(layout.grid.axes[0])
    rows, before = [], layout.ghosts[0]
    for row in (
        ring_matrix(kernel, axis) if has_long_tail(kernel, axis) else _rows(kernel, axis, tolerance)
    ):
        rows.append(
            sparse.csr_array(np.pad(row, (before, layout.pitch - before - axis.cells))[np.newaxis])
        )
    nodes, identity = before + np.arange(axis.cells), sparse.eye_array(axis.cells)
    return EdgeOperator(sparse.vstack(rows), nodes, np.ones(axis.cells), None, [], identity, nodes)


def _rows(kernel: ContactKernel, axis: Axis, tolerance: float) -> Iterator[Reals]:
    along, across, weights = _half_plane(kernel, axis, tolerance)
    for radius in axis.centres:
        heartbeat()
        cells, shares = neighbours(axis, np.hypot(radius + along, across))
        row = np.bincount(cells.ravel(), (shares * weights[:, np.newaxis]).ravel(), axis.cells)
        yield np.asarray(row, float)


def _half_plane(kernel: ContactKernel, axis: Axis, tolerance: float) -> tuple[Reals, Reals, Reals]:
    """Steps along the radius and to one side of it, and their weights with those of the other."""
    terms = contact_terms(kernel, [axis, axis], tolerance, masked=True)
    reach = max(len(weights) for term in terms for weights in term) // 2
    whole = np.zeros((2 * reach + 1,) * 2)
    for term in terms:
        whole += np.outer(*(np.pad(weights, reach - len(weights) // 2) for weights in term))
    half = whole[:, reach:] + whole[:, reach::-1]
    half[:, 0] /= 2
    along, across = np.nonzero(abs(half) > tolerance**4 * half.max())
    steps = np.array([along - reach, across], float) * axis.spacing
    return steps[0], steps[1], half[along, across]
