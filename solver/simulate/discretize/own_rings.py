"""A long-tailed kernel of a model's own, acting on a field that depends on the radius alone.

Such a kernel has too many weights on a square grid. So only its core is taken from there, and its
tail is integrated round each ring of sources. Lengths here are in cells.
"""

import math
from typing import TypeGuard

import numpy as np
from scipy.special import logsumexp

from solver.arrays import Reals
from solver.heartbeat import heartbeat
from solver.model.operators.contact import ContactKernel
from solver.model.operators.own.kernel import OwnKernel
from solver.model.operators.own.table import tapered
from solver.simulate.discretize.own_contact import Rule, plane_weights
from solver.simulate.grid import Axis
from solver.simulate.interpolation import neighbours, reading_matrix

_CLEAR = 14
"""Cells from the kernel's last landmark to where its core starts to fade."""
_SUMMED, _MIRRORED = 4, 1.5
"""In radii of the disc: the last ring, which stands for all beyond it; and for a fat tail, the
last that is a mirror image. Those further out repeat it."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_STRIDE = 0.04
"""In log(gap), between the rings that are integrated outside the core. A spline gives the rest."""
_FEW = 4
"""Rings that a spline needs."""
_AT_CENTRE = np.linalg.solve(
    np.vander((np.arange(4) + 0.5) ** 2, increasing=True).T,
    [-1 / 24, 7 / 960, -31 / 8064, 127 / 30720],
)
"""Euler and Maclaurin's corrections to the midpoint rule for radius*(an even function)."""


def has_long_tail(kernel: ContactKernel, axis: Axis) -> TypeGuard[OwnKernel]:
    """Whether `ring_matrix` is for this kernel."""
    if not isinstance(kernel, OwnKernel) or not all(kernel.table.goes_on):
        return False
    return kernel.strip == 0 or kernel.reach(60) > 2 * _core(kernel, axis) * axis.spacing


def ring_bytes(kernel: OwnKernel, axis: Axis) -> float:
    """The matrix, dense and sparse, and the square of the core."""
    return 40.0 * axis.cells**2 + 2000 * _core(kernel, axis) ** 2


def _core(kernel: OwnKernel, axis: Axis) -> int:
    """Its radius. It fades from a third of that."""
    return 6 * math.ceil((kernel.table.features / axis.spacing + _CLEAR) / 2)


def ring_matrix(kernel: OwnKernel, axis: Axis) -> Reals:
    """Indexed [target, source], on a disc that is mirrored at its rim."""
    core, cells = _core(kernel, axis), axis.cells
    along, across, weights = _core_weights(kernel, axis, core)
    sources = np.arange(max(_SUMMED * cells, cells + 4 * core))
    areas = sources + 0.5 + np.pad(_AT_CENTRE, (0, len(sources) - len(_AT_CENTRE)))
    beyond = np.geomspace(len(sources), 1e60, 3000)
    masses = np.exp(_log_density(kernel, axis, beyond) + 2 * np.log(beyond))
    far = 2 * math.pi * np.trapezoid(masses, np.log(beyond))
    # A mirror would focus a fat tail on the centre, and magnify an outbreak there many times.
    furthest = _MIRRORED * cells if kernel.strip == 0 else math.inf
    from_rings = reading_matrix(axis, np.minimum(sources + 0.5, furthest) * axis.spacing).T
    matrix, middles = np.zeros((cells, cells)), np.asarray(sources + 0.5, float)
    for row, radius in zip(matrix, np.arange(cells) + 0.5, strict=True):
        heartbeat()
        radii = np.minimum(np.hypot(radius + along, across), furthest)
        near, shares = neighbours(axis, radii * axis.spacing)
        row += np.bincount(near.ravel(), (shares * weights[:, np.newaxis]).ravel(), cells)
        rings = areas * np.exp(_log_rings(kernel, axis, core, radius, middles))
        # What is missing is round-off if the tail beyond is fainter than that.
        rings[-1] += np.clip(1 - row.sum() - rings.sum(), far / 2, 2 * far)
        row += from_rings @ rings
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


def _core_weights(kernel: OwnKernel, axis: Axis, core: int) -> tuple[Reals, Reals, Reals]:
    """Steps along the radius and to one side of it, and their weights with those of the other."""
    # A rule is exact over twice the cells of its axis.
    rule = Rule(kernel.table, Axis(0, core * axis.spacing / 2, core // 2), 2, math.inf, False)
    whole = plane_weights(kernel.plane, rule, rule, False)
    along, across = np.indices(whole.shape) - rule.radius
    weights = whole * tapered(np.hypot(along, across) / core) * (1 + np.sign(across))
    return along[weights != 0], across[weights != 0], weights[weights != 0]


def _log_density(kernel: OwnKernel, axis: Axis, distances: Reals) -> Reals:
    logs = kernel.plane.log_density(distances * axis.spacing, 0.0) - kernel.table.log_total
    return np.asarray(np.maximum(logs + 2 * math.log(axis.spacing), -1e6))


def _log_rings(kernel: OwnKernel, axis: Axis, core: int, radius: float, rings: Reals) -> Reals:
    """The logarithm of the tail's integral over the angle round each of these rings."""
    found, gaps = np.empty(len(rings)), rings - radius
    near = abs(gaps) <= core + _FEW
    found[near] = _round(kernel, axis, core, radius, rings[near])
    for side in (-1, 1):
        if (far := ~near & (side * gaps > 0)).any():
            logs = np.log(abs(gaps[far]))
            count = _FEW + math.ceil((logs.max() - math.log(core)) / _STRIDE)
            places = np.linspace(math.log(core), logs.max(), count)
            known = _round(kernel, axis, core, radius, radius + side * np.exp(places))
            from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

            found[far] = CubicSpline(places, known)(logs)
    return found


@np.errstate(divide="ignore")
def _round(kernel: OwnKernel, axis: Axis, core: int, radius: float, rings: Reals) -> Reals:
    """With distance^2 = gap^2 + (chord*sin(angle/2))^2, by Gauss's rule where the core fades and
    beyond, in the asinh of the angle, since the kernel peaks at the least."""
    gaps, chords = (rings - radius)[:, np.newaxis], 2 * np.sqrt(rings * radius)[:, np.newaxis]
    sines = np.sqrt(np.maximum(np.array([core / 3, core, math.inf]) ** 2 - gaps**2, 0)) / chords
    units = np.maximum(abs(gaps), core / 3) / chords
    ends = np.arcsinh(2 * np.arcsin(np.minimum(sines, 1)) / units)
    halves = np.diff(ends)[..., np.newaxis] / 2
    places = (ends[:, :-1, np.newaxis] + halves * (1 + _NODES)).reshape(len(rings), -1)
    weights = (halves * _WEIGHTS).reshape(len(rings), -1) * units * np.cosh(places)
    distances = np.hypot(gaps, chords * np.sin(units * np.sinh(places) / 2))
    weights *= 2 * (1 - tapered(distances / core))
    return np.asarray(logsumexp(_log_density(kernel, axis, distances) + np.log(weights), axis=1))
