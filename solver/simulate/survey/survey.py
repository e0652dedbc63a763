"""How a problem's variables move and grow, and what that means for a grid and its walls."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver.arrays import Complexes
from solver.model.expression import ONE, ZERO, Expr, walk
from solver.model.operators import is_contact
from solver.simulate.grid import Axis, End, Grid
from solver.simulate.problem.edges import Edges, find_edges
from solver.simulate.problem.formulas import depends_on, is_jump, is_rough, parts_of
from solver.simulate.problem.problem import Condition, Problem, Release
from solver.simulate.problem.reuse import reused
from solver.simulate.problem.schedule import Schedule
from solver.simulate.survey.posedness import only_diffuses_and_drifts, require_well_posed
from solver.simulate.survey.symbol import (
    Symbol,
    Term,
    flows_out,
    fluxes_in,
    initial_symbol,
    linear_terms,
)

TIGHTEST_STEPS = 1e-13
"""A step's own round-off is a hundredth of this, so its error could not be held any lower."""
SECOND_DERIVATIVE_SYMBOL = 6.5
"""The size of the wide second derivative on the shortest wave, per cell squared."""
_FOLDS_TO_A_PEAK = 30
"""From one case among all people, with some to spare. More would tighten every step in vain."""
_NEUTRAL = 1e-9
"""Of the fastest rate. A slower one is that of a conserved total, blurred by round-off."""


class Transport(NamedTuple):
    """Of one variable along one axis, over the domain at the start."""

    least_diffusivity: float
    most_diffusivity: float
    drift: float
    """The largest speed."""
    spreads: bool
    """Whether derivatives of even order, of any variable, enter its equation."""
    carried: bool
    """Whether those of odd order do."""
    high_order: bool

    def upwind_speed(self, spacing: float) -> float:
        """The part of the drift that diffusion does not smooth within a cell.

        It is positive where the cell Peclet number, drift*spacing/diffusivity, is above 2. That is
        the threshold of Spalding's hybrid scheme, as Thermal-FluidsPedia gives it.
        """
        return max(0.0, self.drift - 2 * self.least_diffusivity / spacing)


