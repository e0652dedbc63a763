"""The equations of rare infection, as a problem that the simulator can put on a grid."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from solver.arrays import Flags
from solver.errors import InputError
from solver.invasion.hosts import known_state
from solver.invasion.new_infections import new_infections
from solver.invasion.sampling import samples
from solver.invasion.stages import Stage, death_rates, is_idle, stage_of, uneven_stages
from solver.invasion.tangent import Rest
from solver.linear.reproduction.next_generation import NoReproductionNumberError
from solver.model.expression import ONE, ZERO, Expr, parameter, variable, walk
from solver.model.operators import is_memory
from solver.model.operators.operator import Operator
from solver.simulate.problem.formulas import constant, depends_on
from solver.simulate.problem.problem import Condition, Problem
from solver.simulate.survey.survey import Survey
from solver.simulate.survey.symbol import linear_terms

SHARE, TILT = parameter("#share"), parameter("#tilt")
"""What multiplies new infections; and z, where the classes are exp(-z*distance) times the
variables. They must multiply what holds the state, or each new value would look like new ground."""
_PLAIN_TRANSPORT = ((1, 0), (0, 1), (2, 0), (0, 2))
_ROUND_OFF = 1e-12
_ANOTHER_SHARE = 0.37
"""Any will do to show whether a stage stays one when the new infections are scaled."""


@dataclass(frozen=True, eq=False)
class Linearised:
    problem: Problem
    """Linear in its `infected`. Its other variables are hosts whose state is yet to be found."""
    period: float | None
    """None if nothing changes with time."""
    stages: Mapping[str, Stage]
    is_cooperative: bool
    """Whether no infected class lessens another, or its own future. The leading rate is then real,
    and its eigenfunction is nowhere negative."""
    no_r0: str | None = None
    """Why there is no R0."""
    direction: tuple[float, ...] = ()
    """The unit vector along which it is tilted, if it is."""
    factors: Mapping[Expr, Operator] = field(default_factory=dict)
    """On uniform ground, the parameters that stand for operators in space."""

    @property
    def classes(self) -> tuple[str, ...]:
        return self.problem.infected

    @property
    def hosts(self) -> tuple[str, ...]:
        return self.problem.variables[len(self.classes) :]

    @cached_property
    def rate(self) -> float:
        """A typical rate of the infection's processes, which scales the searches."""
        problem = self.problem
        surveys = [Survey(with_numbers(problem, {SHARE.name: share})) for share in (1.0, 2.0)]
        uses = filter(is_memory, walk(problem.equations))
        lag = max((constant(problem, use.args[1]) for use in uses), default=0.0)
        # Delays cancel on a constant where they end a stage, so their own rate counts too.
        found = max(
            *(survey.fastest_rate for survey in surveys), 1 / lag if lag and self.stages else 0.0
        )
        return found or surveys[0].transport_radius(problem.lengths) or 1.0

    @cached_property
    def sources(self) -> Flags:
        """Indexed [class, class that enters its equation]."""
        problem = self.problem
        pairs = zip(problem.equations, problem.boundary, strict=True)
        return _sources(self.classes, [sum((w.value for w in walls), own) for own, walls in pairs])

    def groups(self) -> list[tuple[str, ...]]:
        """The sets of classes that each lead to all the others."""
        return _groups(self.classes, self.sources)

    def holds_infection(self, expr: Expr) -> bool:
        return any(part.kind == "variable" and part.name in self.classes for part in walk([expr]))


def with_numbers(problem: Problem, numbers: Mapping[str, float]) -> Problem:
    return problem.with_numbers({**problem.numbers, **numbers})


def linearise(problem: Problem) -> Linearised:
    """The problem's `t_end` is the period of whatever changes. Raises InputError."""
    known = known_state(problem)
    rest, equations = (
        Rest(problem, known),
        dict(zip(problem.variables, problem.equations, strict=True)),
    )
    classes = _classes(problem, rest, [name for name in known if known[name] is ZERO])
    rates = {name: rest.response(equations[name], classes) for name in classes}
    try:
        terms, no_r0 = new_infections(problem, equations.keys() - known.keys()), None
    except NoReproductionNumberError as absence:
        terms, no_r0 = {}, str(absence)
    for name in rates.keys() & terms.keys():
        rates[name] += (SHARE - ONE) * rest.response(terms[name], classes)
    linear = _linear_problem(problem, rest, rates)
    _require_finite(linear)
    deaths = {name: death_rates(problem, name) for name in classes}
    stages = {name: one for name in classes if (one := stage_of(linear, name, deaths[name]))}
    scaled = with_numbers(linear, {SHARE.name: _ANOTHER_SHARE})
    if any(stage_of(scaled, name, deaths[name]) != stages[name] for name in stages):
        no_r0 = "The new infections must include those who leave a stage of fixed length, too."
    stages |= {name: one for name, one in uneven_stages(problem, rest).items() if name in classes}
    # These have surpluses of many shapes. A stage that infects nobody can be left out instead.
    idle = [n for n, one in stages.items() if (one.moves or not one.is_plain) and is_idle(n, rates)]
    idle += [name for name in classes if name not in stages and _only_counts(linear, name, rates)]
    if 0 < len(idle) < len(classes):
        linear = _linear_problem(problem, rest, {n: e for n, e in rates.items() if n not in idle})
        stages = {name: stage for name, stage in stages.items() if name not in idle}
    period = problem.t_end if "t" in varies_with(linear) else None
    return Linearised(linear, period, stages, _is_cooperative(linear, stages), no_r0)


