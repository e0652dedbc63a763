"""Finding every root in a box: Newton's method, with halving until the count agrees."""

from itertools import pairwise

import numpy as np

from solver.arrays import Complexes, Flags
from solver.heartbeat import heartbeat
from solver.linear.spectrum.contour import (
    NOISE_MARGIN,
    Box,
    Cluster,
    cluster_at,
    is_blurred,
    winding_around,
    winding_number,
)
from solver.linear.spectrum.function import CharacteristicFunction
from solver.linear.spectrum.leading import AT_POLE, beside_branch, newton

# A box with more is not searched, since the work grows as their square. A request lists 500.
MAX_ROOTS = 4000
# Bounds the time spent on a root that Newton's method cannot reach; it is reported missing.
_MAX_BOXES = 600
# Other roots are eight radii away or more, so 16 nodes leave an error of 8^-16, or 4e-15.
_RING = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
# Round-off splits a double root by about the square root of the machine's precision.
_SAME = 2e-7
# A count round a root that is further than this from a whole number is not trusted.
_WHOLE = 0.01
# Starts along a cut, and the factor in length and height from one box of its slit to the next.
_ALONG_CUT, _WIDER = 16, 30.0
# A root further behind a cut than this share of its size sets no pace of decay.
_DEEPEST = 0.3


