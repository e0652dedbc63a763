"""Difference formulas on a grid of unit spacing. The wide ones are of eighth order.

Face i lies between cells i and i + 1. A `*_flux` formula gives the face values whose plain
differences equal the derivative's own formula, which is what makes it conserve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from solver.model.expression import ZERO, Expr, node


@dataclass(frozen=True)
class Stencil:
    """The sum over `pairs` of weight*(u[ahead] - u[behind]) if `odd`.

    Otherwise the sum of weight*(u[ahead] + u[behind] - 2*u[0]), plus u[0] if it `keeps_level`.
    """

    pairs: tuple[tuple[int, int, float], ...]
    odd: bool
    keeps_level: bool = False

    @property
    def reach(self) -> int:
        return max(max(ahead, -behind) for ahead, behind, _ in self.pairs)


def _stencil(
    weights: Sequence[float], at_face: bool, odd: bool, keeps_level: bool = False
) -> Stencil:
    pairs = [(n, at_face - n, weight) for n, weight in enumerate(weights, 1)]
    return Stencil(tuple(reversed(pairs)), odd, keeps_level)


def _cell_odd(*weights: float) -> Stencil:
    return _stencil(weights, at_face=False, odd=True)


def _cell_even(*weights: float, keeps_level: bool = False) -> Stencil:
    return _stencil(weights, at_face=False, odd=False, keeps_level=keeps_level)


def _face_odd(*weights: float) -> Stencil:
    return _stencil(weights, at_face=True, odd=True)


def _face_mean(*weights: float) -> Stencil:
    return _stencil(weights, at_face=True, odd=False, keeps_level=True)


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
    "as_flux": _cell_even(-7621 / 107520, 159 / 17920, -5 / 7168, keeps_level=True),
    "near_value": _face_mean(1 / 2),
    "near_slope": _face_odd(1),
    "across_cell": Stencil(((0, -1, 1.0),), odd=True),
    "cell_mean": Stencil(((0, -1, 0.5),), odd=False, keeps_level=True),
}


def stencil(name: str, operand: Expr, axis: int) -> Expr:
    return ZERO if operand is ZERO else node("stencil", operand, name=f"{name}:{axis}")


def stencil_of(expr: Expr) -> Stencil:
    return STENCILS[expr.name[:-2]]


def axis_of(expr: Expr) -> int:
    """0 for x and 1 for y."""
    return int(expr.name[-1])
