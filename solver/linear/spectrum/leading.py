"""Roots in the rate at given exponents: estimates from a finite system, then Newton's method.

Each memory is replaced by its state-space form z' = A z + b u, with the output c . z. The
eigenvalues of the enlarged system are the estimates. Estimating the rightmost roots and then
correcting them is the scheme of the DDE-BIFTOOL manual, arXiv:1406.7144.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from solver.arrays import Complexes, Reals
from solver.errors import SolverError
from solver.heartbeat import heartbeat
from solver.linear.characteristic.matrix import Characteristic, Memory
from solver.linear.characteristic.scales import fastest_rate
from solver.linear.spectrum.bounds import root_height
from solver.model.operators.state_space import MOST_STATES, RESOLVED_PHASE, StateSpace, in_series

# At a double root each step only halves the error, so the first half of these gain nine digits.
_NEWTON_STEPS = 60
# The eigenvalue solver cannot be interrupted, so it gets about this many operations at a time.
_BATCH_WORK = 5e6
# Newton's method stops after a relative step of this size: some hundreds of units of round-off.
_SIMPLE_STEP = 1e-13
# Round-off keeps a double root from settling to more than half the digits.
_DOUBLE_STEP = 1e-7
# Newton's steps are short at a pole too. A root within this share of one is that pole.
AT_POLE = 1e-9
# Where round-off is over this share of det Delta, the point cannot be told from a root.
MERE_ROUND_OFF = 1e-3
# Of rows scaled to 1, a smaller singular value is round-off, and needs no states of its own.
_RANK_FLOOR = 1e-13
# So many rightmost estimates are polished: two conjugate pairs, whose order polishing may swap.
_POLISHED = 4
# Estimates cover at least so many radians of |Im rate|*lag: over one turn of the delay's phase.
_LEAST_PHASE = 8
# Below this |rate|*lag, the roots without delay are close enough to serve as starts too.
_SHORT_DELAY = 1e-4
# Within this angle of a cut, an estimate is taken for one of those that stand for it.
_ON_CUT = 0.1
# A lognormal's factor is dear, and many starts beside its cut have no root to find.
_FEW_STEPS = 16
# Shares of a branch point's distance from zero, and the growth of the factor that swamps the rest.
_BESIDE_BRANCH, _SWAMPING = np.array([1e-8, 1e-4, 0.3]), 1e6


def resolvable_height(block: Characteristic) -> float:
    """The greatest |Im rate| that estimates can reach."""
    return RESOLVED_PHASE / block.lag if block.lag else math.inf


@np.errstate(all="ignore")
def is_resolved(block: Characteristic, exponents: Any) -> bool:
    """Whether every root that could grow oscillates slowly enough for the estimates to see it."""
    return not block.lag or bool(root_height(block, exponents).max() <= resolvable_height(block))


@np.errstate(all="ignore")
def estimated_roots(block: Characteristic, exponents: Any, height: float) -> Complexes:
    """Estimates for each exponent, good up to |Im rate| = height. Stable ones may be spurious."""
    matrices = block.by_memory(exponents)
    if not np.isfinite(matrices).all():
        raise SolverError("The characteristic matrix overflows at these wavenumbers.")
    if not matrices.imag.any():
        matrices = matrices.real
    size = block.size
    parts = [(_filter(m, height), _inputs(block, m)) for m in block.memories[1:]]
    total = size + sum(len(inputs) * len(memory.input) for memory, inputs in parts)
    if total > MOST_STATES:
        raise SolverError(
            f"Resolving this model's delays takes {total:,} unknowns, past the limit of "
            f"{MOST_STATES:,}. Use fewer or shorter delays, or fewer stages in them."
        )
    batch = max(1, int(_BATCH_WORK / total**3))
    roots = np.empty((matrices.shape[1], total), complex)
    for start in range(0, len(roots), batch):
        heartbeat()
        system = _system(matrices[:, start : start + batch], parts, total)
        roots[start : start + batch] = system[:, 0] if total == 1 else np.linalg.eigvals(system)
    return roots


def _system(matrices: Any, parts: list[tuple[StateSpace, Reals]], total: int) -> Any:
    size = start = matrices.shape[-1]
    system = np.zeros((matrices.shape[1], total, total), matrices.dtype)
    system[:, :size, :size] = matrices[0]
    for (memory, inputs), matrix in zip(parts, matrices[1:], strict=True):
        for direction in inputs:
            span = slice(start, start := start + len(memory.input))
            system[:, span, span] = memory.dynamics
            system[:, span, :size] = np.outer(memory.input, direction)
            system[:, :size, span] = (matrix @ direction)[..., None] * memory.output
    return system


def _inputs(block: Characteristic, memory: Memory) -> Reals:
    """An orthonormal basis for the combinations of variables that pass through a memory."""
    rows = np.vstack([term.matrix for term in block.terms if term.memory == memory])
    sizes = np.abs(rows).max(axis=1)
    _, singular, basis = np.linalg.svd(rows[sizes > 0] / sizes[sizes > 0, None], False)
    return np.array(basis[singular > _RANK_FLOOR])


def _filter(memory: Memory, height: float) -> StateSpace:
    return reduce(in_series, (factor.state_space(height) for factor in memory))


@np.errstate(all="ignore")
def newton(
    log_slope: Callable[[Complexes, Any], Any],
    starts: Complexes,
    scale: float,
    rounding: Callable[[Complexes, Any], Any] | None = None,
    steps: int = _NEWTON_STEPS,
) -> Complexes:
    """The root reached from each start, or NaN. The functions also get the starts' indices.

    The step is z -> z - 1/(d log det Delta/dz).

    Round a triple root the steps never settle. With `rounding`, the point of the shortest step
    counts as a root if the determinant there is mostly round-off.
    """
    roots = np.full(len(starts), np.nan, complex)
    active, points = np.arange(len(starts)), starts.astype(complex)
    nearest, shortest = points.copy(), np.full(len(starts), np.inf)
    for attempt in range(steps):
        heartbeat()
        step = 1 / log_slope(points, active)
        if attempt >= steps // 2:
            nearer = np.abs(step) < shortest[active]
            nearest[active[nearer]], shortest[active[nearer]] = points[nearer], np.abs(step[nearer])
        points = points - step
        tolerance = _SIMPLE_STEP if attempt < steps // 2 else _DOUBLE_STEP
        done = np.abs(step) <= tolerance * np.abs(points) + 1e-15 * scale
        roots[active[done]] = points[done]
        going = ~done & np.isfinite(points)
        if not going.any():
            break
        active, points = active[going], points[going]
    stalled = np.flatnonzero(np.isnan(roots) & (shortest < 1e-2 * (np.abs(nearest) + scale)))
    if rounding is not None and stalled.size:
        blurred = stalled[rounding(nearest[stalled], stalled) > MERE_ROUND_OFF]
        roots[blurred] = nearest[blurred]
    roots[np.abs(roots) < 1e-18 * scale + 1e-140] = 0
    return roots


@np.errstate(all="ignore")
def polished_roots(block: Characteristic, exponents: Any, starts: Complexes) -> Complexes:
    """Newton's method from a row of starts for each exponent; NaN where it finds no root."""
    each = np.repeat(exponents, starts.shape[1])
    roots = newton(
        lambda z, active: block.log_slope_in_rate(z, each[active]),
        starts.ravel(),
        fastest_rate(block),
        lambda z, active: block.rounding(z, each[active]),
        _FEW_STEPS if block.tail_rate == 0 else _NEWTON_STEPS,
    )
    for pole in block.singularities:
        roots[np.abs(1 - roots / pole) < AT_POLE] = np.nan
    return roots.reshape(starts.shape)


