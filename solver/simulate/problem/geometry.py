"""Shapely, loaded when an edge first needs it, and its lines as complex places x + iy."""

import importlib
from typing import Any

import numpy as np

from solver.arrays import Complexes, Reals


class _OnFirstUse:
    """Most simulations have no edge, and the library takes ten megabytes in every process."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("shapely"), name)


shapely: Any = _OnFirstUse()


def as_lines(curves: list[Complexes]) -> Any:
    """An array of Shapely's lines."""
    if not curves:
        return np.empty(0, object)
    owner = np.repeat(np.arange(len(curves)), [len(curve) for curve in curves])
    return shapely.linestrings(as_pairs(np.concatenate(curves)), indices=owner)


def as_pairs(places: Complexes) -> Reals:
    return np.stack([places.real, places.imag], axis=-1)


def places_in(shapes: Any) -> tuple[Complexes, Any]:
    """The vertices of Shapely's shapes, and the shape that each belongs to."""
    pairs, owner = shapely.get_coordinates(shapes, return_index=True)
    return pairs[:, 0] + 1j * pairs[:, 1], owner


def chords_of(lines: Any) -> tuple[Complexes, Complexes, Any]:
    """The start and the end of each chord of Shapely's lines, and the line that it belongs to."""
    places, owner = places_in(lines)
    within = owner[1:] == owner[:-1]
    return places[:-1][within], places[1:][within], owner[1:][within]