class RootSearch:
    def __init__(self, function: CharacteristicFunction) -> None:
        self.function = function
        self._roots: Complexes = np.zeros(0, complex)
        self._multiplicities = np.zeros(0, int)
        self._clusters: list[Cluster] = []
        self._slit: list[Box] = []

    @property
    def roots(self) -> Complexes:
        """Those found so far, each as often as its multiplicity."""
        return np.repeat(self._roots, self._multiplicities)

    def start_from(self, starts: Complexes) -> None:
        function = self.function
        found = newton(
            lambda z, _: function.log_slope(z),
            starts,
            function.scale,
            lambda z, _: function.rounding(z),
        )
        found = found[np.isfinite(found)]
        for pole in function.poles:
            found = found[np.abs(found - pole) > AT_POLE * abs(pole)]
        found = self._without_clusters(found[~self._is_shadow(found)])
        if function.is_real:
            found = np.where(np.abs(found.imag) < self._blur(found) / 2, found.real, found)
            found = np.column_stack([found, found.conj()]).ravel()
        known = len(self._roots)
        for root in found:
            if not (np.abs(self._roots - root) <= self._blur(root)).any():
                self._roots = np.append(self._roots, root)
        self._multiplicities = np.append(
            self._multiplicities, [1] * (len(self._roots) - known)
        ).astype(int)
        if len(self._roots) > known:
            self._measure_multiplicities(known)

    def fill(self, whole: Box) -> bool:
        """Find the roots in a box. True if their number is what the argument principle counts."""
        self._open_slit(whole)
        total = self._count(whole)
        if total is None or total > MAX_ROOTS:
            return False
        pending: list[tuple[Box, int | None]] = [(whole, total)]
        for _ in range(_MAX_BOXES):
            if not pending or self._known_in(whole) >= total:
                break
            box, count = pending.pop(0)
            missing = (count or 0) - self._known_in(box)
            if missing > 0:
                across, up = np.linspace(0.1, 0.9, 3), np.linspace(0.02, 0.98, 3 + 2 * missing)
                self.start_from(box.at(across[:, None], up).ravel())
            if count is None or self._known_in(box) < count:
                pending += [(half, self._count(half)) for half in box.halves()]
        return bool(self._known_in(whole) == total)

    def _open_slit(self, whole: Box) -> None:
        """A contour must not cross a cut, so boxes round it and its singularities are left out.

        Only Newton's method can find the roots that lie on a lognormal's cut.
        """
        cut, self._slit = self.function.cut, []
        if whole.left < cut:
            along = np.geomspace(cut, whole.left, _ALONG_CUT)
            self.start_from(np.append(along, along * (1 - 1e-3j)).astype(complex))
        for pole, power in self.function.poles.items():
            if pole <= cut:
                self.start_from(beside_branch(pole, power))
                size = self._clearance(pole, power) / 2
                self._slit.append(Box(pole - size, pole + size, -size, size))
        # It widens with the distance from zero, as the blur of a root does.
        while whole.left < cut:
            self._slit.append(Box(_WIDER * cut, cut, _SAME * _WIDER * cut, -_SAME * _WIDER * cut))
            cut *= _WIDER

    def _is_shadow(self, found: Complexes) -> Flags:
        """Whether a root on the cut stands for none behind it, as Newton's step from above shows.

        The step then leads to a pair beside the cut, which is found by itself, or too far off.
        """
        shadows = (found.imag == 0) & (found.real < self.function.cut)
        if shadows.any():
            above = found[shadows] * (1 - 1e-14j)
            depth = (1 / self.function.log_slope(above)).imag / np.abs(above)
            shadows[shadows] = ~((depth > -_SAME) & (depth < _DEEPEST))
        return np.asarray(shadows)

    def _known_in(self, box: Box) -> int:
        inside = box.holds(self.roots)
        for part in self._slit:
            inside &= ~part.holds(self.roots)
        return int(inside.sum())

    def _beside_slit(self, box: Box) -> list[Box]:
        """The parts of a box that lie outside the slit."""
        sides = np.clip([side for part in self._slit for side in part[:2]], box.left, box.right)
        parts = []
        for left, right in pairwise(sorted({box.left, box.right, *sides.tolist()})):
            column = box._replace(left=left, right=right)
            if half := max((p.top for p in self._slit if p.holds((left + right) / 2)), default=0):
                parts.append(column._replace(bottom=max(box.bottom, half)))
                column = column._replace(top=min(box.top, -half))
            parts.append(column)
        return [part for part in parts if part.bottom < part.top]

    def _clearance(self, pole: float, power: float) -> float:
        """As close as round-off allows, which is where the factor has grown a millionfold."""
        nearest = abs(pole) * max(1e-6 ** (1 / power), _SAME)
        return float(min([nearest, *np.abs(self._roots - pole) / 2]))

    def _without_clusters(self, found: Complexes) -> Complexes:
        """Take in the clusters that any of these belong to, and give back the others."""
        blurred = is_blurred(self.function, found)
        outside = self._outside_clusters(found)
        while (fresh := np.flatnonzero(blurred & outside)).size:
            point = complex(found[fresh[0]])
            if (cluster := cluster_at(self.function, point)) is None:
                blurred &= np.abs(found - point) > self._blur(found).real
                continue
            self._add_cluster(cluster)
            if self.function.is_real and cluster.centre.imag:
                mirrored = cluster.centre.conjugate(), cluster.radius, cluster.roots.conj()
                self._add_cluster(Cluster(*mirrored))
            outside = self._outside_clusters(found)
        return found[outside]

    def _outside_clusters(self, points: Complexes) -> Flags:
        outside = np.ones(len(points), bool)
        for centre, radius, _ in self._clusters:
            outside &= np.abs(points - centre) > radius
        return outside

    def _add_cluster(self, cluster: Cluster) -> None:
        kept = np.abs(self._roots - cluster.centre) > cluster.radius
        distinct, counts = np.unique(cluster.roots, return_counts=True)
        self._roots = np.append(self._roots[kept], distinct)
        self._multiplicities = np.append(self._multiplicities[kept], counts)
        self._clusters.append(cluster)

    def _blur(self, roots: Complexes) -> Complexes:
        return np.array(_SAME * np.abs(roots) + 1e-13 * self.function.scale)

    def _count(self, box: Box) -> int | None:
        heartbeat()
        counts = [winding_number(self.function, part) for part in self._beside_slit(box)]
        for pole, power in self.function.poles.items():
            if box.holds(complex(pole)) and pole > self.function.cut:
                radius = min(self._clearance(pole, power), (pole - self.function.cut) / 2)
                around = winding_around(self.function, pole, radius)
                counts.append(None if around is None else -around)
        return None if None in counts else sum(count or 0 for count in counts)

    def _measure_multiplicities(self, first: int) -> None:
        """Moments of the log slope round a root count those there, and give their exact centre."""
        new = self._roots[first:]
        gaps = np.abs(new[:, None] - np.concatenate([self._roots, list(self.function.poles)]))
        nearest = np.where(gaps > 0, gaps, np.inf).min(axis=1)
        radius = np.minimum(1e3 * self._blur(new).real + 1e-7 * self.function.scale, nearest / 8)
        offsets = radius[:, None] * _RING
        slopes = self.function.log_slope(new[:, None] + offsets)
        count, total, square = ((slopes * offsets**power).mean(axis=1) for power in (1, 2, 3))
        spread = np.sqrt(np.abs(square / count - (total / count) ** 2))
        whole = np.abs(count - count.real.round()) < _WHOLE
        multiple = whole & (count.real > 1.5)
        # Round-off in the slopes shows as a spread too.
        noise = self.function.rounding((new + offsets[:, 0])[multiple]) if multiple.any() else 0.0
        allowed = self._blur(new[multiple]).real + radius[multiple] * np.sqrt(NOISE_MARGIN * noise)
        multiple[multiple] = spread[multiple] <= allowed
        self._multiplicities[first:][multiple] = count.real[multiple].round()
        shift = np.where(
            self.function.is_real & (new.imag == 0), (total / count).real, total / count
        )
        new[multiple] += shift[multiple]
