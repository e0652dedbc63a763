"""The wave equation c*U' = F(U) on an even grid, and its exact Jacobian.

Callers pad the profile with whatever lies beyond its ends, so one discretisation serves the line
and the loop.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Indices, Parameters, Reals
from solver.model.calculus import derivative
from solver.model.cancellation import without_cancellation
from solver.model.expression import TWO, ZERO, Expr, node, number, rewrite, variable, walk
from solver.model.functions import FUNCTIONS
from solver.model.model import Model
from solver.model.operators import (
    extents_of,
    is_constant,
    is_contact,
    is_operator,
    kernel_of,
    operator_of,
    operators_in,
)
from solver.model.operators.derivatives import Diffusion, Laplacian
from solver.model.program import Program
from solver.waves.cusps import Cusp, root_power
from solver.waves.stencils import HALF_WIDTH, Frame, Stencil

Direction = Literal["right", "left"]

# Newton's method stops on a wave after a step of 1e-7, which leaves far less than this.
WAVE_RESIDUAL = 1e-4
# Newton's iterates undershoot zero, where a fractional power has no value and no slope.
_LEAST_BASE = number(1e-300)


@dataclass(frozen=True)
class Band:
    """Part of a Jacobian: row i has entries[i, j] in column i + first + j."""

    first: int
    entries: NDArray[Any]

    @property
    def last(self) -> int:
        return self.first + int(self.entries.shape[1]) - 1

    @property
    def offsets(self) -> Indices:
        return np.arange(self.first, self.last + 1)

    def times(self, padded: Reals, margin: int) -> "Band":
        """This band times the diagonal matrix of a padded array."""
        rows, width = self.entries.shape
        start = margin + self.first
        reached = np.ascontiguousarray(padded[start : start + rows + width - 1])
        # A sliding window. NumPy's function for one takes longer than the product.
        seen = np.ndarray((rows, width), reached.dtype, reached, strides=(reached.itemsize,) * 2)
        return Band(self.first, self.entries * seen)

    def through(self, stencil: Stencil) -> "Band":
        """This band times the matrix of a stencil."""
        rows, width = self.entries.shape
        weights = stencil.weights
        product = np.zeros((rows, width + len(weights) - 1), np.result_type(self.entries, weights))
        if width == 1:
            np.multiply(self.entries, weights, out=product)
        elif width <= len(weights):
            for j in range(width):
                product[:, j : j + len(weights)] += self.entries[:, j, None] * weights
        else:
            for j, weight in enumerate(weights):
                product[:, j : j + width] += weight * self.entries
        return Band(self.first + stencil.first, product)


class Expressions:
    """Expressions in variables and operators, with numbers in place of parameters."""

    def __init__(self, roots: Sequence[Expr], variables: Sequence[Expr]) -> None:
        self.roots = tuple(roots)
        self.variables = tuple(variables)
        self.operators = operators_in(roots)
        self.leaves = (*variables, *self.operators)
        self._operands = [Program([use.operand], self.leaves) for use in self.operators]
        self._inner = {use: operators_in([use.operand]) for use in self.operators}
        self._values = Program(roots, self.leaves)
        outputs = dict.fromkeys([*roots, *(use.operand for use in self.operators)])
        self._pairs = [
            (output, leaf)
            for output in outputs
            for leaf in walk([output], stop=is_operator)
            if leaf.kind == "variable" or is_operator(leaf)
        ]
        self._slopes = Program([derivative(*pair) for pair in self._pairs], self.leaves)

    def stencils(self, frame: Frame) -> dict[Expr, Stencil]:
        return {use: frame.stencil(use) for use in self.operators}

    def margins(self, stencils: Mapping[Expr, Stencil]) -> tuple[int, int]:
        """The padding needed before and after a profile."""
        reach: dict[Expr, tuple[int, int]] = {}
        for use in self.operators:
            inner = [(0, 0), *(reach[part] for part in self._inner[use])]
            reach[use] = (
                max(before for before, _ in inner) + max(-stencils[use].first, 0),
                max(after for _, after in inner) + max(stencils[use].last, 0),
            )
        before, after = zip((HALF_WIDTH, HALF_WIDTH), *reach.values(), strict=True)
        return max(before), max(after)

    def leaf_values(self, padded: Reals, stencils: Mapping[Expr, Stencil]) -> list[Any]:
        values: list[Any] = [*padded, *[None] * len(self.operators)]
        for slot, use in enumerate(self.operators):
            operand = _at_each_node(self._operands[slot](values)[0], padded.shape[1])
            values[len(padded) + slot] = stencils[use](operand)
        return values

    def values(self, leaf_values: Sequence[Any]) -> Reals:
        return np.array([_at_each_node(v, len(leaf_values[0])) for v in self._values(leaf_values)])

    def slopes(self, leaf_values: Sequence[Any]) -> dict[Expr, dict[Expr, Reals]]:
        """For each root and each operand, its partial derivative by each leaf in it."""
        found: dict[Expr, dict[Expr, Reals]] = {}
        for (output, leaf), slope in zip(self._pairs, self._slopes(leaf_values), strict=True):
            found.setdefault(output, {})[leaf] = _at_each_node(slope, len(leaf_values[0]))
        return found


def _at_each_node(value: Any, size: int) -> Reals:
    """An expression that holds no variable gives one number."""
    return np.asarray(value) if np.ndim(value) else np.full(size, value)


class Sample:
    """Expressions at one padded profile."""

    def __init__(
        self,
        expressions: Expressions,
        padded: Reals,
        stencils: Mapping[Expr, Stencil],
        margins: tuple[int, int],
    ) -> None:
        self.expressions = expressions
        self.stencils = stencils
        self.inside = slice(margins[0], padded.shape[1] - margins[1])
        self._padded = padded
        self._leaves = expressions.leaf_values(padded, stencils)

    @property
    def size(self) -> int:
        return int(self.inside.stop - self.inside.start)

    def values(self) -> Reals:
        return self.expressions.values(self._leaves)[:, self.inside]

    def residual(self, frame: Frame) -> Reals:
        """F(U) - c*U'."""
        transport = frame.transport()
        moved: Reals = np.array([transport(row)[self.inside] for row in self._padded])
        return self.values() - moved

    def relative_residual(self, frame: Frame) -> float:
        """The largest residual, relative to the largest terms of its equation."""
        leaves = dict(zip(self.expressions.leaves, self._leaves, strict=True))
        residual, worst = self.residual(frame), 0.0
        for miss, rate, root in zip(residual, self.values(), self.expressions.roots, strict=True):
            terms = [slope * leaves[leaf] for leaf, slope in self.slopes.get(root, {}).items()]
            size = max(np.abs(term).max() for term in [rate, *(t[self.inside] for t in terms)])
            worst = max(worst, np.abs(miss).max() / size if size > 1e-300 else 0.0)
        return float(worst)

    @cached_property
    def slopes(self) -> dict[Expr, dict[Expr, Reals]]:
        return self.expressions.slopes(self._leaves)

    def jacobian(
        self,
        frame: Frame,
        stencils: Mapping[Expr, Stencil] | None = None,
        held: Sequence[Expr] = (),
    ) -> Iterator[tuple[int, int, Band]]:
        """The derivative of the residual, as (equation, variable, band); bands may overlap.

        The operators `held` have no stencil, and count as further variables.
        """
        transport = frame.transport()
        moved = np.broadcast_to(-transport.weights, (self.size, len(transport.weights)))
        variables = (*self.expressions.variables, *held)
        for row, root in enumerate(self.expressions.roots):
            yield row, row, Band(transport.first, moved)
            for leaf, band in self.bands(root, self.stencils if stencils is None else stencils):
                yield row, variables.index(leaf), band

    def operands(
        self, stencils: Mapping[Expr, Stencil], held: Sequence[Expr]
    ) -> Iterator[tuple[int, int, Band]]:
        """Further rows for `jacobian`: the derivative of the operand of each operator `held`."""
        variables = (*self.expressions.variables, *held)
        for use in held:
            for leaf, band in self.bands(use.operand, stencils):
                yield variables.index(use), variables.index(leaf), band

    def bands(self, output: Expr, stencils: Mapping[Expr, Stencil]) -> Iterator[tuple[Expr, Band]]:
        """The chain rule from a root down to the variables."""
        pending: dict[Expr, dict[tuple[int, int], NDArray[Any]]] = {}

        def spread(expr: Expr, band: Band) -> None:
            shape = (band.first, band.entries.shape[1])
            for leaf, slope in self.slopes.get(expr, {}).items():
                alike = pending.setdefault(leaf, {})
                entries = band.times(slope, self.inside.start).entries
                alike[shape] = alike[shape] + entries if shape in alike else entries

        spread(output, Band(0, np.ones((self.size, 1))))
        for leaf in reversed(self.expressions.leaves):
            for (first, _), entries in pending.pop(leaf, {}).items():
                if leaf in stencils:
                    spread(leaf.operand, Band(first, entries).through(stencils[leaf]))
                else:
                    yield leaf, Band(first, entries)


