"""The equations linearised about the initial state, with their coefficients frozen.

This tells how each variable diffuses and drifts, and whether short waves grow without bound. The
symbol is the matrix by which the equations multiply exp(i*k.x): each derivative becomes i*k.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, cast, get_args

import numpy as np

from solver.arrays import Complexes, Reals
from solver.errors import InputError, LimitError
from solver.heartbeat import heartbeat
from solver.model.calculus import derivative
from solver.model.expression import ONE, ZERO, Expr, rewrite, walk
from solver.model.operators import (
    distribution_of,
    is_derivative,
    is_memory,
    is_operator,
    operator_of,
)
from solver.model.operators.operator import Operator, ShortWaves
from solver.simulate.problem.formulas import (
    changes_in_time,
    constant,
    depends_on,
    parts_of,
    value_at,
    values_at,
)
from solver.simulate.problem.ground import open_cells, survey_grid
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused

HIGHEST_ORDER = 6
"""The step of an explicit stepper falls as this power of the cell; higher ones would never end."""
_SEASONS = 14
"""Times at which coefficients that change are surveyed. With 13 gaps, a run of whole years is seen
in many seasons."""
_SURVEYED_TOGETHER = 400
"""Coefficients: on the survey of a plane they take 30 MB."""
_THIN = 1e-2
"""Of its largest value. I^0.7 has no linear leading edge, and its slope in a seed's far tail says
nothing of the run, so such a variable is surveyed at no less than this."""
_MOST_HELD = 2_000
"""With more coefficients, they are computed twice rather than held."""


class Term(NamedTuple):
    """A derivative of one variable."""

    variable: str
    orders: tuple[int, int] = (0, 0)
    reads: ShortWaves = "now"


def _frozen(exprs: Sequence[Expr]) -> tuple[Expr, ...]:
    """The value in a uniform state."""

    def freeze(expr: Expr) -> Expr:
        in_space = is_operator(expr) and not is_memory(expr)
        return operator_of(expr).on_uniform(expr) if in_space else expr

    return rewrite(exprs, freeze)


def _through(operator: type[Operator], term: Term, dimensions: int) -> list[Term]:
    if sum(term.orders) + operator.order > HIGHEST_ORDER:
        message = f"Derivatives in space beyond order {HIGHEST_ORDER} cannot be simulated."
        raise InputError(message, "model.equations")
    reads = max(term.reads, operator.short_waves, key=get_args(ShortWaves).index)
    return [
        Term(term.variable, (term.orders[0] + x, term.orders[1] + y), reads)
        for x, y in operator.derivatives
        if dimensions == 2 or not y
    ]


@lru_cache(maxsize=256)
def linear_terms(equations: tuple[Expr, ...], dimensions: int) -> tuple[dict[Term, Expr], ...]:
    """For each equation, the frozen coefficient of each derivative that enters it."""
    responses: dict[Expr, dict[Term, Expr]] = {}

    def respond(expr: Expr) -> dict[Term, Expr]:
        total: dict[Term, Expr] = {}
        for part in walk([expr], stop=is_operator):
            if part in responses:
                heartbeat()
                slope = derivative(expr, part)
                for term, coefficient in responses[part].items():
                    total[term] = total.get(term, ZERO) + slope * coefficient
        return total

    for part in walk(equations):
        if part.kind == "variable":
            responses[part] = {Term(part.name): ONE}
        elif is_operator(part):
            weight = operator_of(part).weight(part)
            response: dict[Term, Expr] = {}
            for term, coefficient in respond(part.operand).items():
                for moved in _through(operator_of(part), term, dimensions):
                    response[moved] = response.get(moved, ZERO) + weight * coefficient
            responses[part] = response
    found = [respond(equation) for equation in equations]
    return tuple(dict(zip(terms, _frozen([*terms.values()]), strict=True)) for terms in found)


@lru_cache(maxsize=256)
def fluxes_in(equation: Expr) -> list[Expr]:
    """The first derivatives that are terms of a conservation law: their factor is uniform."""
    return [
        part
        for part in walk([equation], stop=is_operator)
        if is_derivative(part)
        and operator_of(part).order == 1
        and depends_on(derivative(equation, part)) <= {"t"}
    ]


class Symbol:
    """Coefficients at the places and times where some coefficient is largest or least."""

    def __init__(
        self, variables: tuple[str, ...], rows: Mapping[tuple[int, Term], int], table: Reals
    ) -> None:
        """`rows` finds the coefficient of a term in an equation, in `table`[coefficient, place]."""
        self.variables, self._rows, self._table = variables, rows, table
        self._ranges = list(zip(table.min(1).tolist(), table.max(1).tolist(), strict=True))
        self.derivatives = [
            key for key, row in rows.items() if any(key[1].orders) and any(self._ranges[row])
        ]
        """By equation, the derivatives whose coefficient is not zero everywhere."""

    def own_range(self, index: int, axis: int, order: int) -> tuple[float, float]:
        """Of the coefficient of a variable's own derivative in its equation."""
        orders = (0, order) if axis else (order, 0)
        keys = [(index, (self.variables[index], orders, reads)) for reads in ("now", "delayed")]
        rows = [row for key in keys if (row := self._rows.get(cast(Any, key))) is not None]
        if len(rows) < 2:
            return self._ranges[rows[0]] if rows else (0.0, 0.0)
        total = self._table[rows].sum(axis=0)
        return float(total.min()), float(total.max())

    def matrices(self, wave: tuple[float, float], delayed: complex, averaged: float) -> Complexes:
        """For exp(i*wave.(x, y)), with the factors that delays and averages put on it."""
        size = len(self.variables)
        found = np.zeros((size, size, self._table.shape[1]), complex)
        factors = {"now": 1, "delayed": delayed, "averaged": averaged}
        for (row, term), values in zip(self._rows, self._table, strict=True):
            factor = (1j * wave[0]) ** term.orders[0] * (1j * wave[1]) ** term.orders[1]
            if factor := factor * factors[term.reads]:
                found[row, self.variables.index(term.variable)] += values * factor
        return found.transpose(2, 0, 1)

    def uniform_rates(self) -> Complexes:
        """Of uniform disturbances, without the slowing that delays bring."""
        return np.asarray(np.linalg.eigvals(self.matrices((0, 0), 1, 1)))


