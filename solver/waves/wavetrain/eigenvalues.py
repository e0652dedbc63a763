"""The rightmost eigenvalues of a wave on a loop.

A disturbance exp(L*t + i*bloch*xi)*v(xi) needs T(L) v = 0, and with memory T is not linear in L.
The eigenvalues are the poles of T's inverse. So a few of its entries are sampled just right of the
imaginary axis, a stretch at a time, and fitted with a rational function by the Loewner method. The
poles of the fit start Newton's method on T itself.

For samples H at points m and l, the Loewner matrix has the blocks (H(m) - H(l))/(m - l), and the
shifted one (m*H(m) - l*H(l))/(m - l). The poles are the eigenvalues of that pair, cut to its rank
by an SVD, as in pyMOR's LoewnerReductor.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Complexes
from solver.errors import SolverError
from solver.waves.wavetrain.matrices import factorised, is_finite
from solver.waves.wavetrain.pencil import Pencil

_DIRECT = 350
"""Up to so many unknowns, and without memory, finding every eigenvalue is quicker."""
# Up to so many unknowns a fit costs more than its samples, and beyond them the reverse.
_CHEAP_SAMPLES = 250
# The last singular values must be below this share of the first, or the stretch is halved.
_EXPLAINED = 1e-7
# Bounds the time at under 3,000 factorisations. Past it the search fails rather than miss a pole.
_MOST_STRETCHES = 120
# As a share of the spacing of the eigenvalues: within this, T is nearly linear in L.
_BESIDE = 0.02
# A singular value below this share of the first is round-off in the samples.
_RANK_FLOOR = 1e-11
# The step at which polishing stops, as a share of the spacing of the eigenvalues.
_CONVERGED = 1e-7
# Two polished eigenvalues within ten times that step are one.
_SAME = 1e-6
# For dT/dL, by the same measure. Its error slows Newton's method, and does not move the root.
_DIFFERENCE_STEP = 1e-6


class _Plan(NamedTuple):
    """A fit has room for probes*samples/2 poles, and its cost grows with the cube of that."""

    samples: int
    """Points on a stretch, at a factorisation each."""
    probes: tuple[int, ...]
    """Random vectors on each side of the inverse. Each number is tried if the last was too few."""
    spare: int
    """So much of the room must be left over. A rougher fit has so many fewer poles."""


# At its most probes, each has room for nearly 100 poles.
_SMALL_FITS, _FEW_SAMPLES = _Plan(24, (4, 8), 4), _Plan(14, (14,), 7)


class _Pole(NamedTuple):
    value: complex
    uncertainty: float
    """How far off it may be."""


class Eigenvalues(NamedTuple):
    values: Complexes
    """By falling real part. Of a conjugate pair, the upper one."""
    unpolished: Complexes
    """Where T is nearly singular, right of the last value, and Newton's method did not settle."""


@np.errstate(all="ignore")
def rightmost(pencil: Pencil, count: int, height: float = np.inf) -> Eigenvalues:
    """Up to |Im| = `height` at least."""
    affordable = _DIRECT * (3 if pencil.is_dense and pencil.is_real else 1)
    if pencil.has_memory or pencil.size > affordable:
        return sampled_rightmost(pencil, count, height)
    values = np.linalg.eigvals(pencil.at_rest.toarray()).astype(complex)
    values = values[(values.imag >= 0) | (not pencil.is_real)]
    return Eigenvalues(values[np.argsort(-values.real)][:count], np.zeros(0, complex))


def sampled_rightmost(pencil: Pencil, count: int, height: float = np.inf) -> Eigenvalues:
    found: list[complex] = []
    rough: list[complex] = []

    def is_new(value: complex, known: list[complex], gap: float) -> bool:
        return all(abs(value - old) > gap * pencil.scale for old in known)

    estimates = _estimates(pencil, min(height, pencil.height()))
    for start, uncertainty in sorted(
        estimates, key=lambda pole: -pole.value.real - pole.uncertainty
    ):
        if len(found) >= count and start.real + uncertainty < found[count - 1].real:
            break
        if (value := polished(pencil, start)) is None:
            near = _eigenvalue_beside(pencil, start)
            rough += [near] if near is not None and is_new(near, rough, _BESIDE) else []
        elif is_new(value, found, _SAME):
            found = sorted([*found, value], key=lambda z: -z.real)
    last = found[count - 1].real if len(found) >= count else -np.inf
    rough = [z for z in rough if z.real > last and is_new(z, found, _BESIDE)]
    return Eigenvalues(np.array(found[:count], complex), np.array(rough, complex))


def _eigenvalue_beside(pencil: Pencil, start: complex) -> complex | None:
    """Most poles that cannot be polished belong to the fit alone. Beside a true eigenvalue L, the
    power method on T^-1 T' finds 1/(start - L)."""
    matrix, nudge = pencil(start), _DIFFERENCE_STEP * pencil.scale
    slope = (pencil(start + nudge) - matrix) / nudge
    vector: Any = np.random.default_rng(1).standard_normal(matrix.shape[0])
    try:
        solve = factorised(matrix)
    except np.linalg.LinAlgError:
        return None
    for _ in range(8):
        earlier = vector / np.linalg.norm(vector)
        vector = solve(slope @ earlier)
    value = complex(start - 1 / np.vdot(earlier, vector))
    if not abs(value - start) < _BESIDE * pencil.scale:
        return None
    return complex(value.real, abs(value.imag)) if pencil.is_real else value


