"""Lowering the degree of fits until no mode of diffusion grows, or is stiffer than open ground.

Fits from one side are stable along an edge that the grid resolves. In a crevice, a strait or a
corner they may not be, and no rule on a single fit tells. So diffusion is put together around such
places and tried. Cayley's transform (s + A)/(s - A) magnifies just the modes of A that grow, so
repeating it on noise shows where they are. Fits of degree 0 are always stable.
"""

from typing import Any

import numpy as np
from scipy import sparse

from solver.arrays import Flags, Integers, Reals
from solver.heartbeat import heartbeat
from solver.simulate.discretize.cut_cells.cells import CutCells
from solver.simulate.discretize.cut_cells.corners import Wedges
from solver.simulate.discretize.cut_cells.fits import DEGREES, window
from solver.simulate.discretize.cut_cells.operators import EdgeOperators, Medium
from solver.simulate.discretize.cut_cells.volumes import Volumes
from solver.simulate.discretize.layout import Layout
from solver.simulate.survey.survey import SECOND_DERIVATIVE_SYMBOL

_AROUND = 7.0
"""In cells: the ground that is tried around a doubtful node. A growing mode dies off within it."""
_SHIFTS, _REPEATS = (0.004, 0.15), 30
"""s, as shares of the stiffness of open ground. With these a rate from 0.0005 to 1.5 of that
stiffness gains a factor of 400 or more; a faster one shows as stiffness."""
_STIFFEST = 1.2
"""Times that of open ground."""
_GROWN = 10.0
"""Noise of size 1 that passes this is growing."""
_MOST_ROUNDS = 12
_NEARLY_SYMMETRIC: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "options": {"SymmetricMode": True},
}
"""SuperLU then keeps to the diagonal. Free pivoting spoils its ordering, at many times the cost."""


def stable_operators(
    volumes: Volumes, wedges: Wedges, layout: Layout, media: list[Medium]
) -> EdgeOperators:
    """`media` are the kinds of diffusion that the equations hold."""
    ceilings = np.full(volumes.frame.size, DEGREES[volumes.frame.dimensions])
    for attempt in range(_MOST_ROUNDS + 1):
        operators = EdgeOperators(cut := CutCells(layout.grid, volumes, wedges, ceilings), layout)
        zone = _around(volumes, cut.nodes[cut.fits.is_doubtful], _AROUND)
        troubled = np.zeros(volumes.frame.size, bool)
        for medium in media if zone.any() else ():
            troubled |= _troubled(volumes, np.flatnonzero(zone), operators.diffusion(medium, zone))
        lowered = troubled[cut.nodes] & (cut.fits.degrees > 0)
        if not lowered.any():  # The fits at fault may be next to where the mode is largest.
            lowered = _around(volumes, np.flatnonzero(troubled), 2.5)[cut.nodes]
            lowered &= cut.fits.degrees > 0
        if not lowered.any():
            break
        ceilings[cut.nodes[lowered]] = cut.fits.degrees[lowered] // 2
        if attempt == _MOST_ROUNDS - 1:
            ceilings[zone] = 0
    return operators


def _around(volumes: Volumes, nodes: Integers, radius: float) -> Flags:
    frame = volumes.frame
    found = np.zeros(frame.size + 1, bool)
    found[frame.cell_at(frame.centres(nodes)[:, None] + window(radius, frame.dimensions))] = True
    return np.asarray(found[:-1] & volumes.inside)


def _troubled(volumes: Volumes, nodes: Integers, diffusion: Any) -> Flags:
    """`diffusion` is among `nodes`, in units of the diffusivity over a cell squared."""
    from scipy.sparse.linalg import splu  # Slow to import, and the API never needs it.

    matrix, identity = diffusion / SECOND_DERIVATIVE_SYMBOL, sparse.eye_array(len(nodes))
    noise = np.random.default_rng(0).uniform(-1, 1, len(nodes))
    modes = [_repeated(lambda values: matrix @ values / _STIFFEST, noise)]
    for shift in _SHIFTS:
        heartbeat()
        factors = splu((shift * identity - matrix).tocsc(), **_NEARLY_SYMMETRIC)
        modes.append(_repeated(lambda v, f=factors, s=shift: 2 * s * f.solve(v) - v, noise))
    frame, found = volumes.frame, np.zeros(volumes.frame.size, bool)
    for mode in modes:
        sizes = np.zeros(frame.size + 1)
        sizes[nodes] = abs(mode)
        (grown,) = np.nonzero(sizes > _GROWN)
        near = frame.cell_at(frame.centres(grown)[:, None] + window(_AROUND, frame.dimensions))
        found[grown[sizes[grown] > 0.4 * sizes[near].max(axis=1)]] = True
    return found


def _repeated(step: Any, values: Reals) -> Reals:
    for _ in range(_REPEATS):
        values = np.clip(step(values), -1e100, 1e100)
    return values
