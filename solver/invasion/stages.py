"""Stages that all leave a set time after they enter: I' = f - survival*delay(f, tau) - death*I.

That is the derivative of the stage's true form, I = the integral of f*exp(-death*age) over the ages
up to tau. It has one more solution than that: a surplus who never entered, and so leave only by
death. Its rate, -death, is no growth rate of the infection.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from solver.invasion.hosts import written_out
from solver.invasion.sampling import samples
from solver.invasion.tangent import Rest
from solver.model.calculus import derivative
from solver.model.expression import ONE, ZERO, Expr, number, rewrite, variable, walk
from solver.model.operators import extents_of, is_derivative, is_memory, is_operator, operator_of
from solver.model.terms import TooManyTermsError, multiplied_out
from solver.simulate.problem.formulas import constant, depends_on, extent_values
from solver.simulate.problem.problem import Problem

_CANCELLED = 1e-10
"""Of what the delayed terms alone bring: a smaller sum is round-off."""


class Stage(NamedTuple):
    death: float
    """The least, if it varies."""
    moves: bool
    is_plain: bool = True
    """Whether its death rate is one number, so that the surplus can be told from the infection."""


def death_rates(problem: Problem, name: str) -> list[float]:
    """The rates that may be a stage's: none, and all that the class loses for each head."""
    try:
        (terms,) = multiplied_out([problem.equations[problem.variables.index(name)]])
    except TooManyTermsError:
        return [0.0]
    own = (term for term in terms if term.sign < 0 and term.written == {variable(name): 1})
    losses = [derivative(term.size, variable(name)) for term in own]
    return [0.0, sum(constant(problem, loss) for loss in losses if not depends_on(loss))]


def uneven_stages(problem: Problem, rest: Rest) -> dict[str, Stage]:
    """Those of the model's flows whose death rate varies."""
    found = {}
    for stage in problem.model.stages:
        if depends_on(loss := rest.value(written_out(problem, stage.loss))):
            least = samples(problem, loss).mean(axis=0).min()
            found[stage.source] = Stage(float(least), stage.spreads, is_plain=False)
    return found


def is_idle(name: str, rates: Mapping[str, Expr]) -> bool:
    """Whether nothing enters this stage, or any other class, on account of those in it."""
    others = [rate for other, rate in rates.items() if other != name]
    return variable(name) not in walk([*others, *filter(is_memory, walk([rates[name]]))])


def stage_of(problem: Problem, name: str, deaths: list[float]) -> Stage | None:
    """The problem is linear in its infected classes."""
    equation = problem.equations[problem.variables.index(name)]
    uses = filter(is_operator, walk([equation], stop=is_operator))
    outer = [use for use in uses if any(map(is_memory, walk([use])))]
    if not outer or any("t" in depends_on(derivative(equation, use)) for use in outer):
        return None
    if any(depends_on(extent) for use in walk(outer) for extent in extents_of(use)):
        return None
    for death in dict.fromkeys(deaths):
        surplus = equation + number(death) * variable(name)
        if all(_cancels(problem, surplus, source, -death) for source in problem.infected):
            return Stage(death, any(map(is_derivative, walk([equation]))))
    return None


def _cancels(problem: Problem, expr: Expr, source: str, rate: float) -> bool:
    """Whether it gives nothing when one class changes as exp(rate*t)."""
    classes = set(map(variable, problem.infected))
    state = {leaf: ONE if leaf.name == source else ZERO for leaf in classes}

    def response(weight: float) -> float:
        def rule(part: Expr) -> Expr:
            if not is_memory(part) or classes.isdisjoint(walk([part])):
                return part
            numbers = extent_values(problem, part)
            with np.errstate(all="ignore"):
                factor = np.real(operator_of(part).at(numbers).factor(np.float64(rate)))
            return number(weight * np.nan_to_num(factor)) * part.operand

        return float(abs(samples(problem, rewrite([expr], rule)[0], state)).max())

    return response(1.0) <= _CANCELLED * response(2.0)
