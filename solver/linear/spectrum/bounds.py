"""Where roots cannot lie: in the rate, and in the frame of a wave.

By Gershgorin's argument a matrix is regular if its diagonal outweighs the rest in some choice of
units. That is so when (least |diagonal|) - (greatest |rest|) over a region is an M-matrix, and the
region then holds no root. For Gershgorin's theorem on matrix functions, see "Localization theorems
for nonlinear eigenvalue problems", arXiv:1303.4668.
"""

import math
from typing import Any

import numpy as np

from solver.arrays import Complexes, Flags, Reals
from solver.linear.characteristic.matrix import Characteristic, Memory, Term
from solver.model.operators.contact import ContactKernel
from solver.model.operators.operator import product

# A bound is sought down to 2^-64 of a crude one, which is past the precision of a float.
_OCTAVES = 64.0
# These leave it an eighth of an octave too high at most. A loose bound costs only time.
_BISECTIONS = 9
# Bounds tried in the wave frame, relative to a typical root. Neighbours are 12% apart.
_LADDER = np.geomspace(1e-8, 1e12, 400)
# Eigenvectors that are worse conditioned would cost the matrices over half their digits.
_WORST_CONDITION = 1e8


def root_height(block: Characteristic, exponents: Any, edge: float = 0.0) -> Reals:
    """For each exponent, a bound on |Im rate| of the roots with Re rate >= edge; 0 if none."""
    matrices = block.by_memory(exponents)
    height = _height(matrices, block.memories[1:], edge)
    if block.size == 1 or not height.any() or not np.isfinite(matrices).all():
        return height
    # In the eigenvectors of the undelayed part, fast exchanges no longer loosen the bound.
    vectors = np.linalg.eig(matrices[0]).eigenvectors
    usable = np.linalg.cond(vectors) < _WORST_CONDITION
    vectors[~usable] = np.eye(block.size)
    rotated = np.linalg.inv(vectors) @ matrices @ vectors
    return np.minimum(height, _height(rotated, block.memories[1:], edge))


def root_reach(block: Characteristic, exponent: complex, edge: float = 0.0) -> float:
    """A bound on |rate| of the roots with Re rate >= edge.

    An eigenvalue is at most the greatest row sum of the moduli.
    """
    pairs = zip(block.memories, np.abs(block.by_memory(exponent)), strict=True)
    return float(np.max(np.sum([memory_bound(m, edge, 0.0) * size for m, size in pairs], (0, 2))))


def memory_bound(memory: Memory, edge: Any, height: Any) -> Any:
    total = np.ones(np.shape(height))
    for factor in memory:
        total = total * factor.bound(edge, height)
    return total


def is_m_matrix(matrices: Reals) -> Flags:
    """For matrices with nothing positive off the diagonal: whether every pivot is positive.

    The pivots are ratios of leading principal minors, and positive minors define an M-matrix: one
    of the equivalent conditions that reference pages credit to Fiedler (1986) and to Horn and
    Johnson (1991).
    """
    regular: Flags = matrices[..., 0, 0] > 0
    while matrices.shape[-1] > 1:
        ratios = matrices[..., 1:, :1] / matrices[..., :1, :1]
        matrices = matrices[..., 1:, 1:] - ratios * matrices[..., :1, 1:]
        regular = regular & (matrices[..., 0, 0] > 0)
    return regular


def _height(matrices: Any, memories: tuple[Memory, ...], edge: float) -> Reals:
    identity = np.eye(matrices.shape[-1])
    centres = np.diagonal(matrices[0], axis1=-2, axis2=-1)
    across, up = np.maximum(edge - centres.real, 0), np.abs(centres.imag)
    instant, delayed = np.abs(matrices[0]) * (1 - identity), np.abs(matrices[1:])

    def rest(height: Reals) -> Any:
        total = instant
        for memory, size in zip(memories, delayed, strict=True):
            total = total + memory_bound(memory, edge, height)[:, None, None] * size
        return total

    def clear_above(height: Reals) -> Flags:
        distance = np.hypot(across, np.maximum(height[:, None] - up, 0))
        return is_m_matrix(distance[..., None] * identity - rest(height))

    # Above these heights every factor has a moderate bound.
    factors = [f for memory in memories for f in memory if edge < 0]
    poles = [-pole for f in factors for pole in f.singularities]
    poles += [-3 * edge for f in factors if edge < f.cut and f.lag]
    floor = np.full(len(centres), max(poles, default=0.0))
    top = 1.01 * np.maximum(up.max(axis=1) + rest(floor).sum(axis=2).max(axis=1), floor) + 1e-300
    for octaves in _OCTAVES / 2 ** np.arange(1, _BISECTIONS + 1):
        lower = top * 2**-octaves
        top = np.where(clear_above(lower), lower, top)
    return np.where(clear_above(0 * floor), 0.0, top)


