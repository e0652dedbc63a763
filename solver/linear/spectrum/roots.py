"""The rightmost roots of the characteristic equation, with their number confirmed.

`bounds` gives a box that must hold every root right of some edge, and `search` finds as many in it
as `contour` counts. Factors such as 1.07 and 0.47 keep its sides off roots and round numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solver.arrays import Complexes
from solver.errors import InputError
from solver.linear.characteristic.checks import ROOT_RESIDUAL
from solver.linear.characteristic.matrix import Characteristic
from solver.linear.characteristic.scales import wavenumber_range
from solver.linear.spectrum.contour import Box, cluster_at, is_blurred
from solver.linear.spectrum.function import CharacteristicFunction, InTime, InWaveFrame
from solver.linear.spectrum.leading import newton
from solver.linear.spectrum.search import RootSearch

# Each lets the box be five times as high, so the last is 625 times as high as the first.
_WIDENINGS = 5
# A root on a region's edge, as on the real axis, must not lie on the contour. So that is wider by
# the first of these shares, or by the second if the count fails.
_REGION_MARGINS = (1.3e-4, 2.9e-3)
# The most that -Re z*lag may be. exp overflows at 709, and has coefficients to multiply.
_LARGEST_EXPONENT = 600
# Half the side of the region, times a kernel's width, if none is given. A Gaussian's transform is
# 4,500 at its edge; a larger region would hold many more roots.
_DEFAULT_REGION = 4.1
# Real parts within this share of a root's size differ by round-off alone, and count as equal.
_SAME_REAL_PART = 1e-12


@dataclass(frozen=True)
class Root:
    value: complex
    residual: float
    """The least singular value of Delta there, relative to the size of its terms."""


@dataclass(frozen=True)
class Roots:
    roots: list[Root]
    """By falling real part, then falling imaginary part; a double root twice."""
    complete: bool
    """Whether an independent count shows that none is missing before the last."""
    edge: float
    """To the right of this, the count shows that none is missing."""
    region: Box | None = None
    """Where they were sought, if not everywhere."""

    @property
    def values(self) -> Complexes:
        return np.array([root.value for root in self.roots], complex)


@dataclass(frozen=True)
class _Found:
    function: CharacteristicFunction
    roots: Complexes
    edge: float
    """To the right of this none is missing."""


@np.errstate(all="ignore")
def temporal_roots(
    blocks: Sequence[Characteristic], wavenumber: float, count: int, region: Box | None = None
) -> Roots:
    """Rates L of the disturbances exp(L*t + i*wavenumber*x)."""
    return _gather([InTime(block, wavenumber) for block in blocks], count, region)


@np.errstate(all="ignore")
def wave_roots(
    blocks: Sequence[Characteristic], speed: float, count: int, region: Box | None = None
) -> Roots:
    """Exponents l of the disturbances exp(l*(x + speed*t)), for a positive speed.

    If no root is rightmost and no region is given, those nearest zero, marked as incomplete.
    """
    functions = [InWaveFrame(block, speed) for block in blocks]
    # A transform can be continued past a pole, but not across a branch cut.
    kernels = [f for block in blocks for term in block.terms for f in term.kernels]
    low = min((f.strip for f in kernels if not f.poles), default=math.inf)
    high = min((f.strip_behind for f in kernels if not f.poles), default=math.inf)
    _require_within_strip(region, low, high)
    if region is not None or all(math.isfinite(function.reach) for function in functions):
        return _gather(functions, count, region)
    spans = [3.3 * wavenumber_range(block)[1] for block in blocks if block.moves]
    size = min([_DEFAULT_REGION / f.extent for f in kernels] or spans or [functions[0].scale])
    left = min(size, 0.99 * low, *(5 / function.lag for function in functions if function.lag))
    region = Box(-left, min(size, 0.99 * high), -size, size)
    found = _gather(functions, 10**6, region)
    reach = np.sort(np.abs(found.values))[:count].max(initial=0.0) * (1 + 1e-9)
    return replace(
        found, roots=[r for r in found.roots if abs(r.value) <= reach][:count], complete=False
    )


def _require_within_strip(region: Box | None, low: float, high: float) -> None:
    if not low and not high:
        raise InputError(
            "A kernel has fat tails, so no disturbance in the frame of a wave is exponential. "
            "/v1/analysis/hopf gives the roots on the imaginary axis; for the roots in time, "
            "leave speed out.",
            "speed",
        )
    limits = f"|re| < {low:.6g}" if low == high else f"{0 - low:.6g} < re < {high:.6g}"
    if not (low and high) if region is None else -region.left >= low or region.right >= high:
        advice = "give a region within that" if region is None else "narrow the region"
        raise InputError(f"The kernel's transform exists only for {limits}; {advice}.", "region.re")


def _gather(functions: Sequence[CharacteristicFunction], count: int, region: Box | None) -> Roots:
    found = [_rightmost(s, count) if region is None else _within(s, region) for s in functions]
    pairs = [(complex(z), one.function) for one in found for z in one.roots]
    pairs = [pairs[index] for index in _order(np.array([z for z, _ in pairs], complex))[:count]]
    last = pairs[-1][0].real if len(pairs) == count else -math.inf
    roots = [Root(z + 0j, function.block.residual(*function.arguments(z))) for z, function in pairs]
    failed = [root.value.real for root in roots if not root.residual <= ROOT_RESIDUAL]
    edge = max([*(one.edge for one in found), *np.nextafter(failed, np.inf)])
    roots = [root for root in roots if root.residual <= ROOT_RESIDUAL]
    return Roots(roots, bool(edge <= last), float(edge), region)


def _order(roots: Complexes) -> list[int]:
    """By falling real part, and then by falling imaginary part."""
    order = np.argsort(-roots.real)
    apart = -np.diff(roots.real[order], prepend=np.inf) > _SAME_REAL_PART * np.abs(roots[order])
    return list(order[np.lexsort((-roots.imag[order], np.cumsum(apart)))])


def _within(function: CharacteristicFunction, region: Box) -> _Found:
    search = RootSearch(function)
    search.start_from(function.starts(10))
    counted = any(search.fill(region.widened(share)) for share in _REGION_MARGINS)
    roots = search.roots[region.widened(1e-12).holds(search.roots)]
    return _Found(function, roots, -math.inf if counted else math.inf)


def _rightmost(function: CharacteristicFunction, count: int) -> _Found:
    if isinstance(function, InTime) and len(function.block.memories) == 1:
        return _Found(function, _eigenvalues(function), -math.inf)
    search = RootSearch(function)
    search.start_from(function.starts(count))
    reach = 1.07 * function.reach
    if not function.lag:
        counted = search.fill(Box(-reach, 1.03 * reach, -reach, reach))
        return _Found(function, search.roots, -math.inf if counted else _beside_cut(search))
    confirmed, allowed = math.inf, 2 * math.pi * (count + 4) / function.lag
    allowed = max(allowed, 2 * function.height(0.0))
    for _ in range(_WIDENINGS):
        wanted = max(_edge_after(search.roots, count, function), 1.07 * function.leftmost)
        edge = _affordable_edge(function, wanted, allowed)
        height = 1.07 * function.height(edge) + 0.1 / function.lag
        if not search.fill(Box(edge, max(reach, edge) + 0.1 / function.lag, -height, height)):
            break
        confirmed = -math.inf if edge < function.leftmost else edge
        if edge < function.leftmost or (search.roots.real > edge).sum() >= count:
            break
        allowed *= 5
    return _Found(
        function, search.roots, confirmed if confirmed < 0 else min(confirmed, _beside_cut(search))
    )


def _beside_cut(search: RootSearch) -> float:
    """If the count fails along a cut, an edge right of it still settles stability."""
    function = search.function
    if function.cut == -math.inf:
        return math.inf
    edge = 0.47 * max(function.cut, -1 / (function.lag or 1e-300))
    size = 1.07 * max(function.reach, -edge)
    height = 1.07 * function.height(edge) - edge if function.lag else size
    return edge if search.fill(Box(edge, size, -height, height)) else math.inf


def _eigenvalues(function: InTime) -> Complexes:
    """Without memory the equation is a polynomial, and its degree is the count."""
    estimates = function.starts(0)
    polished = newton(lambda z, _: function.log_slope(z), estimates, function.scale)
    gaps = np.abs(estimates[:, None] - estimates) + np.diag(np.full(len(estimates), np.inf))
    roots = np.where(np.abs(polished - estimates) < 1e-3 * gaps.min(axis=1), polished, estimates)
    crowded = np.flatnonzero(gaps.min(axis=1) < 0.1 * function.scale)
    blurred = set(crowded[is_blurred(function, roots[crowded])].tolist())
    while blurred:
        if (cluster := cluster_at(function, complex(roots[blurred.pop()]))) is not None:
            inside = np.flatnonzero(np.abs(roots - cluster.centre) < cluster.radius)
            if len(inside) == len(cluster.roots):
                roots[inside] = cluster.roots
            blurred -= set(inside.tolist())
    return roots


def _edge_after(roots: Complexes, count: int, function: CharacteristicFunction) -> float:
    """In the gap to the left of the first `count` roots."""
    if len(roots) < count:
        return -math.inf
    real = np.sort(roots.real)[::-1]
    last = real[count - 1]
    further = real[real < last - 1e-9 * (abs(last) + 1 / function.lag)]
    return float(last - min([0.13 / function.lag, *(last - further[:1]) * 0.47]))


def _affordable_edge(function: CharacteristicFunction, wanted: float, allowed: float) -> float:
    """`wanted`, or the leftmost edge beyond which roots stay below the height `allowed`."""
    left, right = max(wanted, -_LARGEST_EXPONENT / function.lag), 0.0
    if function.height(left) <= allowed:
        return left
    for _ in range(22):
        middle = (left + right) / 2
        left, right = (left, middle) if function.height(middle) <= allowed else (middle, right)
    return right