def _estimates(pencil: Pencil, height: float) -> Iterator[_Pole]:
    edges = [0.0, 4 * pencil.scale]
    while edges[-1] < height:
        edges.append(min(4 * edges[-1], max(height, 1.5 * edges[-1])))
    pending = list(pairwise(edges))
    if not pencil.is_real:
        pending += [(-high, -low) for low, high in pending]
    for _ in range(_MOST_STRETCHES):
        if not pending:
            return
        low, high = pending.pop()
        span = high - low
        # A fit is poor at its ends, so the stretches overlap.
        poles = _fitted_poles(pencil, low - span / 8, high + span / 8)
        if poles is None:
            pending += [(low, low + span / 2), (low + span / 2, high)]
        for pole in poles or ():
            beside = abs(pole.value.imag - (low + high) / 2) < 0.505 * span + pole.uncertainty
            if beside and -3 * span < pole.value.real < 100 * span:
                yield pole
    raise SolverError("The wave has too many eigenvalues near the imaginary axis to list them.")


def _fitted_poles(pencil: Pencil, low: float, high: float) -> list[_Pole] | None:
    """None unless a fit of lower order than the samples allow explains them."""
    size, span = pencil.size, high - low
    plan = _SMALL_FITS if size <= _CHEAP_SAMPLES else _FEW_SAMPLES
    left, right = np.random.default_rng(0).standard_normal((2, size, max(plan.probes)))
    points = span / plan.samples + 1j * np.linspace(low, high, plan.samples)
    samples = np.array([left.T @ factorised(pencil(point))(right) for point in points])
    for probes in plan.probes:
        if (poles := _poles_of(points, samples[:, :probes, :probes], span, plan.spare)) is not None:
            return poles
    return None


def _poles_of(points: Complexes, samples: Complexes, span: float, spare: int) -> list[_Pole] | None:
    rows, singular, columns = np.linalg.svd(_loewner(points, samples))
    if singular[-spare] > _EXPLAINED * singular[0]:
        return None
    shifted = rows.conj().T @ _loewner(points, samples * points[:, None, None]) @ columns.conj().T
    high_order = int(np.count_nonzero(singular > _RANK_FLOOR * singular[0]))
    low_order = max(high_order - spare, 1)
    poles, rougher = (
        np.linalg.eigvals(shifted[:order, :order] / singular[:order, None])
        for order in (high_order, low_order)
    )
    # A pole that only absorbs the misfit moves when the order changes; so does a distant one.
    moves = np.abs(poles[:, None] - rougher).min(axis=1)
    lasting = moves < 0.02 * np.maximum(span, 5 * poles.real)
    return [
        _Pole(complex(z), 3 * move) for z, move in zip(poles[lasting], moves[lasting], strict=True)
    ]


def _loewner(points: Any, samples: Complexes) -> Complexes:
    """Divided differences between the even and the odd samples, as a matrix of blocks."""
    gaps = (points[::2, None] - points[1::2])[:, :, None, None]
    blocks = (samples[::2, None] - samples[1::2]) / gaps
    return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(len(blocks) * samples.shape[1], -1))


def polished(pencil: Pencil, value: complex) -> complex | None:
    """Nonlinear inverse iteration; None if no eigenvalue is near.

    With T(L) u = T'(L) v and |v| = 1, L becomes L - 1/(v . u) and v becomes u/|u|. This is
    NEP-PACK's augnewton, which credits Ruhe (1973).
    """
    vector: Any = np.random.default_rng(1).standard_normal(pencil.size)
    nudge = _DIFFERENCE_STEP * pencil.scale
    for attempt in range(40):
        matrix = pencil(value)
        try:
            solve = factorised(matrix)
        except np.linalg.LinAlgError:
            return value if is_finite(matrix) else None
        vector = vector if attempt else solve(vector)
        vector = vector / np.linalg.norm(vector)
        slope = -vector
        if pencil.has_memory:
            slope = (pencil(value + nudge) @ vector - matrix @ vector) / nudge
        moved = solve(slope)
        step = 1 / np.vdot(vector, moved)
        value, vector = complex(value - step), moved
        # Toward a multiple eigenvalue the steps only halve, so short ones may go on for longer.
        longest = abs(value) + 4 * pencil.scale if attempt < 11 else _BESIDE * pencil.scale
        if not abs(step) < longest:
            return None
        if abs(step) < _CONVERGED * pencil.scale:
            if not pencil.is_real:
                return value
            return complex(
                value.real, abs(value.imag) * (abs(value.imag) > _CONVERGED * pencil.scale)
            )
    return None