@lru_cache(maxsize=256)
def _coefficients(
    equations: tuple[Expr, ...], dimensions: int, least_order: int
) -> tuple[dict[tuple[int, Term], int], tuple[Expr, ...]]:
    terms = linear_terms(equations, dimensions)
    keys = [(row, term) for row, found in enumerate(terms) for term in found]
    keys = [key for key in keys if sum(key[1].orders) >= least_order]
    return {key: n for n, key in enumerate(keys)}, tuple(terms[row][term] for row, term in keys)


def initial_symbol(problem: Problem, least_order: int = 0) -> Symbol:
    """With `least_order` 1 it leaves out the reactions."""
    rows, exprs = _coefficients(problem.equations, problem.dimensions, least_order)
    times = np.linspace(0, problem.t_end, _SEASONS) if changes_in_time(problem, exprs) else [0.0]
    if not any(map(depends_on, exprs)):  # One place then stands for all.
        _require_room(problem, len(rows), 1)
        values = np.array(values_at(problem, exprs, 0.0, 0.0, 0.0), float).reshape(-1, 1)
        return Symbol(problem.variables, rows, np.where(np.isfinite(values), values, 0.0))
    grid = survey_grid(problem)
    inside = open_cells(problem, grid)

    def tables(t: float) -> Iterator[Reals]:
        for first in range(0, max(len(exprs), 1), _SURVEYED_TOGETHER):
            found = _at_start(problem, exprs[first : first + _SURVEYED_TOGETHER], t)
            table = np.empty((len(found), *grid.shape))
            for row, values in enumerate(found):
                table[row] = values
            # A coefficient that is not finite, as of I^0.6 at I = 0, says nothing about transport.
            table[~np.isfinite(table)] = 0
            yield table.reshape(len(found), grid.cells) if inside is None else table[:, inside]

    columns: list[Reals] = []
    held: list[Reals] = []
    for t in times:
        held.clear()
        held += tables(t) if len(exprs) <= _MOST_HELD else ()
        extremes = {0}
        for table in held or tables(t):
            extremes.update(table.argmin(axis=1).tolist(), table.argmax(axis=1).tolist())
        places = sorted(extremes)
        _require_room(problem, len(rows), len(places) + sum(one.shape[1] for one in columns))
        columns.append(np.concatenate([table.take(places, 1) for table in held or tables(t)]))
    return Symbol(problem.variables, rows, np.concatenate(columns, axis=1))


