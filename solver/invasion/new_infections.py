"""The terms that are new infections, read as the uniform analyses read them.

Those need one number for each parameter, so they are shown a stand-in for the model in which each
landscape and season has its mean. Only the choice of terms is taken from it.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from solver.arrays import Reals
from solver.errors import InputError
from solver.invasion.hosts import written_out
from solver.invasion.sampling import samples
from solver.linear.reproduction.next_generation import NoReproductionNumberError, next_generation
from solver.model.expression import ZERO, Expr, X, node, parameter, substitute, variable, walk
from solver.model.model import Model
from solver.model.operators import is_derivative, is_operator
from solver.model.terms import TooManyTermsError, multiplied_out, total_of
from solver.simulate.problem.formulas import depends_on
from solver.simulate.problem.problem import Problem

_FACTORS = ("*", "/", "neg")
_FEW = 1e-3
"""Of the smallest class that is given: it stands for hosts who are given as none, but will come."""
_LOSS, _SLOW = parameter("#loss"), 1e-3
_UNREAD = (
    "The new infections could not be told from the other terms. Name them in "
    'model.new_infections, or write the model with "flows".'
)


def new_infections(problem: Problem, unsettled: Collection[str]) -> dict[str, Expr]:
    """By infected class. Raises NoReproductionNumberError."""
    model, varying = _stand_in(problem)
    # A patch that is too small to be sampled is there all the same.
    means = {name: _mean(problem, expr) or _FEW for name, expr in varying.items()}
    state = np.array([_mean(problem, initial) for initial in problem.initial])
    few = _FEW * abs(state[state != 0]).min(initial=1.0)
    state[(state == 0) & np.isin(problem.variables, [*unsettled])] = few
    terms = _terms(model, {**problem.numbers, **means}, state)
    leaves = {parameter(name): expr for name, expr in varying.items()}
    placed = (_in_place(model, name, term, leaves.keys()) for name, term in terms.items())
    written = (written_out(problem, term) for term in placed)
    return dict(zip(terms, substitute(written, leaves), strict=True))


def _terms(model: Model, numbers: dict[str, float], state: Reals) -> dict[str, Expr]:
    """Infection that ends only at a deadly edge has no R0 on uniform ground, but has one here. So
    if the model has none as it stands, it is given a loss."""
    equations = tuple(
        equation - _LOSS * variable(name) if name in model.infected else equation
        for name, equation in zip(model.variables, model.equations, strict=True)
    )
    losing = replace(model, equations=equations, parameters=(*model.parameters, _LOSS.name))
    for one in (model, losing):
        with suppress(InputError, NoReproductionNumberError):
            return next_generation(one, {**numbers, _LOSS.name: _SLOW}, state, None).terms
    raise NoReproductionNumberError(_UNREAD)


def _mean(problem: Problem, expr: Expr) -> float:
    values = samples(problem, expr)
    # A wave about zero must not pass for a term that is absent.
    return float(values.mean() if values.min() >= 0 else values.mean() + _FEW * abs(values).max())


def _stand_in(problem: Problem) -> tuple[Model, dict[str, Expr]]:
    """With a parameter for each factor that varies, and the formula of each such parameter."""
    model, varying = problem.model, dict(problem.landscapes)
    roots = [*model.equations, *(model.new_infections or ())]

    def is_factor(part: Expr) -> bool:
        return "state" not in depends_on(part) and part.kind not in _FACTORS

    factors = [part for part in walk(roots, stop=is_factor) if is_factor(part) and depends_on(part)]
    names = {part: parameter(f"#varying:{index}") for index, part in enumerate(factors)}
    varying |= {leaf.name: written_out(problem, part) for part, leaf in names.items()}
    done: dict[Expr, Expr] = {}
    for part in walk(roots, stop=names.__contains__):
        args = () if part in names else [done[arg] for arg in part.args]
        done[part] = node(part.kind, *args, name=part.name) if args else names.get(part, part)
    return replace(
        model,
        terms={},
        equations=tuple(done[root] for root in model.equations),
        new_infections=model.new_infections and tuple(done[root] for root in model.new_infections),
        parameters=tuple(dict.fromkeys([*model.parameters, *varying])),
    ), varying


def _in_place(model: Model, name: str, term: Expr, varying: Collection[Expr]) -> Expr:
    """Multiplying out takes parameters out of delays and kernels. Those that vary must go back."""
    index = model.variables.index(name)
    equation = model.equations[index]
    uses = (part for part in walk([equation]) if is_operator(part) and not is_derivative(part))
    if term is (model.new_infections or model.equations)[index] or set(varying).isdisjoint(
        walk(use.operand for use in uses)
    ):
        return term
    marks = {leaf: node(X.kind, name=leaf.name) for leaf in varying}
    with suppress(TooManyTermsError):
        (marked,) = multiplied_out(substitute([equation], marks))
        placed = substitute((total_of([one]) for one in marked), {b: a for a, b in marks.items()})
        wanted, *plain = multiplied_out([term, *placed])
        found = {one[0].key: expr for one, expr in zip(plain, placed, strict=True) if len(one) == 1}
        if all(one.key in found or not one.operators for one in wanted):
            return sum((found.get(one.key) or total_of([one]) for one in wanted), ZERO)
    raise NoReproductionNumberError(_UNREAD)
