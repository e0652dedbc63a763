"""Difference formulas on a grid of unit spacing. The wide ones are of eighth order.

Their weights are those of Fornberg's algorithm (1988), as SymPy's `finite_diff_weights` gives
them. Face i lies between cells i and i + 1. A `*_flux` formula gives the face values whose plain
differences equal the derivative's own formula, which is what makes it conserve: the form of Shu
and Osher, which Merriman (2003) explains.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.arrays import Reals
from solver.model.expression import ZERO, Expr, node


@dataclass(frozen=True)
class Stencil:
    """The sum over `pairs` of weight*(u[ahead] - u[behind]) if `odd`.

    Otherwise the sum of weight*(u[ahead] + u[behind] - 2*u[0]), plus u[0] if it `is_mean`.
    """

    pairs: tuple[tuple[int, int, float], ...]
    odd: bool
    is_mean: bool = False

    @property
    def reach(self) -> int:
        return max(max(ahead, -behind) for ahead, behind, _ in self.pairs)

    def apply(self, values: Reals, axis: int) -> Reals:
        """With NumPy, to an array indexed [y, x]. Within `reach` of its ends it wraps round."""
        total = values * self.is_mean
        for ahead, behind, weight in self.pairs:
            front, back = np.roll(values, -ahead, -1 - axis), np.roll(values, -behind, -1 - axis)
            total = total + weight * (front - back if self.odd else front + back - 2 * values)
        return np.asarray(total)


def _stencil(weights: Sequence[float], at_face: bool, odd: bool, is_mean: bool = False) -> Stencil:
    pairs = [(n, at_face - n, weight) for n, weight in enumerate(weights, 1)]
    return Stencil(tuple(reversed(pairs)), odd, is_mean)


def _cell_odd(*weights: float) -> Stencil:
    return _stencil(weights, at_face=False, odd=True)


def _cell_even(*weights: float, is_mean: bool = False) -> Stencil:
    return _stencil(weights, at_face=False, odd=False, is_mean=is_mean)


def _face_odd(*weights: float) -> Stencil:
    return _stencil(weights, at_face=True, odd=True)


def _face_mean(*weights: float) -> Stencil:
    return _stencil(weights, at_face=True, odd=False, is_mean=True)


STENCILS = {
    "first": _cell_odd(4 / 5, -1 / 5, 4 / 105, -1 / 280),
    "second": _cell_even(8 / 5, -1 / 5, 8 / 315, -1 / 560),
    # With `first`, this makes the upwind formula of seventh order.
    "damping": _cell_even(56 / 280, -28 / 280, 8 / 280, -1 / 280),
    "first_flux": _face_mean(533 / 840, -139 / 840, 29 / 840, -1 / 280),
    "second_flux": _face_odd(205 / 144, -127 / 720, 119 / 5040, -1 / 560),
    "damping_flux": _face_odd(35 / 280, -21 / 280, 7 / 280, -1 / 280),
    "face_value": _face_mean(1225 / 2048, -245 / 2048, 49 / 2048, -5 / 2048),
    "face_slope": _face_odd(1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168),
    # From true values on faces to those whose plain differences are of eighth order.
    "as_flux": _cell_even(-7621 / 107520, 159 / 17920, -5 / 7168, is_mean=True),
    "near_value": _face_mean(1 / 2),
    "near_slope": _face_odd(1),
    "across_cell": Stencil(((0, -1, 1.0),), odd=True),
    "cell_mean": Stencil(((0, -1, 0.5),), odd=False, is_mean=True),
}


REACH, VARYING_REACH = 4, 7
"""Nodes that a wide flux reads on each side of its face. With a varying diffusivity it takes two
stencils in a row."""
_NARROWER = {
    "diffusion": ("second_flux", (49 / 36, -5 / 36, 1 / 90), (5 / 4, -1 / 12)),
    "flux": ("first_flux", (37 / 60, -8 / 60, 1 / 60), (7 / 12, -1 / 12)),
    "damping": ("damping_flux", (10 / 60, -5 / 60, 1 / 60), (3 / 12, -1 / 12)),
}
"""Each wide flux, with its forms of sixth and of fourth order."""


def face_weights(kind: str) -> Reals:
    """By the nodes that may be read on each side of a face, the weights of the nearest eight."""
    wide, *narrower = _NARROWER["flux" if kind == "slope" else kind]
    found = np.zeros((REACH + 1, REACH))
    for weights in ([pair[2] for pair in reversed(STENCILS[wide].pairs)], *narrower):
        found[len(weights), : len(weights)] = weights
    return np.hstack([found[:, ::-1] * (-1 if STENCILS[wide].odd else 1), found])


def stencil(name: str, operand: Expr, axis: int) -> Expr:
    return ZERO if operand is ZERO else node("stencil", operand, name=f"{name}:{axis}")


def stencil_of(expr: Expr) -> Stencil:
    return STENCILS[expr.name[:-2]]


def axis_of(expr: Expr) -> int:
    """0 for x and 1 for y."""
    return int(expr.name[-1])
