"""Contact kernels as weights on a grid: a sum of convolutions along x and then along y.

The weight of cell j is the integral of density(z)*L_j(z), where L_j is the grid's Lagrange
interpolant of a unit value in that cell. That keeps eighth order however narrow or cornered the
kernel is. Lengths here are in cells.
"""

import math
from collections.abc import Sequence

import numpy as np

from solver.arrays import Reals
from solver.model.operators.contact import ContactKernel, Disc, Gaussian, GaussianMixture, Product
from solver.model.operators.operator import MissingCaseError
from solver.model.operators.own.kernel import OwnKernel
from solver.simulate.discretize import own_contact
from solver.simulate.grid import Axis
from solver.simulate.interpolation import WIDTH, lagrange_weights

_SMOOTH_ENOUGH = 1.4
"""By Poisson's summation formula, the values at the centres of a Gaussian w cells wide sum to its
integral within 2*exp(-2*pi^2*w^2), which is round-off from this width on."""
_SPREAD_TOGETHER, _SPREAD_BYTES = 1 << 18, 450
"""Places, and what each takes meanwhile: 120 MB in all."""
_GAUSS_NODES = 8
"""In each panel: exact for the interpolant's degree, with as much again for the density."""
RECURSION_TAPS = 100
"""What a kernel with a geometric tail costs, in multiplications for each cell."""
_SHORTEST_TAIL = 60
"""Weights. Fewer are summed faster in vectors than by a recursion."""
_ENDLESS = 1e-18
"""A tail that has fallen to this share of the peak may as well go on."""
_POINT = 1e-9
"""A kernel this narrow changes a value by its width squared, which is below round-off."""


def _spread(places: Reals, masses: Reals, radius: int | None = None) -> Reals:
    """Weights from -radius to radius that read the interpolant at `places`, in cells."""
    if radius is None:
        radius = math.ceil(abs(places).max()) + WIDTH // 2
    total = np.zeros(2 * radius + 1)
    for start in range(0, len(places), _SPREAD_TOGETHER):
        some = slice(start, start + _SPREAD_TOGETHER)
        first = np.floor(places[some] + 1 - WIDTH / 2).astype(np.int64)
        cells = first[:, np.newaxis] + np.arange(WIDTH) + radius
        weights = lagrange_weights(places[some] - first, WIDTH) * masses[some, np.newaxis]
        total += np.bincount(cells.ravel(), weights.ravel(), len(total))
    return total


def _rule(half_width: float, panel: float) -> tuple[Reals, Reals]:
    """Gauss's rule in panels over [-half_width, half_width], which meet at zero."""
    panels = math.ceil(half_width / panel)
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
    places = ((np.arange(-panels, panels)[:, np.newaxis] + (1 + nodes) / 2) / panels).ravel()
    return half_width * places, np.tile(weights, 2 * panels) * half_width / (2 * panels)


def _line(kernel: ContactKernel, folds: float) -> Reals:
    cut = kernel.reach(folds)
    if kernel.is_analytic and kernel.extent >= _SMOOTH_ENOUGH:
        weights = kernel.density(np.arange(-int(cut), int(cut) + 1.0))
        return np.asarray(weights / weights.sum())
    if kernel.strip < math.inf and kernel.scale >= 1:
        cut = math.ceil(cut)  # Panels are then whole cells, and the tail's weights are geometric.
    places, weights = _rule(cut, min(kernel.scale, 1.0))
    masses = weights * kernel.density(places)
    return _spread(places, masses / masses.sum())


def _mixture(shape: float, widths: Sequence[float], folds: float) -> list[list[Reals]]:
    """Gaussians of variance s*ell^2/shape, where s has the density s^(shape - 1)*exp(-s).

    The integral over log s is taken by the trapezoidal rule, which converges geometrically
    (Trefethen and Weideman 2014, SIAM Review 56): here as exp(-pi^2/step). That need only reach the
    tolerance, exp(-folds/6), with some to spare.
    """
    step = math.pi**2 / (folds / 6 + 4)
    shares = np.exp(np.arange(math.log(folds / 2), -40, -step))
    masses = shares**shape * np.exp(-shares)
    masses /= masses.sum()
    # Those far narrower than a cell act alike, and are lumped into one of the same variance.
    narrow = (shares * max(widths) ** 2 < 0.01) & (shares < 0.01)
    lumped = masses[narrow].sum()
    shares = np.append(shares[~narrow], masses[narrow] @ shares[narrow] / lumped)
    terms = []
    for share, mass in zip(shares, [*masses[~narrow], lumped], strict=True):
        x, y = (_line(Gaussian(w * math.sqrt(share / shape)), folds - share) for w in widths)
        terms.append([mass * x, y])
    return terms