def _require_room(problem: Problem, terms: int, samples: int) -> None:
    """The table is held twice, and the test for ill-posedness holds six complex matrices."""
    size = 16 * samples * (terms + 6 * len(problem.variables) ** 2)
    if size > (allowed := problem.limits.setup_bytes):
        excess = f"Surveying {terms:,} terms at {samples:,} places and times takes {size:,} bytes"
        raise LimitError("setup_bytes", allowed, excess, "model.equations")


def _at_start(problem: Problem, exprs: tuple[Expr, ...], t: float, age: float = 0.0) -> list[Any]:
    """With the state as it was `age` before the start, and the seasons as they are at `t`."""
    heartbeat()
    given = {
        part: _state(problem, part, t, age) if age else _starting_state(problem, part, t)
        for part in _state_in(exprs)
    }
    return values_at(problem, exprs, *survey_grid(problem).mesh, t, given)


@lru_cache(maxsize=256)
def _state_in(exprs: tuple[Expr, ...]) -> list[Expr]:
    return [p for p in walk(exprs, stop=is_operator) if p.kind == "variable" or is_operator(p)]


@reused
def _starting_state(problem: Problem, part: Expr, t: float) -> Any:
    return _state(problem, part, t, 0.0)


@reused
def under_roots(problem: Problem) -> frozenset[Expr]:
    """The variables that are raised to a power below one, whose slope at zero is infinite."""
    bases = []
    for part in parts_of(problem.equations):
        fixed = part.kind == "^" and not depends_on(part.args[1])
        power = constant(problem, part.args[1]) if fixed else 0.5 if part.kind == "sqrt" else 1.0
        if power < 1 and power % 1:
            bases.append(part.operand)
    return frozenset(part for part in walk(bases) if part.kind == "variable")


def flows_out(problem: Problem, index: int, side: int) -> bool:
    """Whether a variable's own drift leaves through all of this wall, in every season."""
    orders = (0, 1) if side // 2 else (1, 0)
    terms = linear_terms(problem.equations, problem.dimensions)[index]
    slope = (terms.get(Term(problem.variables[index], orders), ZERO),)
    for t in np.linspace(0, problem.t_end, _SEASONS if changes_in_time(problem, slope) else 1):
        values = np.broadcast_to(_at_start(problem, slope, t)[0], survey_grid(problem).shape)
        if not (values.take(-(side % 2), -1 - side // 2) * (-1) ** side > 0).all():
            return False
    return True


def _state(problem: Problem, part: Expr, t: float, age: float) -> Any:
    """A variable, or a memory of the past."""
    if part.kind == "variable":
        index = problem.variables.index(part.name)
        past, mesh = problem.history[index] if age else None, survey_grid(problem).mesh
        values = value_at(problem, past or problem.initial[index], *mesh, -age if past else 0.0)
        if part in under_roots(problem) and np.ndim(values):
            values = np.where(values < 0, values, np.fmax(values, _THIN * np.nanmax(values)))
        return values
    distribution, duration = distribution_of(part), constant(problem, part.args[1])
    lags = np.ones(1) if age else distribution.typical_lags()
    found = [_at_start(problem, (part.operand,), t, age + share * duration)[0] for share in lags]
    return sum(found) / len(found) * constant(problem, distribution.weight(part))