class Survey:
    """Raises InputError if the problem is ill-posed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        symbol = initial_symbol(problem, least_order=1)
        self.is_plain_transport = only_diffuses_and_drifts(symbol)
        """Whether each variable only diffuses and drifts by itself."""
        if not self.is_plain_transport:
            require_well_posed(symbol := self._symbol, problem.lengths)
        indices, self.sides = range(len(problem.variables)), range(2 * problem.dimensions)
        self.transport = [
            [_transport(symbol, index, axis) for axis in range(problem.dimensions)]
            for index in indices
        ]
        """By variable and axis."""
        self.closed = [tuple(self._is_closed(n, side) for side in self.sides) for n in indices]
        """By variable and side: whether the flux must be set to zero, as mirroring would not."""
        self.outflow = [tuple(self._is_outflow(n, side) for side in self.sides) for n in indices]
        """The same: whether drift alone carries it out there, so that no condition applies."""
        self._ends = [self._end(side) for side in self.sides]

    @cached_property
    def edges(self) -> Edges | None:
        return find_edges(self.problem)

    @property
    def located_jumps(self) -> frozenset[Expr]:
        """The jumps that lie on a located edge, so that they cost no accuracy."""
        return self.edges.jumps if self.edges else frozenset()

    @cached_property
    def diffusivities(self) -> list[tuple[Expr, Expr]]:
        """Of each variable along x and y, where they matter at an edge, and otherwise 1."""
        problem, found = self.problem, []
        terms = linear_terms(problem.equations, problem.dimensions)
        for name, own in zip(problem.variables, terms, strict=True):
            x, y = (own.get(Term(name, orders), ZERO) for orders in ((2, 0), (0, 2)))
            matters = self.edges and (problem.barriers or (depends_on(x) | depends_on(y)) - {"t"})
            found.append((x, y if problem.dimensions == 2 else x) if matters else (ONE, ONE))
        return found

    @property
    def has_steady_diffusion(self) -> bool:
        """Whether variables only diffuse, at rates that hold still."""
        terms = linear_terms(self.problem.equations, self.problem.dimensions)
        rates = (rate for own in terms for term, rate in own.items() if any(term.orders))
        drifts = any(along.carried for row in self.transport for along in row)
        steady = all(depends_on(rate) <= {"x", "y"} for rate in rates)
        return self.is_plain_transport and steady and not drifts

    @cached_property
    def _symbol(self) -> Symbol:
        return initial_symbol(self.problem)

    @cached_property
    def _rates(self) -> Complexes:
        return self._symbol.uniform_rates()

    @cached_property
    def growth_rate(self) -> float:
        """The fastest at which a uniform disturbance of the initial state grows."""
        return max(0.0, float(self._rates.real.max()))

    @property
    def fastest_rate(self) -> float:
        return float(abs(self._rates).max())

    @property
    def slowest_rate(self) -> float:
        sizes = abs(self._rates)
        return float(sizes[sizes > _NEUTRAL * sizes.max()].min(initial=np.inf))

    @property
    def folds(self) -> float:
        """The e-folds by which a leading edge grows over the run."""
        problem, folds = self.problem, self.growth_rate * self.problem.t_end
        if problem.is_mixed:
            folds = min(folds, _FOLDS_TO_A_PEAK)
        elif problem.series and (spread := max(row[0].most_diffusivity for row in self.transport)):
            # Measured series run for years after a front, at 2*sqrt(D*rate), has crossed.
            crossing = math.hypot(*problem.lengths) * math.sqrt(self.growth_rate / spread) / 2
            folds = min(folds, max(crossing, _FOLDS_TO_A_PEAK))
        return max(1.0, folds)

    @property
    def step_tolerance(self) -> float:
        """For a first run. A front's error adds up over every e-fold that its edge grows.

        A step errs less than its estimate, by 2.5 times or more. Any run has twenty or so steps
        that count, and after some thousands of e-folds the front has long left.
        """
        return max(
            self.problem.tolerance / min(max(self.folds / 2.5, 20), 1000), 10 * TIGHTEST_STEPS
        )

    @cached_property
    def is_kinked(self) -> bool:
        """Whether the solution keeps a jump or a corner that is not on a located edge."""
        problem = self.problem
        parts = parts_of(problem.roots)
        located = self.located_jumps
        jumps = any(
            is_jump(problem, p) and depends_on(p) - {"t"} and p not in located for p in parts
        )
        stays = (
            is_rough(problem, initial, located) and not along[0].spreads
            for initial, along in zip(problem.initial, self.transport, strict=True)
        )
        corners = any(
            is_rough(problem, value, located) and depends_on(value) & {"x", "y"}
            for event in problem.events
            for value in event.values
        )
        return jumps or corners or any(stays) or (problem.mask is not None and not self.edges)

    @cached_property
    def is_rough(self) -> bool:
        """Whether errors may fall only as fast as the cells shrink."""
        located = self.located_jumps
        starts = (is_rough(self.problem, one, located) for one in self.problem.initial)
        reflected = self.problem.barriers and any(map(is_contact, parts_of(self.problem.equations)))
        return self.is_kinked or any(starts) or bool(reflected)

    def spread_of(self, release: Release, axis: int = 0) -> float:
        """Its standard deviation at the first check."""
        diffusivity = self.transport[release.variable][axis].most_diffusivity
        return math.sqrt(
            release.spread**2 + 2 * diffusivity * Schedule.of(self.problem).first_check
        )

    @property
    def scarred(self) -> list[int]:
        """The fields that do not diffuse, and so may keep a cusp where a point was released."""
        problem, count = self.problem, len(self.transport)
        still = [n for n, along in enumerate(self.transport) if not along[0].spreads]
        return (
            [*still, *range(count, len(problem.fields))]
            if still and problem.has_point_release
            else []
        )

    def transport_radius(self, spacings: Sequence[float]) -> float:
        """The spectral radius of diffusion and drift, on cells of this size."""
        return max(
            sum(
                SECOND_DERIVATIVE_SYMBOL * along.most_diffusivity / h**2 + 2 * along.drift / h
                for along, h in zip(transports, spacings, strict=True)
            )
            for transports in self.transport
        )

    def grid(self, points: Sequence[int]) -> Grid:
        return _grid(self.problem, tuple(points), tuple(self._ends))

    def applied(self, index: int, side: int) -> Condition:
        """Without diffusion, what drifts against a closed wall would pile up in a point."""
        condition, transport = self.problem.boundary[index][side], self.transport[index][side // 2]
        if condition.type == "no-flux" and transport.drift and not self.closed[index][side]:
            return Condition("zero-gradient")
        return condition

    def is_centre(self, side: int) -> bool:
        return self.problem.is_radial and side == 0 and self.problem.extent[0][0] == 0

    def is_curved(self, side: int) -> bool:
        return self.problem.is_radial and not self.is_centre(side)

    def is_extrapolated(self, side: int) -> bool:
        """Whether all that spreads is continued smoothly past this wall, not mirrored."""
        conditions = [
            sides[side]
            for sides, transport in zip(self.problem.boundary, self.transport, strict=True)
            if transport[side // 2].spreads
        ]
        return bool(conditions) and (self.is_curved(side) or all(c.has_value for c in conditions))

    def _is_closed(self, index: int, side: int) -> bool:
        problem, transport = self.problem, self.transport[index][side // 2]
        if problem.boundary[index][side].type != "no-flux" or not transport.spreads:
            return False
        if transport.carried and fluxes_in(problem.equations[index]):
            return True
        return _is_moved_by_a_fixed_one(problem, index, side)

    def _is_outflow(self, index: int, side: int) -> bool:
        transport, wall = self.transport[index][side // 2], self.problem.boundary[index][side]
        is_open = wall.type in ("no-flux", "zero-gradient") and not transport.spreads
        return bool(is_open and transport.drift) and flows_out(self.problem, index, side)

    def _end(self, side: int) -> End:
        problem = self.problem
        if problem.is_periodic(side // 2):
            return "periodic"
        # A field that does not spread keeps the slope that it started with.
        mirrored = all(
            not sides[side].has_value and along[side // 2].spreads and not along[side // 2].carried
            for sides, along in zip(problem.boundary, self.transport, strict=True)
        )
        mirrored = mirrored and not self.is_curved(side)
        return "mirror" if mirrored and not (problem.outputs or _is_shaped(problem)) else "open"


def _transport(symbol: Symbol, index: int, axis: int) -> Transport:
    least, most = symbol.own_range(index, axis, 2)
    orders = [term.orders[axis] for row, term in symbol.derivatives if row == index]
    return Transport(
        least_diffusivity=max(0.0, least),
        most_diffusivity=max(0.0, most),
        drift=max(map(abs, symbol.own_range(index, axis, 1))),
        spreads=any(order and not order % 2 for order in orders),
        carried=any(order % 2 for order in orders),
        high_order=max(orders, default=0) > 2,
    )


@reused
def _is_moved_by_a_fixed_one(problem: Problem, index: int, side: int) -> bool:
    """Whether it takes a derivative of a variable that has a value given on this wall."""
    terms = linear_terms(problem.equations, problem.dimensions)[index]
    movers = {problem.variables.index(t.variable) for t in terms if t.orders[side // 2]}
    return any(problem.boundary[other][side].has_value for other in movers)


@reused
def _is_shaped(problem: Problem) -> bool:
    """Whether the equations hold a formula in space, which need not be even about a wall."""
    return any(part.kind in ("coordinate", "data") for part in walk(problem.equations))


@reused
def _grid(problem: Problem, points: tuple[int, ...], ends: tuple[End, ...]) -> Grid:
    return Grid(
        tuple(
            Axis(*problem.extent[axis], cells, (ends[2 * axis], ends[2 * axis + 1]))
            for axis, cells in enumerate(points)
        )
    )
