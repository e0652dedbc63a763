"""Which of the hosts' disease-free values solve their equations as they are given.

The others are only a start, from which the true state is found on each grid.
"""

from solver.errors import InputError
from solver.invasion.sampling import samples
from solver.invasion.tangent import Rest
from solver.model.expression import (
    ZERO,
    Expr,
    number,
    parameter,
    rewrite,
    substitute,
    variable,
    walk,
)
from solver.model.flows import all_flows, inflow
from solver.model.operators import is_derivative, is_integral, operator_of
from solver.model.operators.delays import Window
from solver.simulate.problem.formulas import constant, depends_on
from solver.simulate.problem.problem import Problem, holds_state

_NUDGE, _BALANCED = 1e-6, 1e-4
"""A state is steady if its rate is below this share of the rate that so small a change brings."""


def written_out(problem: Problem, expr: Expr) -> Expr:
    """An expression of the model, as the problem would hold it."""
    leaves = {parameter(name): value for name, value in problem.landscapes.items()}
    measure = number(problem.measure)
    return rewrite([expr], lambda e: measure * e if is_integral(e) else leaves.get(e, e))[0]


def lasting_equations(problem: Problem) -> tuple[Expr, ...]:
    """The model's, in which stages of fixed length have always been filling, unlike a run's.

    A stage of hosts that loses nobody would be steady at any size. So it is drawn to the size that
    its inflow gives it, and what it sheds goes on to the next class.
    """
    model = problem.model
    rates = {
        n: written_out(problem, e) for n, e in zip(model.variables, model.equations, strict=True)
    }
    rest = Rest(problem, dict.fromkeys(model.infected, ZERO))
    flows = all_flows(model.flows, model.stages)
    for stage in model.stages:
        entering, loss = (
            rest.value(written_out(problem, expr))
            for expr in (inflow(stage.source, flows), stage.loss)
        )
        if entering is ZERO or loss is not ZERO or not constant(problem, stage.duration):
            continue
        if stage.spreads and any(depends_on(one) - {"t"} for one in problem.landscapes.values()):
            raise InputError(
                f"The stage {stage.source} diffuses on a landscape, and its size without infection "
                "cannot be found. Let it stay in place, or give its flow a rate.",
                stage.field,
            )
        surplus = (variable(stage.source) - Window.use([entering, stage.duration])) / stage.duration
        rates[stage.source] -= surplus
        if stage.target is not None:
            rates[stage.target] += surplus
    return tuple(rates.values())


def known_state(problem: Problem) -> dict[str, Expr]:
    """A formula for each variable that keeps its given value while there is no infection."""
    given = _given_state(problem)
    known = {name: value for name, value in given.items() if "t" not in depends_on(value)}
    while True:
        rest = Rest(problem, known)
        hosts = (name for name in known if name not in problem.infected)
        if not (moving := [name for name in hosts if not _stays(problem, rest, known, name)]):
            _require_no_imports(problem, rest)
            return known
        known = {name: value for name, value in known.items() if name not in moving}


def _given_state(problem: Problem) -> dict[str, Expr]:
    assert problem.model.disease_free is not None
    rest = Rest(problem, {})
    values = (rest.value(written_out(problem, value)) for value in problem.model.disease_free)
    given = dict(zip(problem.variables, values, strict=True))
    for name in problem.infected:
        if given[name] is not ZERO:
            message = f"{name} is infected, so its disease-free value must be 0."
            raise InputError(message, f"model.disease_free.{name}")
    return given


def _stays(problem: Problem, rest: Rest, known: dict[str, Expr], name: str) -> bool:
    """Only what is plain from the formulas counts: settling a state that is steady does no harm."""
    index = problem.variables.index(name)
    equation, rate = problem.equations[index], rest.value(problem.equations[index])
    if "state" in depends_on(rate) or not _suits_its_walls(problem, rest, known[name], index):
        return False
    if rate is ZERO:
        return True
    nudged = substitute([equation], {variable(name): known[name] * number(1 + _NUDGE)})[0]
    miss, response = (abs(samples(problem, expr)).max() for expr in (rate, rest.value(nudged)))
    return bool(miss <= _BALANCED * response)


def _suits_its_walls(problem: Problem, rest: Rest, value: Expr, index: int) -> bool:
    """A constant is disturbed by a value on a wall, and by drift against anything closed."""
    orders = {operator_of(p).order for p in walk([problem.equations[index]]) if is_derivative(p)}
    walls = problem.boundary[index]
    if not orders or (value is ZERO and all(rest.value(wall.value) is ZERO for wall in walls)):
        return True
    closed = problem.mask or problem.barriers or any(wall.type == "no-flux" for wall in walls)
    return not (any(wall.has_value for wall in walls) or (1 in orders and closed))


def _require_no_imports(problem: Problem, rest: Rest) -> None:
    for name in problem.infected:
        index = problem.variables.index(name)
        sources = [(f"model.equations.{name}", problem.equations[index])]
        sources += [("domain.boundary", wall.value) for wall in problem.boundary[index]]
        for field, expr in sources:
            if _may_be_present(problem, rest.value(expr)):
                raise InputError(
                    f"{field} brings in {name} where there is no infection, so there is no "
                    "disease-free state to invade. Remove it, or use POST /v1/simulations.",
                    field,
                )


def _may_be_present(problem: Problem, expr: Expr) -> bool:
    return holds_state(expr) or bool(samples(problem, expr).any())