def wave_equation(
    model: Model,
    parameters: Parameters,
    direction: Direction,
    cusps: Mapping[Expr, Cusp] | None = None,
) -> Expressions:
    """F for waves in one dimension. A leftward wave is a rightward one of the mirrored model."""

    def simplify(expr: Expr) -> Expr:
        if expr.kind == "parameter":
            return number(parameters[expr.name])
        if direction == "left" and _is_odd(expr):
            return -expr
        if direction == "left" and is_contact(expr):
            expr = kernel_of(expr).mirrored(expr)
        if cusps and expr.args and expr.operand in cusps and (power := root_power(expr)):
            return cusps[expr.operand].softened(expr.operand, power)
        return _simplified(expr)

    roots = rewrite(without_cancellation(rewrite(model.equations, _in_flux_form)), simplify)
    return Expressions(roots, [variable(name) for name in model.variables])


def has_drift(model: Model, parameters: Parameters) -> bool:
    """Whether a wave's mirror image may fail to be a wave. `diffuse` has no such bias."""

    def simplify(expr: Expr) -> Expr:
        return number(parameters[expr.name]) if expr.kind == "parameter" else _simplified(expr)

    uses = operators_in(rewrite(model.equations, simplify))
    return any(_is_odd(use) or _is_lopsided(use) for use in uses)


