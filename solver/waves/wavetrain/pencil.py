"""The wave equation linearised at a wave, as a matrix function T of the growth rate L.

Only memories depend on L, and an eigenvalue search asks for T at thousands of values. So all else
is assembled once, with the output of each memory as a further unknown:

    T(L) = A - L + sum over memories m of P_m Z_m,    Z_m = C_m(L) (Q_m + sum over k of R_mk Z_k)

C_m is the memory's circulant matrix. A and P_m are the derivatives of the equations by the
variables and by the memory, and Q_m and R_mk those of its operand by the variables and by the
memories k inside it.
"""

from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from solver.arrays import Indices
from solver.model.operators import is_memory
from solver.waves.stencils import FadingStencil
from solver.waves.wavetrain.matrices import is_dense, loop_matrix
from solver.waves.wavetrain.train import Train

# With a greater share of its entries filled, a factor multiplies faster as a dense matrix.
_FULL_FACTOR = 0.15
# So does one of at most so many entries, for which the call to SciPy costs more than the product.
_SMALL_FACTOR = 1_500


def frequency_scale(train: Train) -> float:
    """The wave's own frequency, unless drift makes that meaningless."""
    rate_scale, period = train.family.rate_scale, train.period
    return (
        max(min(rate_scale, 2 * np.pi / period), 1e-3 * rate_scale) if period else rate_scale / 10
    )


class _Memory(NamedTuple):
    stencil: FadingStencil
    places: Indices
    """If C is dense, the weight in each entry; if sparse, the columns of each row's weights."""
    effect: Any
    """P."""
    operand: Any
    """Q, transposed."""
    inner: dict[int, Any]
    """R, for each earlier memory that is inside this one."""


class Pencil:
    """Calling it gives T(L): an array if that is quicker to factorise, and else a sparse matrix."""

    def __init__(self, train: Train, bloch: float = 0.0) -> None:
        self.train, self.is_real, self.scale = train, not bloch, frequency_scale(train)
        frame, sample = replace(train.frame, bloch=bloch), train.sample()
        stencils = train.family.equation.stencils(frame)
        self.at_rest = loop_matrix(sample.jacobian(frame, stencils), train.weights)
        self.size, self.is_dense = self.at_rest.shape[0], is_dense(self.at_rest)
        uses = [use for use in stencils if is_memory(use)]
        self.has_memory = bool(uses)
        fixed, self._memories = self.at_rest, []
        if uses:
            present = {use: stencil for use, stencil in stencils.items() if use not in uses}
            blocks = chain(sample.jacobian(frame, present, uses), sample.operands(present, uses))
            weights = np.vstack([train.weights, np.ones((len(uses), train.size))])
            whole = loop_matrix(blocks, weights).tocsr()
            fixed = whole[: self.size, : self.size]
            fading = [frame.fading(use, train.size) for use in uses]
            self._memories = [self._memory(whole, *pair) for pair in enumerate(fading)]
        self._fixed = fixed.astype(complex).toarray() if self.is_dense else fixed.tocsr()

    def __call__(self, growth: complex) -> Any:
        if self.is_dense:
            matrix = self._fixed.copy()
            matrix.ravel()[:: self.size + 1] -= growth
        else:
            matrix = self._fixed - complex(growth) * eye_array(self.size, format="csr")
        outputs: list[Any] = []
        for memory in self._memories:
            circulant = self._circulant(memory, growth)
            output = (memory.operand @ circulant.T).T
            for index, slope in memory.inner.items():
                output = output + circulant @ (slope @ outputs[index])
            outputs.append(output)
            matrix += memory.effect @ output
        return matrix

    def height(self) -> float:
        """Bendixson's bound on |Im L|, with room for what memory adds.

        For T(0) v = L v and |v| = 1, |Im L| = |v . (T - T*) v|/2, which is at most half the
        greatest row sum of |T - T*|.
        """
        matrix = self.at_rest.tocsr()
        skew = abs(matrix - matrix.conj().T).sum(axis=1).max() / 2
        return float(skew + 3 * self.train.family.rate_scale)

    def _memory(self, whole: Any, index: int, stencil: FadingStencil) -> _Memory:
        size, nodes = self.train.size, np.arange(self.train.size)
        spans = [slice(self.size + k * size, self.size + (k + 1) * size) for k in range(index + 1)]
        own = spans.pop()
        inner = {k: whole[own, span] for k, span in enumerate(spans)}
        return _Memory(
            stencil,
            (nodes - nodes[:, None] if self.is_dense else nodes[:, None] + stencil.offsets) % size,
            self._factor(whole[: self.size, own]),
            self._factor(whole[own, : self.size].T),
            {k: self._factor(slope) for k, slope in inner.items() if slope.nnz},
        )

    def _factor(self, block: Any) -> Any:
        entries = block.shape[0] * block.shape[1]
        is_full = self.is_dense and (entries <= _SMALL_FACTOR or block.nnz > _FULL_FACTOR * entries)
        return block.astype(complex).toarray() if is_full else block.astype(complex).tocsr()

    def _circulant(self, memory: _Memory, growth: complex) -> Any:
        size, weights = self.train.size, memory.stencil(growth)
        if self.is_dense:
            row = np.zeros(size, complex)
            row[memory.stencil.offsets] = weights
            return row.take(memory.places)
        starts = len(weights) * np.arange(size + 1)
        return csr_array((np.tile(weights, size), memory.places.ravel(), starts), (size, size))
