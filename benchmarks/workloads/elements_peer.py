"""The outbreak round a lake with scikit-fem: cubic triangles that follow the shore.

Diffusion is implicit and the reactions are extrapolated, with backward differences of order 4
(Ascher, Ruuth and Wetton 1995). Only the two variables that feed back are solved.
"""

from collections import deque
from functools import cache
from math import comb

import numpy as np
import triangle
from scipy.sparse.linalg import splu
from skfem import Basis, ElementTriP3, MeshTri
from skfem.models import laplace, mass

from tests.rough_ground import LAKE

SIDE, STEP = 2.0, 0.035
"""Of a triangle and in time: the coarsest that meet the lake's tolerance."""
_SHORE_POINTS, _ORDER, _STARTING_PARTS = 60, 4, 4


def _mesh() -> MeshTri:
    turns = np.linspace(0, 2 * np.pi, _SHORE_POINTS, endpoint=False)
    radius = 8 / np.sqrt(np.sinc(2 / _SHORE_POINTS))  # The polygon then has the lake's area.
    rings = [
        np.array([[0, 0], [60, 0], [60, 45], [0, 45]]),
        22 + radius * np.column_stack([np.cos(turns), np.sin(turns)]),
    ]
    numbers = np.split(np.arange(4 + _SHORE_POINTS), [4])
    sides = np.vstack([np.column_stack([ring, np.roll(ring, -1)]) for ring in numbers])
    outline = {"vertices": np.vstack(rings), "segments": sides, "holes": [[22, 22]]}
    found = triangle.triangulate(outline, f"pq28a{3**0.5 / 4 * SIDE**2:f}")
    return MeshTri(*(np.ascontiguousarray(found[part].T) for part in ("vertices", "triangles")))


def solve() -> list[float]:
    """v at the lake's probes at the end."""
    basis = Basis(_mesh(), ElementTriP3())
    weights, stiffness = mass.assemble(basis), laplace.assemble(basis)

    @cache
    def solver(order: int, step: float):
        matrix = sum(1 / n for n in range(1, order + 1)) * weights + step * stiffness
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options).solve

    def with_reactions(state):
        infection = 3 * state[:, 0] * state[:, 1]
        return state, np.column_stack(
            [0.1 * (1 - state[:, 0]) - infection, infection - state[:, 1]]
        )

    def advance(newest_first: deque, step: float) -> None:
        order = len(newest_first)
        known = sum(
            -((-1) ** age) * comb(order, age) * (state / age + step * reactions)
            for age, (state, reactions) in enumerate(newest_first, 1)
        )
        newest_first.appendleft(with_reactions(solver(order, step)(weights @ known)))

    x, y = basis.doflocs
    first = with_reactions(np.column_stack([1 + 0 * x, 0.05 * np.exp(-(x**2 + (y - 22) ** 2) / 8)]))
    short, whole = deque([first], _ORDER), deque([first], _ORDER)
    while len(whole) < _ORDER:
        for _ in range(_STARTING_PARTS):
            advance(short, STEP / _STARTING_PARTS)
        whole.appendleft(short[0])
    for _ in range(_ORDER - 1, round(LAKE.request["t_end"] / STEP)):
        advance(whole, STEP)
    places = np.array([[probe[axis] for probe in LAKE.request["probes"]] for axis in "xy"], float)
    return list(basis.probes(places) @ whole[0][0][:, 1])
