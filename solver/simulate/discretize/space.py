"""Derivatives in space as stencils.

In open ground a derivative is one wide stencil. Beside an edge that is located, `cut_cells` gives
it. Beside closed walls, and edges too fine to locate, it is a difference of fluxes on faces: wide
where there is room, narrow nearby, and zero on what is closed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from solver.model.calculus import derivative, without
from solver.model.expression import (
    ONE,
    ZERO,
    Expr,
    X,
    Y,
    node,
    number,
    parameter,
    variable,
    walk,
)
from solver.model.operators import is_contact, is_integral, is_memory, is_operator, operator_of
from solver.model.operators.operator import MissingCaseError
from solver.simulate.discretize.edge_terms import EdgeTerm, Kind
from solver.simulate.discretize.stencils import REACH, VARYING_REACH, stencil
from solver.simulate.problem.formulas import depends_on
from solver.simulate.survey.symbol import fluxes_in

_SLOPES = ("dx", "dy")
_HALF = number(0.5)
_BAND = node("band")
RADIUS = node("radius")
"""It is x, but negative past the centre, where x is mirrored."""
_LEAST_PERMEABILITY = number(1e-100)
"""Closes a barrier, and keeps a diffusivity over it finite."""


@dataclass(frozen=True)
class Differencing:
    """How one equation's derivatives are to be formed."""

    closed: tuple[bool, ...] = (False,) * 4
    """Sides whose flux must be set to zero, because mirroring alone would not."""
    upwind: tuple[bool, ...] = (False, False)
    """Axes along which drift outruns diffusion across a cell."""
    diffusivities: tuple[Expr, Expr] = (ONE, ONE)
    """Of its own variable along each axis, if edges need them."""


@dataclass(frozen=True)
class Terrain:
    dimensions: int
    masked: bool = False
    """Whether a mask is taken cell by cell."""
    jumps: frozenset[Expr] = frozenset()
    """Parts of the landscape that jump, and are averaged over cells."""
    located: frozenset[Expr] | None = None
    """Those that jump on located edges. None if there are no such edges of any kind."""
    permeabilities: tuple[Expr, ...] = ()
    wide_kernels: tuple[tuple[Expr, str], ...] = ()
    """Uses of contact kernels that span cells, and so sum over each node's share of the ground: its
    `weight` in a total if the kernel is smooth on the grid, and otherwise its volume's `size`."""
    is_radial: bool = False


@lru_cache(maxsize=1024)
def per_cell(axis: int) -> Expr:
    return parameter(f"#per_cell:{axis}")


@lru_cache(maxsize=1024)
def upwind_speed(name: str, axis: int) -> Expr:
    return parameter(f"#upwind:{axis}:{name}")


@lru_cache(maxsize=1024)
def floor_of(name: str) -> Expr:
    """Zero for a population, and otherwise minus infinity."""
    return parameter(f"#floor:{name}")


def _is_difference(part: Expr) -> bool:
    return part.kind in ("stencil", "edge")


def _guard(expr: Expr) -> Expr:
    """Read populations as no less than zero, except through a stencil."""
    done: dict[Expr, Expr] = {}
    for part in walk([expr], stop=_is_difference):
        if part.kind == "variable":
            done[part] = node("max", part, floor_of(part.name))
        elif _is_difference(part) or not part.args:
            done[part] = part
        else:
            done[part] = node(part.kind, *(done[arg] for arg in part.args), name=part.name)
    return done[expr]


