"""Draining a stage's surplus, so that a run through the seasons does not end with that alone.

delay(g, tau) - exp(death*tau)*g is (d/dt + death) of -exp(death*tau)*w, where w is the integral of
g*exp(-death*age) over the ages up to tau. So the stage's true content is a sum of such windows. A
term that draws the variable to that content changes no true solution.
"""

from dataclasses import replace

from solver.invasion.linearised import Linearised, restated, with_numbers
from solver.model.expression import ONE, ZERO, Expr, T, node, number, parameter, variable, walk
from solver.model.operators import is_memory
from solver.model.operators.delays import FixedDelay, Window
from solver.simulate.problem.formulas import constant, depends_on

FADING = "#fading:"
"""Starts the name of the death rate in a window of g*exp(death*t)."""
_DRAIN = 20.0
"""E-folds in the stage's length. Infection declines faster only if R0 is below exp(-this)."""
_MOST_FOLDS = 300.0
"""Of death in a period, beyond which exp(death*t) could overflow."""


def drained(linear: Linearised) -> Linearised:
    """Its `stages` are those that are left with their surplus."""
    problem, left = linear.problem, dict(linear.stages)
    equations, numbers = dict(zip(problem.variables, problem.equations, strict=True)), {}
    for name, stage in linear.stages.items():
        if stage.moves or not stage.is_plain or stage.death * problem.t_end > _MOST_FOLDS:
            continue
        death = parameter(FADING + name) if stage.death else ZERO
        if (content := _content(linear, equations[name], death)) is not None:
            lags = [constant(problem, use.args[1]) for use in filter(is_memory, walk([content]))]
            drain = number(linear.rate + _DRAIN / (max(lags, default=0.0) or problem.t_end))
            equations[name] += drain * (content - variable(name))
            numbers[FADING + name] = left.pop(name).death
    return replace(linear, problem=with_numbers(restated(problem, equations), numbers), stages=left)


def _content(linear: Linearised, equation: Expr, death: Expr) -> Expr | None:
    """None unless the delays are fixed, and what multiplies them holds still."""
    growing, fading = (
        node("exp", sign * death * T) if death is not ZERO else ONE for sign in (ONE, -ONE)
    )
    found: dict[Expr, Expr] = {}
    for part in walk([equation]):
        inner = [found[arg] for arg in part.args]
        others = [arg for arg in part.args if not linear.holds_infection(arg)]
        is_delay = is_memory(part) and linear.holds_infection(part)
        if not is_delay and all(one is ZERO for one in inner):
            found[part] = ZERO
        elif is_delay and part.kind == FixedDelay.name:
            window = fading * Window.use([growing * part.operand, part.args[1]])
            found[part] = node("exp", death * part.args[1]) * (inner[0] - window)
        elif is_delay or any(depends_on(arg) & {"t", "state"} for arg in others):
            return None
        else:
            args = (arg if arg in others else found[arg] for arg in part.args)
            found[part] = node(part.kind, *args, name=part.name)
    return found[equation]