@np.errstate(all="ignore")
def leading_roots(block: Characteristic, exponents: Any) -> Complexes:
    """The rightmost root at each exponent. Of a conjugate pair, the lower.

    `least_rate` stands in where that lies further right.
    """
    if len(block.memories) == 1:
        roots = estimated_roots(block, exponents, 0.0)
    else:
        roots = polished_roots(block, exponents, _promising_starts(block, exponents))
    best = _rightmost(roots)
    if block.lag and block.drifts:
        best = _walk_right(block, exponents, best)
    if block.cut > -math.inf:
        best = _beside_cut(block, exponents, best)
    if block.drifts or np.any(np.real(exponents) * np.imag(exponents)):
        return np.array(best)
    return np.array(best.real - 1j * np.abs(best.imag))


def _rightmost(roots: Complexes) -> Complexes:
    # The slight tilt settles a tie, which drift can leave to round-off, the same way each time.
    real = np.where(np.isnan(roots), -np.inf, roots.real - 1e-13 * roots.imag)
    return np.array(roots[np.arange(len(roots)), real.argmax(axis=1)])


def _walk_right(block: Characteristic, exponents: Any, best: Complexes) -> Complexes:
    """A delay's roots form a chain, 2*pi/lag apart, and drift moves its tip far from zero."""
    strides = 2j * np.pi / block.lag * np.array([-4, -1, 1, 4])
    going = np.arange(len(best))
    for _ in range(_NEWTON_STEPS):
        beside = polished_roots(block, exponents[going], best[going, None] + strides)
        better = _rightmost(np.column_stack([best[going], beside]))
        moved = np.abs(better - best[going]) > 1 / block.lag
        best[going], going = better, going[moved]
        if not going.size:
            break
    return best