def _disc(widths: Sequence[float], folds: float) -> list[list[Reals]]:
    """A disc of radius 2*ell, strip by strip at x = 2*ell*cos(angle), with Gauss's rule along y.

    Its singular vectors are the fewest terms, as in Wronski's "Separate your filters!" (2020).
    """
    radii = [math.ceil(2 * width) + WIDTH // 2 for width in widths]
    strips = 24 + 8 * math.ceil(max(widths))
    angles = math.pi * np.arange(1, strips) / strips
    nodes, weights = np.polynomial.legendre.leggauss(strips)
    total = np.zeros([2 * radius + 1 for radius in radii])
    for angle in angles:
        x = _spread(np.array([2 * widths[0] * math.cos(angle)]), np.ones(1), radii[0])
        y = _spread(2 * widths[1] * math.sin(angle) * nodes, weights, radii[1])
        total += math.sin(angle) ** 2 * np.outer(x, y)
    left, sizes, right = np.linalg.svd(total / total.sum(), full_matrices=False)
    kept = np.flatnonzero(sizes > sizes[0] * max(1e-15, math.exp(-folds / 3)))
    return [[sizes[n] * left[:, n], right[n]] for n in kept]


def geometric_ratio(weights: Reals) -> float:
    """That of each weight to the one before, beyond the nearest WIDTH, if they are all the same.

    Such a tail is summed by a recursion, at a cost that does not grow with its width. Otherwise,
    or if it is too short to gain by that, this is 0.
    """
    tail = weights[len(weights) // 2 + WIDTH : -WIDTH - 1]
    if len(tail) < _SHORTEST_TAIL or not (tail > 0).all():
        return 0.0
    # The recursion is the same on both sides, and has no end.
    if tail[-1] > _ENDLESS * weights.max() or not np.allclose(
        weights, weights[::-1], 1e-9, 1e-16 * tail[0]
    ):
        return 0.0
    ratios = tail[1:] / tail[:-1]
    return float(ratios.mean()) if np.ptp(ratios) < 1e-9 and ratios[0] < 1 - 1e-7 else 0.0


def _shortened(weights: Reals, axis: Axis) -> Reals:
    """The same weights within one period of the wrapped or mirrored line."""
    radius, cells = len(weights) // 2, axis.cells
    if radius <= cells:
        return weights
    places = (np.arange(-radius, radius + 1) + cells) % (2 * cells)
    return np.asarray(np.bincount(places, weights, 2 * cells + 1), float)


def _folds(tolerance: float) -> float:
    """A front's leading edge magnifies a kernel's far tail, so it is cut only at tolerance^6."""
    return 6 * max(10.0, -math.log(tolerance))


def contact_bytes(
    kernel: ContactKernel, axes: Sequence[Axis], tolerance: float, masked: bool = False
) -> float:
    """About the most memory that `contact_terms` takes, which grows with the width in cells."""
    widths, folds = [kernel.extent / axis.spacing for axis in axes], _folds(tolerance)
    if isinstance(kernel, OwnKernel):
        return own_contact.own_bytes(own_contact.rules_for(kernel, axes, folds, masked), not masked)
    reach = kernel.at([1.0]).reach(folds)
    if len(axes) == 2 and isinstance(kernel.on_plane, Disc):
        # The disc and its singular vectors, and the matrix whose eigenvalues are Gauss's nodes.
        return 40 * math.prod(4 * width + WIDTH for width in widths) + 24 * (8 * max(widths)) ** 2
    if len(axes) == 2 and isinstance(kernel.on_plane, GaussianMixture):
        return 160 * reach * sum(widths)
    if kernel.is_analytic:
        return 64 * reach * sum(widths)
    places = 2 * _GAUSS_NODES * reach * sum(widths)
    return 40 * places + _SPREAD_BYTES * min(places, _SPREAD_TOGETHER)


def contact_terms(
    kernel: ContactKernel, axes: Sequence[Axis], tolerance: float, masked: bool
) -> list[list[Reals]]:
    """For each term, centred weights along each axis."""
    widths = [kernel.extent / axis.spacing for axis in axes]
    folds = _folds(tolerance)
    if max(widths) < _POINT and not isinstance(kernel, OwnKernel):
        return [[np.ones(1) for _ in axes]]
    match kernel.on_plane if len(axes) == 2 else Product():
        case _ if isinstance(kernel, OwnKernel):
            terms = own_contact.own_terms(kernel, axes, folds, masked)
        case Product():
            terms = [[_line(kernel.at([width]), folds) for width in widths]]
        case GaussianMixture(shape):
            terms = _mixture(shape, widths, folds)
        case Disc():
            terms = _disc(widths, folds)
        case _:
            raise MissingCaseError(kernel.name, "on the grid of a plane")
    if not masked and not (len(axes) == 1 and geometric_ratio(terms[0][0])):
        terms = [list(map(_shortened, term, axes)) for term in terms]
    return [[np.ascontiguousarray(weights) for weights in term] for term in terms]