def _only_counts(linear: Problem, name: str, rates: Mapping[str, Expr]) -> bool:
    """Whether nobody leaves the class, and it infects nobody. Its rate of zero would hide both a
    decline and the threshold."""
    terms = linear_terms(linear.equations, linear.dimensions)[linear.variables.index(name)]
    changes = any(term.variable == name and not any(term.orders) for term in terms)
    return not changes and is_idle(name, rates)


def _sources(names: Sequence[str], equations: Sequence[Expr]) -> Flags:
    parts = [set(walk([equation])) for equation in equations[: len(names)]]
    return np.array([[variable(name) in own for name in names] for own in parts])


def _groups(names: Sequence[str], sources: Flags) -> list[tuple[str, ...]]:
    count, labels = connected_components(sources, connection="strong")
    return [
        tuple(names[n] for n in np.flatnonzero(labels == label).tolist()) for label in range(count)
    ]


def _classes(problem: Problem, rest: Rest, empty: Sequence[str]) -> list[str]:
    """The infected, and the empty classes through which infection comes back, as in a relapse."""
    rates = [rest.response(problem.equations[problem.variables.index(n)], empty) for n in empty]
    groups = _groups(empty, _sources(empty, rates))
    carriers = {name for group in groups if set(group) & set(problem.infected) for name in group}
    return [name for name in empty if name in carriers]


def _linear_problem(problem: Problem, rest: Rest, rates: Mapping[str, Expr]) -> Problem:
    """With the hosts that these rates depend on, and that have no formula."""
    equations, walls = dict(rates), dict[str, tuple[Condition, ...]]()
    while pending := [name for name in equations if name not in walls]:
        for name in pending:
            walls[name] = tuple(
                replace(
                    wall,
                    value=rest.response(wall.value, rates)
                    if name in rates
                    else rest.value(wall.value),
                )
                for wall in problem.boundary[problem.variables.index(name)]
            )
            for part in walk([equations[name], *(wall.value for wall in walls[name])]):
                if part.kind == "variable" and part.name not in equations:
                    index = problem.variables.index(part.name)
                    equations[part.name] = rest.value(problem.equations[index])
    return restated(
        with_numbers(problem, {SHARE.name: 1.0, TILT.name: 0.0}), equations, rates, walls
    )


def restated(
    problem: Problem,
    equations: Mapping[str, Expr],
    classes: Collection[str] | None = None,
    walls: Mapping[str, tuple[Condition, ...]] | None = None,
) -> Problem:
    """With these equations, of which those of the `classes` come first. They start at 1."""
    names, classes = tuple(equations), problem.infected if classes is None else tuple(classes)
    indices = [problem.variables.index(name) for name in names]
    return replace(
        problem,
        model=replace(problem.model, variables=names, infected=classes),
        equations=tuple(equations.values()),
        boundary=tuple(
            walls[names[n]] if walls else problem.boundary[i] for n, i in enumerate(indices)
        ),
        initial=tuple(
            ONE if problem.variables[i] in classes else problem.initial[i] for i in indices
        ),
        history=(None,) * len(names),
        tracked=0,
        memo={},
    )


def varies_with(problem: Problem) -> frozenset[str]:
    """Which of x, y and t enter anywhere."""
    roots: Iterable[Expr] = [
        *problem.equations,
        *problem.initial,
        *(wall.value for walls in problem.boundary for wall in walls),
        *(expr for barrier in problem.barriers for expr in (barrier.along, barrier.permeability)),
        problem.mask or ZERO,
    ]
    return frozenset().union(*map(depends_on, roots)) & {"t", *"xy"[: problem.dimensions]}


def _require_finite(linear: Problem) -> None:
    terms = linear_terms(linear.equations, linear.dimensions)
    for name, own in zip(linear.infected, terms, strict=False):
        for term, coefficient in own.items():
            if term.variable in linear.infected and not _is_finite(linear, coefficient):
                raise InputError(
                    f"The equation for {name} has no derivative with respect to {term.variable} "
                    "where there is no infection, so rare infection has no growth rate. Use POST "
                    "/v1/simulations.",
                    f"model.equations.{name}",
                )


def _is_finite(linear: Problem, coefficient: Expr) -> bool:
    """Hosts who have yet to settle may start at zero."""
    hosts = {variable(name): ONE for name in linear.variables if name not in linear.infected}
    return any(math.isfinite(abs(samples(linear, coefficient, at)).max()) for at in ({}, hosts))


def _is_cooperative(linear: Problem, stages: Collection[str]) -> bool:
    terms = linear_terms(linear.equations, linear.dimensions)
    for name, own in zip(linear.infected, terms, strict=False):
        for term, coefficient in own.items():
            is_own = term.variable == name and term.reads == "now"
            if term.variable not in linear.infected or (is_own and not any(term.orders)):
                continue
            if any(term.orders):
                if not (is_own and term.orders in _PLAIN_TRANSPORT):
                    return False
            elif name not in stages:
                values = samples(linear, coefficient)
                if values.min() < -_ROUND_OFF * abs(values).max():
                    return False
    return True