class WaveBounds:
    """For a block with delay, at rate = speed*z and exponent = z.

    Divide each column of Delta by the polynomial on its diagonal. Where the moduli of what is left
    have a spectral radius below 1, the matrix is regular. The same goes for rows.
    """

    def __init__(self, block: Characteristic, speed: float, scale: float) -> None:
        self._speed, self._ladder, self._size = speed, scale * _LADDER, block.size
        polynomials = np.zeros((max(2, 1 + max(t.order for t in block.terms)), block.size))
        polynomials[1] = speed
        self._rest: list[tuple[Term, Reals]] = []
        for term in block.terms:
            matrix = term.matrix * product((f for f in term.space if f.order), 1.0)
            if not term.memory and not term.kernels:
                polynomials[term.order] -= matrix.diagonal()
                matrix = matrix - np.diag(matrix.diagonal())
            self._rest.append((term, np.abs(matrix)))
        trimmed = [np.trim_zeros(column[::-1], "f") for column in polynomials.T]
        self._diagonal = [
            (abs(p[0]) if len(p) else 0.0, np.roots(p).astype(complex)) for p in trimmed
        ]

    def height(self, edge: float) -> float:
        heights = np.concatenate([[0.0], self._ladder])
        return _first(heights, self._clear(np.full(len(heights), edge), heights))

    def reach(self) -> float:
        return _first(self._ladder, self._clear(self._ladder, 0 * self._ladder))

    def _clear(self, edge: Reals, height: Reals) -> Flags:
        """Whether there is no root with Re z >= edge and |Im z| >= height."""
        by_column, by_row = np.zeros((2, len(edge), self._size, self._size))
        for term, sizes in self._rest:
            factor = memory_bound(term.memory, self._speed * edge, self._speed * height)
            for kernel in term.kernels:
                at_zero, least = _denominator(kernel, edge, height)
                factor = factor * at_zero / least
            ratios = self._ratios(term.order, edge, height) * factor[:, None]
            by_column += np.where(sizes > 0, sizes * ratios[:, None, :], 0.0)
            by_row += np.where(sizes > 0, sizes * ratios[:, :, None], 0.0)
        identity = np.eye(self._size)
        clear = is_m_matrix(identity - by_column) | is_m_matrix(identity - by_row)
        return np.array(clear & np.isfinite(self._ratios(0, edge, height)).all(axis=1))

    def _ratios(self, power: int, edge: Reals, height: Reals) -> Reals:
        """Bounds on |z|^power/|polynomial| for each diagonal, from |z| <= |z - root| + |root|."""
        ratios = np.full((len(edge), self._size), np.inf)
        for index, (lead, roots) in enumerate(self._diagonal):
            if power <= len(roots):
                distances = _distances(roots, edge, height)
                above = np.sort(distances + np.abs(roots), axis=1)[:, :power].prod(axis=1)
                ratios[:, index] = above / (lead * distances.prod(axis=1))
        return ratios


def _denominator(kernel: ContactKernel, edge: Reals, height: Reals) -> tuple[float, Reals]:
    """The modulus of the product of (z - pole)^order: at zero, and its least in each region.

    A transform with poles is taken to be a constant over that product. One without has no bound.
    """
    if not kernel.poles:
        return math.inf, np.ones(len(edge))
    poles, orders = np.array(list(kernel.poles.items())).T
    distances = _distances(poles.astype(complex), edge, height)
    return float((np.abs(poles) ** orders).prod()), (distances**orders).prod(axis=1)


def _distances(points: Complexes, edge: Reals, height: Reals) -> Reals:
    across, up = edge[:, None] - points.real, height[:, None] - np.abs(points.imag)
    return np.array(np.hypot(np.maximum(across, 0), np.maximum(up, 0)))


def _first(values: Reals, flags: Flags) -> float:
    return float(values[flags.argmax()]) if flags.any() else math.inf
