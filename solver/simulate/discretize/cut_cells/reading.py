"""Reading values between the nodes, from the side of each edge that a place is on."""

from typing import Any

import numpy as np

from solver.arrays import Complexes, Reals
from solver.simulate.discretize.cut_cells.cells import CutCells
from solver.simulate.interpolation import Reader
from solver.simulate.problem.formulas import HAIR


class SidedReader:
    """Like `Reader`, whose wide formula it uses wherever that meets no edge."""

    def __init__(self, cut: CutCells, plain: Reader) -> None:
        self._plain, self._inside = plain, cut.volumes.inside.reshape(cut.grid.shape)
        touched = cut.volumes.pieces.touched.reshape(cut.grid.shape) | ~self._inside
        self._near = plain.reaches(touched)
        places: Complexes = cut.frame.in_cells(plain.places[self._near]) + HAIR
        nodes = cut.volumes.owner[cut.volumes.locate(places)]
        self._owned = nodes >= 0
        places, nodes = places[self._owned], nodes[self._owned]
        fits = cut.fits_of(np.unique(nodes))
        terms = fits.terms(fits.of(nodes), cut.frame.offsets(places, nodes))
        self._rows: Any = fits.rows(fits.of(nodes), terms)

    def __call__(self, values: Reals) -> Reals:
        """NaN on ground that has no node."""
        found = self._plain(values)
        flat = values.reshape(-1, self._inside.size)
        near = np.full((len(flat), len(self._owned)), np.nan)
        near[:, self._owned] = (self._rows @ flat.T).T
        found[..., self._near] = near.reshape(*values.shape[:-2], -1)
        return found