def _orders_on_line(expr: Expr) -> list[int]:
    """Of the derivatives along x that an operator takes, where nothing varies with y."""
    return [x for x, y in operator_of(expr).derivatives if not y]


def _is_odd(expr: Expr) -> bool:
    """Whether it is an operator that changes sign in a mirror."""
    return is_operator(expr) and any(order % 2 for order in _orders_on_line(expr))


def _is_lopsided(use: Expr) -> bool:
    """For a use whose extents are numbers."""
    return is_contact(use) and not kernel_of(use).at([e.value for e in extents_of(use)]).is_even


def _in_flux_form(expr: Expr) -> Expr:
    """div(D grad u) = (lap(D*u) + D*lap(u) - u*lap(D))/2.

    On the grid that is a sum of fluxes (D_i + D_j)/2*(u_j - u_i), so it conserves u, and a sharp
    edge moves at the right speed.
    """
    if expr.kind != Diffusion.name:
        return expr
    operand, coefficient = expr.args
    plain = coefficient * Laplacian.use([operand])
    if is_constant(coefficient):
        return plain
    whole = Laplacian.use([coefficient * operand])
    return (whole + plain - operand * Laplacian.use([coefficient])) / TWO


def _simplified(expr: Expr) -> Expr:
    """Fold constants and drop what vanishes, so that a term switched off costs nothing."""
    kind, args = expr.kind, expr.args
    if kind in FUNCTIONS and all(arg.kind == "number" for arg in args):
        return number(Program([expr], [])([])[0])
    if is_operator(expr) and not _orders_on_line(expr):
        return ZERO
    if extents_of(expr)[:1] == (ZERO,) and operator_of(expr).extents[0].sign != "any":
        return operator_of(expr).without_extent(expr)
    if kind == "*":
        return args[0] * args[1]
    if kind == "sqrt":
        return node("sqrt", node("max", args[0], _LEAST_BASE))
    if kind == "^" and args[1].kind == "number":
        whole = args[1].value.is_integer()
        return (args[0] if whole else node("max", args[0], _LEAST_BASE)) ** args[1]
    return expr
