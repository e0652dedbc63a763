"""Ghost values that meet a*u + b*du/dn = value at a wall.

Reflection sets the ghost at distance d beyond the wall to ((b - a*d)*u(d) + 2*d*value)/(b + a*d),
which for the first ghost is the rule of py-pde's `MixedBC`. The other closure is the polynomial
that passes through the nearest cells and meets the condition, read at each ghost.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from solver.arrays import Flags, Reals
from solver.model.expression import ZERO, Expr
from solver.simulate.discretize.plan import Plan, is_sum
from solver.simulate.discretize.quadrature import from_side
from solver.simulate.grid import Grid
from solver.simulate.interpolation import lagrange_weights
from solver.simulate.problem.formulas import constant
from solver.simulate.problem.problem import holds_state
from solver.simulate.survey.survey import Survey

_WIDTH = 6
"""Cells that the boundary polynomial passes through. With more, drift makes it less stable."""
_OUTFLOW_WIDTH = 5
"""Cells that are continued past a wall that drift alone leaves through. Under upwind differences
that is stable, since nothing comes back in."""


class GhostRule(NamedTuple):
    """How the ghosts of one array are filled on one side. `b` is in units of cells."""

    kind: Literal["wrap", "mirror", "reflection", "polynomial", "extrapolation"]
    a: float = 0.0
    b: float = 0.0
    value: Expr = ZERO
    value_cells: int = 0
    """If the value holds variables: the nearest cells, from which it is continued to the wall."""

    @property
    def value_weights(self) -> Reals:
        return np.asarray(lagrange_weights(np.array([-0.5]), max(self.value_cells, 1))[0])

    def weights(self, ghosts: int, cells: int) -> Reals:
        if self.kind == "extrapolation":
            near = lagrange_weights(np.arange(-1, -1 - ghosts, -1, dtype=float), _OUTFLOW_WIDTH)
            return np.column_stack([near, np.zeros((ghosts, 2))])
        return _ghost_weights(self.a, self.b, ghosts, cells, self.kind == "reflection")


_WRAP, _MIRROR = GhostRule("wrap"), GhostRule("mirror")


def ghost_rule(
    survey: Survey, plan: Plan, grid: Grid, part: Expr, side: int, blocked: Flags
) -> GhostRule:
    """For a variable, a lagged value of one, or a sum. Nothing is read across `blocked` cells."""
    axis, problem = grid.axes[side // 2], survey.problem
    if axis.periodic or is_sum(part):
        return _WRAP if axis.periodic else _MIRROR
    index = plan.names.index(part.name)
    condition, transport = problem.boundary[index][side], survey.transport[index][side // 2]
    unresolved = transport.upwind_speed(axis.spacing) > 0 or not transport.spreads
    # The polynomial would reach past masked ground, and a fourth derivative needs a second
    # condition, which reflection supplies.
    near = from_side(blocked, side)[:_WIDTH]
    reflect = unresolved or transport.high_order or bool(near.any())
    if survey.outflow[index][side] and not (transport.high_order or near.any()):
        return GhostRule("extrapolation")
    a = constant(problem, condition.a)
    plain = a == 0 and condition.value is ZERO
    # On a curved wall, diffusion has a slope in it just as drift does.
    is_even = not (transport.carried or survey.is_curved(side)) or survey.is_centre(side)
    if plain and (reflect or survey.closed[index][side] or is_even):
        return _MIRROR
    b, value = constant(problem, condition.b) / axis.spacing, plan.boundary_values(part)[side]
    cells = (1 if near.any() else 3 if reflect else _WIDTH) * holds_state(condition.value)
    return GhostRule("reflection" if reflect else "polynomial", a, b, value, cells)


@lru_cache(maxsize=256)
def _ghost_weights(a: float, b: float, ghosts: int, cells: int, reflect: bool) -> Reals:
    """A row for each ghost, in the form of `records.SIDE`.

    A polynomial meets the condition to sixth order. Reflection is of second order, and stays
    stable under strong drift and fourth derivatives.
    """
    distances = np.arange(ghosts) + 0.5
    if reflect:
        weights = np.zeros((ghosts, min(ghosts, cells) + 1))
        mirrored = np.minimum(np.arange(ghosts), cells - 1)
        weights[np.arange(ghosts), mirrored] = (b - a * distances) / (b + a * distances)
        weights[:, -1] = 2 * distances / (b + a * distances)
    else:
        condition = np.r_[a, -b, np.zeros(_WIDTH - 1)]
        through = np.vander(np.arange(_WIDTH) + 0.5, _WIDTH + 1, increasing=True)
        beyond = np.vander(-distances, _WIDTH + 1, increasing=True)
        weights = beyond @ np.linalg.inv(np.vstack([through, condition]))
    # A uniform u meets the condition with value = a*u, which fixes the weights' sum exactly.
    return np.column_stack([weights[:, :-1], -a * weights[:, -1], weights[:, -1]])
