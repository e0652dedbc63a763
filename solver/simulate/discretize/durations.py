"""What the values of delays mean for the form of the equations."""

import math
from typing import cast

from solver.errors import LimitError
from solver.model.expression import Expr
from solver.model.operators import distribution_of, is_memory
from solver.model.operators.delays import Distribution
from solver.model.operators.gamma import Erlang
from solver.simulate.discretize.memory import Durations, law_of
from solver.simulate.discretize.modes import Modes, fitted_modes
from solver.simulate.problem.formulas import constant, extent_values, parts_of
from solver.simulate.problem.lags import lag_range
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.reuse import reused
from solver.simulate.survey.survey import Survey

_NO_DURATION = 1e-13
"""Of the run's length. A shorter delay is lost in the round-off of the time itself."""
_BRIEF_WINDOW = 5e-5
"""Of the run's length. A running total needs steps no longer than its window."""


def modes_of(survey: Survey) -> dict[Expr, Modes]:
    """By law. They err no more than a step does, so comparing runs need not show that error."""
    if not (laws := _inexact(survey.problem)):
        return {}
    accuracy = 2.0 ** math.floor(math.log2(survey.step_tolerance / 2))  # So that runs share a fit.
    return {law: fitted_modes(distribution_of(law), laws[law], accuracy) for law in laws}


def durations_of(survey: Survey) -> Durations:
    problem, modes = survey.problem, modes_of(survey)
    absent, brief, stages, total = set(), set(), {}, 0
    for use in filter(is_memory, parts_of(problem.roots)):
        _, duration = lag_range(problem, use.args[1])
        if duration <= _NO_DURATION * problem.t_end:
            absent.add(use.args[1])
            continue
        if duration < _BRIEF_WINDOW * problem.t_end:
            brief.add(use.args[1])
        if law_of(use) in modes:
            total += len(modes[law_of(use)].weights)
        elif use.kind == Erlang.name:
            stages[use.args[2]] = int(constant(problem, use.args[2]))
            total += stages[use.args[2]]
    if total > problem.limits.operators:
        excess = (
            f"The distributed delays have {total:,} stages, each of which counts as an operator"
        )
        raise LimitError("operators", problem.limits.operators, excess, "model.equations")
    fitted = ((law, tuple(map(len, one.sections)), one.lag) for law, one in modes.items())
    return Durations(frozenset(absent), frozenset(brief), tuple(stages.items()), tuple(fitted))


@reused
def _inexact(problem: Problem) -> dict[Expr, list[float]]:
    """The numbers of each law that has no exact form."""
    found = {}
    for law in map(law_of, filter(is_memory, parts_of(problem.roots))):
        numbers = extent_values(problem, law)
        distribution = cast(Distribution, distribution_of(law).at(numbers))
        if numbers[0] > _NO_DURATION * problem.t_end and not distribution.is_exact:
            found[law] = numbers
    return found
