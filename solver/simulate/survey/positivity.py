"""Which variables the equations keep from going negative.

They are those whose rate is not negative wherever they are zero and the others are not negative:
the quasi-positivity condition (arXiv:2206.09794, section 1.1). It is tried on random samples.

A wide stencil undershoots beside a steep edge. In a population, reactions read such an undershoot
as zero, so it cannot grow, while transport reads it as it is, so no mass is made. Clipping the
state would do neither, and would change the speed of a front.
"""

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from solver.model.calculus import without
from solver.model.expression import ZERO, Expr, T, X, Y, rewrite, substitute, variable
from solver.model.operators import is_derivative, is_memory, is_operator, operator_of
from solver.simulate.problem.formulas import at_centres, constant, parts_of, values_at
from solver.simulate.problem.ground import open_cells, survey_grid
from solver.simulate.problem.problem import Problem, holds_state
from solver.simulate.problem.reuse import reused
from solver.simulate.survey.symbol import linear_terms

Ranges = Mapping[str, tuple[float, float]]
"""The least and largest value of each variable."""
_SAMPLES = 400
"""A fall over a hundredth of the ranges is missed less than once in fifty."""
_PAST_TIMES, _WALL_TIMES = 9, 37
"""At which a history, and the values on walls, are looked at for their sign."""
_ELSEWHERE, _ANY = "#elsewhere:", "#any:"


def populations(problem: Problem, ranges: Ranges, signed: Collection[str]) -> frozenset[str]:
    """Those whose rate is not negative at zero, in samples from the `ranges` of all variables.

    `signed` names variables already known to be negative somewhere.
    """
    return _never_falling(problem, signed, partial(_samples, problem, ranges))


@reused
def starting_populations(problem: Problem) -> frozenset[str]:
    """The same from `starting_ranges`, whose samples can be kept."""
    signed = signed_in(starting_ranges(problem))
    return _never_falling(problem, signed, partial(_starting_samples, problem))


def signed_in(ranges: Ranges) -> frozenset[str]:
    return frozenset(name for name, (low, _) in ranges.items() if low < 0)


@reused
def starting_ranges(problem: Problem) -> Ranges:
    """Of the initial state and its past. A variable that starts at zero is taken to grow."""
    grid = survey_grid(problem)
    inside, found = open_cells(problem, grid), {}
    for index, name in enumerate(problem.variables):
        given = [(problem.initial[index], 0.0)]
        if (past := problem.history[index]) is not None:
            given += [(past, t) for t in -_longest_memory(problem) * np.linspace(0, 1, _PAST_TIMES)]
        values = np.array([at_centres(problem, expr, grid, t) for expr, t in given])
        values = values if inside is None else values[:, inside]
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        # 1 + cos(x) may round to just below zero.
        low = 0.0 if -1e-14 * high < low < 0 else low
        found[name] = (-abs(high) - 1e-300 if _draws_negative(problem, index) else low, high)
    least = min((max(-low, high) for low, high in found.values() if low or high), default=1.0)
    return {name: (low, max(high, 1e-3 * least)) for name, (low, high) in found.items()}


def _longest_memory(problem: Problem) -> float:
    uses = filter(is_memory, parts_of(problem.roots))
    return max((constant(problem, use.args[1]) for use in uses), default=0.0)


def _draws_negative(problem: Problem, index: int) -> bool:
    """Whether a boundary value may be negative."""
    grid = survey_grid(problem)
    for side in (side for side in problem.boundary[index] if side.has_value):
        if holds_state(side.value):  # Only a run can tell.
            continue
        sign = np.sign(constant(problem, side.b) or constant(problem, side.a))
        for t in np.linspace(0, problem.t_end, _WALL_TIMES):
            if (at_centres(problem, side.value, grid, t) * sign < 0).any():
                return True
    return False


@reused
def _of_second_order(problem: Problem) -> frozenset[str]:
    """Under higher derivatives nothing stays positive."""
    terms = zip(problem.variables, linear_terms(problem.equations, problem.dimensions), strict=True)
    return frozenset(name for name, own in terms if all(sum(term.orders) <= 2 for term in own))


def _elsewhere(expr: Expr) -> Expr:
    is_here = expr.kind == "variable" and not expr.name.startswith("#")
    return variable(_ELSEWHERE + expr.name) if is_here else expr


@lru_cache(maxsize=256)
def _loosened(equations: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """Derivatives become their operand times any number: where a population is zero it is least,
    so its own slope vanishes and diffusion can only raise it. Other operators read other values."""

    def loosen(expr: Expr) -> Expr:
        if is_derivative(expr):
            return expr.operand * variable(_ANY + expr.kind)
        if not is_operator(expr):
            return expr
        return rewrite([expr.operand], _elsewhere)[0] * operator_of(expr).weight(expr)

    return rewrite(equations, loosen)


@lru_cache(maxsize=256)
def _at_zero(variables: tuple[str, ...], equations: tuple[Expr, ...]) -> dict[str, Expr]:
    """Each variable's rate where it is zero, unless that is plainly zero too."""
    pairs = zip(variables, _loosened(equations), strict=True)
    return {
        name: substitute([rate], {variable(name): ZERO})[0]
        for name, rate in pairs
        if without(variable(name), rate) is not ZERO
    }


def _never_falling(
    problem: Problem, signed: Collection[str], samples: Callable[[frozenset[str]], dict[Expr, Any]]
) -> frozenset[str]:
    """One that falls is no longer trusted to keep the others up, so this is repeated."""
    rates = _at_zero(problem.variables, problem.equations)
    trusted = _of_second_order(problem).difference(signed)
    while names := [name for name in rates if name in trusted]:
        given = samples(trusted)
        found = values_at(problem, map(rates.__getitem__, names), given[X], 0.0, 0.0, given)
        falling = [name for name, rate in zip(names, found, strict=True) if np.less(rate, 0).any()]
        if not falling:
            break
        trusted = trusted.difference(falling)
    return trusted


@reused
def _starting_samples(problem: Problem, trusted: frozenset[str]) -> dict[Expr, Any]:
    return _samples(problem, starting_ranges(problem), trusted)


def _samples(problem: Problem, ranges: Ranges, trusted: frozenset[str]) -> dict[Expr, Any]:
    random = np.random.default_rng(0)
    shape = (8 if problem.dimensions > 1 else 1, _SAMPLES)
    values: dict[Expr, Any] = {X: random.uniform(*problem.extent[0], (1, shape[1]))}
    if problem.dimensions > 1:
        values[Y] = random.uniform(*problem.extent[1], (shape[0], 1))
    for leaf in parts_of(_loosened(problem.equations)):
        if leaf is T:
            values[T] = random.uniform(0, problem.t_end, shape)
        elif leaf.name.startswith(_ANY):
            values[leaf] = random.normal(size=shape) * 10 ** random.uniform(-3, 9, shape)
        elif leaf.kind == "variable":
            # A seventh lie on either end, and half of the rest near zero, where signs are decided.
            share = np.clip(random.uniform(-0.2, 1.2, shape), 0, 1) ** random.choice([1, 8], shape)
            low, high = ranges[name := leaf.name.removeprefix(_ELSEWHERE)]
            negative = name not in trusted and random.random(shape) < 0.5
            values[leaf] = share * np.where(negative, min(low, -1e-3 * abs(high)), high)
    return values