class SpaceLowering:
    """Writes derivatives as `stencil` nodes, and leaves all other operators as they are."""

    def __init__(self, terrain: Terrain, differencing: Differencing) -> None:
        self.terrain, self.differencing = terrain, differencing
        self.axes = tuple(range(terrain.dimensions))
        self._has_edges = terrain.located is not None
        self._variable = ZERO

    def equation(self, name: str, equation: Expr) -> Expr:
        self._variable = variable(name)
        total = self.expression(equation, fluxes_in(equation))
        for axis in self.axes:
            if self.differencing.upwind[axis]:
                total = total + upwind_speed(name, axis) * self._damping(variable(name), axis)
        return total

    def expression(self, expr: Expr, fluxes: Sequence[Expr] = ()) -> Expr:
        done: dict[Expr, Expr] = {}

        def lower(root: Expr) -> Expr:
            for part in walk([root], stop=done.__contains__):
                if part not in done:
                    done[part] = self._lower(part, lower, part in fluxes)
            return done[root]

        return _guard(lower(expr))

    def _lower(self, part: Expr, lower: Callable[[Expr], Expr], is_flux: bool) -> Expr:
        if part.kind in _SLOPES:
            axis = _SLOPES.index(part.kind)
            return self._slope(part, axis, lower, is_flux) if axis in self.axes else ZERO
        if part is Y and self.terrain.dimensions == 1:
            return ZERO
        if part.kind in ("lap", "diffuse"):
            diffusivity = lower(operator_of(part).weight(part))
            total = self._diffusion(diffusivity, part.operand, lower, self.axes)
            if self.terrain.is_radial:  # (r*D*u')'/r = (D*u')' + D*u'/r.
                slope = self._slope(node(_SLOPES[0], part.operand), 0, lower, is_flux=False)
                total = total + diffusivity * (ONE / RADIUS) * slope
            return total
        if is_operator(part) and not (is_memory(part) or is_contact(part) or is_integral(part)):
            raise MissingCaseError(part.kind, "on a grid")
        if share := dict(self.terrain.wide_kernels).get(part):
            return node(
                part.kind,
                lower(part.operand) * node("share", name=share),
                *part.args[1:],
                name=part.name,
            )
        if not part.args:
            return part
        return node(part.kind, *map(lower, part.args), name=part.name)

    def _slope(self, part: Expr, axis: int, lower: Callable[[Expr], Expr], is_flux: bool) -> Expr:
        """dx(a*dx(u)) is formed as diffusion: two wide slopes in a row would leave the shortest
        wave undamped, and it would run ahead of a front."""
        rest, total = part.operand, ZERO
        for inner in walk([rest], stop=is_operator):
            factor = derivative(rest, inner) if inner.kind == part.kind else ZERO
            if factor is not ZERO and inner not in walk([factor]) and not self._exact(inner):
                total = total + self._diffusion(lower(factor), inner.operand, lower, (axis,))
                rest = without(inner, rest)
        if self._is_formula(rest):
            return total + lower(derivative(rest, (X, Y)[axis]))
        operand = lower(rest)
        if not self._has_closed_faces(axis):
            wide = stencil("first", operand, axis) * per_cell(axis)
            return total + self._or_at_edges(wide, "flux" if is_flux else "slope", operand, (axis,))
        if is_flux:
            wide, narrow = (stencil(name, operand, axis) for name in ("first_flux", "near_value"))
            return total + self._divergence(wide, narrow, axis) * per_cell(axis)
        steps = node("where", self._faces(axis, 0), stencil("near_slope", operand, axis), ZERO)
        wide, narrow = stencil("first", operand, axis), stencil("cell_mean", steps, axis)
        return total + node("where", self._faces(axis, REACH), wide, narrow) * per_cell(axis)

    def _is_formula(self, expr: Expr) -> bool:
        """Whether it can be differentiated exactly, which needs no boundary condition."""
        jumps = self.terrain.jumps.union(self.terrain.located or ())
        rough = any(part.kind == "data" or part in jumps for part in walk([expr]))
        return "state" not in depends_on(expr) and not rough

    def _exact(self, slope: Expr) -> bool:
        return self._is_formula(slope.operand)

    def _diffusion(
        self, factor: Expr, of: Expr, lower: Callable[[Expr], Expr], axes: tuple[int, ...]
    ) -> Expr:
        if self._is_formula(of) and self._is_formula(factor):
            places = ((X, Y)[axis] for axis in axes)
            return sum((lower(derivative(factor * derivative(of, at), at)) for at in places), ZERO)
        operand = lower(of)
        if not self._has_edges:
            return sum((self._along(factor, operand, axis) for axis in axes), ZERO)
        plain = sum((self._along(ONE, operand, axis) for axis in axes), ZERO)
        if not _varies(factor):
            return factor * self._or_at_edges(plain, "diffusion", operand, axes)
        if self._is_stepped(factor):
            return self._or_at_edges(factor * plain, "diffusion", operand, axes, factor)
        factor = _guard(factor)
        term = EdgeTerm("diffusion", axes, (), varying=True, changing=not _is_fixed(factor))
        in_the_open = (self._along(factor, operand, axis) for axis in axes)
        return sum(in_the_open, self._at_edges(term, operand, factor))

    def _is_stepped(self, factor: Expr) -> bool:
        """Whether it holds still, and is constant between the edges."""
        located = self.terrain.located or frozenset()
        parts = walk([factor], stop=lambda part: part in located and part.kind != "mod")
        plain = all(part.args or part in located or not depends_on(part) for part in parts)
        return plain and _is_fixed(factor)

    def _or_at_edges(
        self, wide: Expr, kind: Kind, operand: Expr, axes: tuple[int, ...], factor: Expr = ONE
    ) -> Expr:
        if not self._has_edges or wide is ZERO:
            return wide
        return node("where", _BAND, self._at_edges(EdgeTerm(kind, axes, ()), operand, factor), wide)

    def _at_edges(self, term: EdgeTerm, operand: Expr, factor: Expr) -> Expr:
        own = self.differencing.diffusivities
        still = all(map(_is_fixed, own))
        resisted = {
            index: _guard(own[0]) / node("max", permeability, _LEAST_PERMEABILITY)
            for index, permeability in enumerate(self.terrain.permeabilities)
            if permeability is not ZERO and not (still and _is_fixed(permeability))
        }
        term = term._replace(
            closed=self.differencing.closed,
            own=self._variable in walk([operand]),
            resisted=tuple(resisted) * (term.kind != "slope"),
        )
        resistances = [resisted[index] for index in term.resisted]
        return term.of(operand, factor, [*(own if still else (ONE, ONE)), *resistances])

    def _along(self, factor: Expr, operand: Expr, axis: int) -> Expr:
        scale = per_cell(axis) * per_cell(axis)
        if not _varies(factor):
            if not self._has_closed_faces(axis):
                return stencil("second", operand, axis) * (scale * factor)
            wide, narrow = (stencil(name, operand, axis) for name in ("second_flux", "near_slope"))
            return self._divergence(wide, narrow, axis) * (scale * factor)
        factor = _guard(factor)
        flux = _on_faces(factor, axis) * stencil("face_slope", operand, axis)
        wide, step = stencil("as_flux", flux, axis), stencil("near_slope", operand, axis)
        if _is_fixed(factor) and not self.terrain.jumps.isdisjoint(walk([factor])):
            narrow = node("conductance", factor, name=str(axis)) * step
            return self._divergence(wide, narrow, axis, VARYING_REACH, factor) * scale
        narrow = stencil("near_value", factor, axis) * step
        return self._divergence(wide, narrow, axis, VARYING_REACH) * scale

    def _damping(self, operand: Expr, axis: int) -> Expr:
        if not self._has_closed_faces(axis):
            wide = stencil("damping", operand, axis) * per_cell(axis)
            return self._or_at_edges(wide, "damping", operand, (axis,))
        narrow = _HALF * stencil("near_slope", operand, axis)
        wide = stencil("damping_flux", operand, axis)
        return self._divergence(wide, narrow, axis) * per_cell(axis)

    def _has_closed_faces(self, axis: int) -> bool:
        closed = any(self.differencing.closed[2 * axis : 2 * axis + 2])
        return (self.terrain.masked or closed) and not self._has_edges

    def _divergence(
        self, wide: Expr, narrow: Expr, axis: int, reach: int = REACH, jumping: Expr = ZERO
    ) -> Expr:
        flux = wide
        if self._has_closed_faces(axis) or jumping is not ZERO:
            nearby = node("where", self._faces(axis, 0), narrow, ZERO)
            flux = node("where", self._faces(axis, reach, jumping), wide, nearby)
        if self._has_edges:
            flux = node("where", node("roomy", name=str(axis)), flux, ZERO)
        return stencil("across_cell", flux, axis)

    def _faces(self, axis: int, room: int, jumping: Expr = ZERO) -> Expr:
        """One on faces with nothing closed, and no jump in `jumping`, within `room` faces."""
        low, high = map(int, self.differencing.closed[2 * axis : 2 * axis + 2])
        return node("faces", jumping, name=f"{axis}:{room}:{low}:{high}")


def _varies(lowered: Expr) -> bool:
    return bool(depends_on(lowered) - {"t"})


def _is_fixed(lowered: Expr) -> bool:
    plain = not any(map(_is_difference, walk([lowered])))
    return plain and depends_on(lowered) <= {"x", "y"}


def _on_faces(factor: Expr, axis: int) -> Expr:
    """Interpolated, but kept to the sign of its two neighbours and to twice their mean."""
    middle = stencil("near_value", factor, axis)
    low, high = middle - node("abs", middle), middle + node("abs", middle)
    return node("max", node("min", stencil("face_value", factor, axis), high), low)