def _promising_starts(block: Characteristic, exponents: Any) -> Complexes:
    height = reach = math.inf
    if block.lag:
        height = min(float(root_height(block, exponents).max()), resolvable_height(block))
        height = max(height, _LEAST_PHASE / block.lag)
        reach = 1.5 * height
    estimates = estimated_roots(block, exponents, height)
    rank = np.where(np.abs(estimates.imag) <= reach, -estimates.real, np.inf).argsort(axis=1)
    best = np.take_along_axis(estimates, rank[:, :_POLISHED], axis=1)
    if block.cut > -math.inf:
        best = _off_cut(block, exponents, np.take_along_axis(estimates, rank, axis=1))
    if not block.lag:
        return best
    # A very short delay swamps the estimates with round-off, and drift outruns them.
    frozen = np.linalg.eigvals(-block.matrix(0.0, exponents))
    tiny = np.abs(frozen).min() * block.lag < _SHORT_DELAY
    beside = _drifting_starts(block, exponents) if block.drifts else []
    return np.hstack([best, *beside, *([frozen] if tiny else [])])


def _off_cut(block: Characteristic, exponents: Any, ranked: Complexes) -> Complexes:
    """A finite system draws a cut as a row of false real roots, which may lie right of true ones.

    The upper one of each conjugate pair is passed over too.
    """
    idle = (ranked.real < block.cut) & (np.abs(ranked.imag) < _ON_CUT * np.abs(ranked.real))
    idle |= ranked.real < 1.5 * block.least_rate
    count = _POLISHED
    if not block.drifts and not np.any(np.real(exponents) * np.imag(exponents)):
        idle, count = idle | (ranked.imag > 0), count // 2 + 1
    order = idle.argsort(axis=1, kind="stable")[:, :count]
    return np.where(
        np.take_along_axis(idle, order, 1), np.nan, np.take_along_axis(ranked, order, 1)
    )


def beside_branch(point: float, order: float) -> Complexes:
    """A weak feedback puts a root so close to a branch point that only these starts reach it."""
    return np.asarray(point * (1 - np.maximum(_BESIDE_BRANCH, _SWAMPING ** (-1 / order))), complex)


def _beside_cut(block: Characteristic, exponents: Any, best: Complexes) -> Complexes:
    """Where no root was found right of the cut, the cut gets starts of its own."""
    if len(left := np.flatnonzero(~(best.real > block.cut / 2))):
        if block.cut in block.singularities:
            starts = np.tile(
                beside_branch(block.cut, block.singularities[block.cut]), (len(left), 1)
            )
        else:
            frozen = _rightmost(np.linalg.eigvals(-block.matrix(0.0, exponents[left])) + 0j)
            frozen = (
                np.maximum(frozen.real, max(-2 / block.lag, block.least_rate)) + 1j * frozen.imag
            )
            starts = np.column_stack([frozen, np.full(len(left), max(block.cut, -1 / block.lag))])
        more = polished_roots(block, exponents[left], starts)
        best[left] = _rightmost(np.column_stack([best[left], more]))
    return np.where(best.real > block.least_rate, best, block.least_rate)


def _drifting_starts(block: Characteristic, exponents: Any) -> list[Complexes]:
    """Round each root of the undelayed part, over a whole turn of the delay's phase."""
    matrices = block.by_memory(exponents)
    centres = np.linalg.eigvals(matrices[0])
    feedback = np.abs(matrices[1:]).sum(axis=(0, -1)).max(axis=-1, keepdims=True)
    # Where the delayed terms, growing leftward as exp(-rate*lag), catch up with the rest.
    balance = np.log(feedback / (np.abs(centres.real) + 1 / block.lag) + 1e-300) / block.lag
    real = np.maximum(centres.real, balance)
    return [real + 1j * (centres.imag + turn / block.lag) for turn in (-3, -1.5, 0, 1.5, 3)]
