"""From a specification to a checked problem."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from solver.errors import InputError, LimitError, suggest
from solver.limits import SolverLimits
from solver.model.build import require_variable
from solver.model.expression import ZERO, Expr, variable
from solver.model.model import Model
from solver.model.names import canonical_keys, canonical_name
from solver.model.parameters import bind_parameters, check_range
from solver.simulate.problem.boundary import read_boundary
from solver.simulate.problem.checks import check_data, check_problem
from solver.simulate.problem.edges import diffusing
from solver.simulate.problem.events import read_events, with_ranges_of_settings
from solver.simulate.problem.formulas import constant
from solver.simulate.problem.inputs import Inputs
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.releases import read_releases
from solver.simulate.problem.specification import Specification
from solver.simulate.problem.stages import check_stages, cohorts, equations_of, retimed

T = TypeVar("T")


def build_problem(given: Specification, limits: SolverLimits | None = None) -> Problem:
    """Raises InputError for whatever is wrong with it, with the field as a request names it."""
    limits = limits or SolverLimits()
    if given.frames > limits.frames:
        raise LimitError(
            "frames", limits.frames, f"{given.frames:,} frames are asked for", "frames"
        )
    _check_extent(given)
    _check_times(given)
    inputs = Inputs(given, _points(given, limits), limits)
    model = inputs.model
    boundary = read_boundary(given.boundary, inputs, given.is_radial)
    inputs.lay_landscapes([sides.type == "periodic" for sides in boundary[0][::2]])
    initial, history = _states(given, inputs)
    equations = equations_of(inputs)
    events, t_end = read_events(given, inputs), given.t_end - given.t_start
    problem = Problem(
        model=model,
        equations=equations,
        numbers=inputs.numbers,
        derived=inputs.derived,
        landscapes={leaf.name: expr for leaf, expr in inputs.landscapes.items()},
        stated=inputs.stated,
        extent=inputs.extent,
        boundary=tuple(
            tuple(replace(side, value=inputs.written_out([side.value])[0]) for side in sides)
            for sides in boundary
        ),
        initial=initial,
        history=history,
        t_end=t_end,
        frames=given.frames,
        tolerance=given.tolerance,
        points=inputs.points,
        mask=inputs.mask(given.mask),
        barriers=tuple(inputs.barrier(n, *texts) for n, texts in enumerate(given.barriers)),
        data=inputs.data,
        outputs=_outputs(given, inputs),
        tracked=_tracked(given, model),
        level=given.front_level,
        probes=_probes(given),
        limits=limits,
        t_start=given.t_start,
        is_mixed=inputs.is_mixed,
        is_radial=given.is_radial,
        series=inputs.series,
        events=(*events, *cohorts(inputs, events, t_end)),
        releases=tuple(read_releases(given, inputs, diffusing(model.variables, equations))),
    )
    problem = with_ranges_of_settings(problem) if problem.events else problem
    check_stages(problem)
    check_problem(problem)
    return problem


def with_parameters(problem: Problem, values: Mapping[str, float]) -> Problem:
    """The problem with these values, checked. Parameters that are formulas in them follow."""
    for name in values:
        if name in problem.landscapes and name not in problem.numbers:
            message = f"{name} varies with place or time; change a parameter in its formula."
            raise InputError(message, f"parameters.{name}")
        if name not in problem.numbers:
            message = f"The model has no parameter '{name}'.{suggest(name, problem.numbers)}"
            raise InputError(message, f"parameters.{name}")
    numbers = {**problem.numbers, **{name: float(value) for name, value in values.items()}}
    derived = {name: expr for name, expr in problem.derived.items() if name not in values}
    changed = problem.with_numbers(numbers)
    if len(derived) < len(problem.derived):
        changed = replace(changed, derived=derived)
    for name, expr in derived.items():
        numbers[name] = constant(changed, expr)
    for name in (*values, *derived):
        check_range(name, numbers[name], problem.model.source.parameter_info.get(name))
    if not problem.landscapes:
        bind_parameters(problem.model, numbers)
    if any(
        constant(changed, s.duration) != constant(problem, s.duration) for s in problem.model.stages
    ):
        changed = replace(changed, events=retimed(changed))
    check_data(changed)
    return changed


def _check_extent(given: Specification) -> None:
    for name, (lower, upper) in zip("xy", given.extent, strict=False):
        # Below a billionth of its coordinates, an axis has too few digits to place cells on.
        if not 1e-9 * max(abs(lower), abs(upper), 1e-30) < upper - lower < 1e30:
            raise InputError(
                f"domain.{name} must run from a lower end to a clearly higher one, not from "
                f"{lower:g} to {upper:g}.",
                f"domain.{name}",
            )
    if given.is_radial and len(given.extent) > 1:
        raise InputError("On a radial domain x is the radius, and there is no y.", "domain.y")
    if given.is_radial and given.extent[0][0] < 0:
        raise InputError(
            "On a radial domain x is the radius, so it starts at 0 or above.", "domain.x"
        )


def _check_times(given: Specification) -> None:
    # Below a billionth of its times, a run has too few digits to place steps on.
    if given.t_end - given.t_start <= 1e-9 * abs(given.t_start):
        raise InputError(
            f"The times are out of order: t_end, {given.t_end:.12g}, must come clearly after "
            f"t_start, {given.t_start:.12g}.",
            "t_end",
        )


def _points(given: Specification, limits: SolverLimits) -> tuple[int, ...] | None:
    if given.points is None:
        return None
    axes = len(given.extent)
    points = (given.points,) * axes if isinstance(given.points, int) else tuple(given.points)
    if len(points) != axes:
        message = f"domain.points has {len(points)} entries, and the domain has {axes} axes."
        raise InputError(message, "domain.points")
    if (cells := math.prod(points)) > limits.cells:
        raise LimitError("cells", limits.cells, f"The grid has {cells:,} cells", "domain.points")
    return points


def _states(
    given: Specification, inputs: Inputs
) -> tuple[tuple[Expr, ...], tuple[Expr | None, ...]]:
    model = inputs.model
    states = _by_variable(given.initial, model, "initial")
    past = _by_variable(given.history, model, "history")
    profiles = inputs.profiles(given.wave) if given.wave else {}
    released = [canonical_name(one.variable) for one in given.introduce]
    initial: list[Expr] = []
    history: list[Expr | None] = []
    for index, name in enumerate(model.variables):
        if name in states:
            initial.append(inputs.initial_state(name, states[name], profiles))
        elif variable(name) in profiles:
            initial.append(profiles[variable(name)])
        elif model.disease_free is not None:
            initial.append(inputs.initially(model.disease_free[index], "model.disease_free"))
        elif name in released:
            initial.append(ZERO)
        else:
            raise InputError(f"initial has no value for {name}.", "initial")
        if name in past:
            history.append(inputs.formula(past[name], f"history.{name}", profiles))
        else:
            history.append(initial[-1] if given.wave else None)
    return tuple(initial), tuple(history)


def _by_variable(entries: Mapping[str, T], model: Model, field: str) -> dict[str, T]:
    found = canonical_keys(entries, field)
    for name in found:
        if name in model.definitions:
            message = f"{name} is a definition, which follows from the variables; leave it out."
            raise InputError(message, f"{field}.{name}")
        require_variable(name, model.variables, field)
    return found


def _outputs(given: Specification, inputs: Inputs) -> dict[str, Expr]:
    model, found = inputs.model, {}
    for name in map(canonical_name, given.outputs):
        if name in model.definitions:
            (found[name],) = inputs.written_out([model.definitions[name]], "outputs")
        elif name not in model.variables:
            message = f"{name[:64]!r} in outputs is not a definition of the model."
            raise InputError(message + suggest(name, model.definitions), "outputs")
    return found


def _tracked(given: Specification, model: Model) -> int:
    name = model.infected[-1] if model.infected else model.variables[0]
    if given.front_variable is not None:
        name = canonical_name(given.front_variable)
        require_variable(name, model.variables, "front.variable")
    return model.variables.index(name)


def _probes(given: Specification) -> tuple[tuple[float, float], ...]:
    if given.probes and not given.extent:
        message = "A well-mixed run has no places to probe: its totals are the values."
        raise InputError(message, "probes")
    for index, (x, y) in enumerate(given.probes):
        if (y is None) != (len(given.extent) == 1):
            cause = "needs a y" if y is None else "has a y, and the domain has none"
            raise InputError(f"Probe {index} {cause}.", f"probes.{index}.y")
        for name, at, (lower, upper) in zip("xy", (x, y or 0), given.extent, strict=False):
            if not lower <= at <= upper:
                message = f"Probe {index} at {name} = {at:g} is outside {lower:g} to {upper:g}."
                raise InputError(message, f"probes.{index}.{name}")
    return tuple((x, y or 0.0) for x, y in given.probes)
