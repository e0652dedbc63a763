"""An invasion as it is asked for, checked and linearised. Nothing here compiles or runs."""

import math
from dataclasses import dataclass, replace

from solver.errors import InputError
from solver.invasion.ground import flattened, is_flat
from solver.invasion.hosts import lasting_equations
from solver.invasion.linearised import Linearised, linearise
from solver.invasion.seasons import require_period, with_repeating_series
from solver.limits import SolverLimits
from solver.linear.characteristic.matrix import WaveDirection
from solver.model.expression import parameter, walk
from solver.model.scope import Scope
from solver.simulate.problem.build import build_problem
from solver.simulate.problem.checks import check_problem
from solver.simulate.problem.formulas import constant, depends_on
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.specification import Specification, Wall


@dataclass(frozen=True)
class Question:
    problem: Problem
    """As a simulation would have it. Without a domain, it is on a loop of unit length."""
    has_domain: bool
    period: float | None
    direction: WaveDirection
    linear: Linearised
    is_flat: bool
    """Whether uniform infection stays uniform, so that its growth needs no grid."""
    repeated: list[str]
    """The time series that end within one period, and were taken to repeat."""

    @property
    def growing(self) -> Linearised:
        """The problem whose leading mode is sought."""
        return flattened(self.linear) if self.is_flat else self.linear


def pose(
    given: Specification, period: str | None, angle: float | None, limits: SolverLimits
) -> Question:
    """The specification's `t_end` is not read, and its extent may be empty. Raises InputError."""
    for name, example in (("infected", '["I"]'), ("disease_free", '{"S": "N"}')):
        if getattr(given.model, name) in (None, ()):
            message = f'An invasion needs "{name}" in the model. It is written like {example}.'
            raise InputError(message, f"model.{name}")
    if angle is not None and len(given.extent) < 2:
        raise InputError("An angle needs a domain with x and y.", "angle")
    has_domain = bool(given.extent)
    if not has_domain:
        given = replace(given, extent=[(0.0, 1.0)], boundary=Wall("periodic"))
    problem = build_problem(replace(given, t_end=1e-9, frames=2), limits)
    if not has_domain:
        _require_uniform(problem)
    series = {name: one for name, one in problem.series.items() if name in problem.landscapes}
    problem = replace(problem, equations=lasting_equations(problem), events=(), series=series)
    length = None if period is None else _period(problem, period)
    check_problem(problem := replace(problem, t_end=length or 1.0))
    require_period(problem, length)
    problem, repeated = with_repeating_series(problem)
    linear = linearise(problem)
    direction = WaveDirection(problem.dimensions + problem.is_radial, math.radians(angle or 0.0))
    return Question(problem, has_domain, length, direction, linear, is_flat(linear), repeated)


def _require_uniform(problem: Problem) -> None:
    named = {f"parameters.{name}": expr for name, expr in problem.landscapes.items()}
    named |= {
        f"model.equations.{n}": e for n, e in zip(problem.variables, problem.equations, strict=True)
    }
    for field, expr in named.items():
        if depends_on(expr) & {"x", "y"}:
            raise InputError(f"{field} varies with place, so a domain is needed.", "domain")


def _period(problem: Problem, text: str) -> float:
    names = {name: parameter(name) for name in problem.stated}
    expr = Scope(names, problem.limits).read(text, "period")
    if depends_on(expr) or any(part.name in problem.landscapes for part in walk([expr])):
        raise InputError("period may hold only numbers and uniform parameters.", "period")
    if not 1e-30 < (length := constant(problem, expr)) < 1e30:
        raise InputError(f"period must be a positive number, not {length:g}.", "period")
    return length
