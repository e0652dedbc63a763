"""From a simulation request to the solver's problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from schemas.simulation import SimulationRequest
from schemas.simulation_inputs import Domain
from solver.errors import InputError, LimitError, suggest
from solver.limits import SolverLimits
from solver.model.build import require_variable
from solver.model.expression import Expr, variable
from solver.model.model import Model
from solver.model.names import canonical_keys, canonical_name
from solver.simulate.problem import Problem
from workers.operations.models import model_source
from workers.operations.simulation.boundary import read_boundary
from workers.operations.simulation.checks import check_problem
from workers.operations.simulation.inputs import Inputs, Region
from workers.operations.simulation.start import OpenResult, Wave, read_wave


@dataclass(frozen=True)
class Posed:
    problem: Problem
    model: Model
    parameters: dict[str, float | str]
    """As the result repeats them."""
    warnings: list[str]


def pose(
    request: SimulationRequest, limits: SolverLimits, results: OpenResult | None = None
) -> Posed:
    """Raises InputError for whatever is wrong with the request."""
    wave = read_wave(request.start, results) if request.start else None
    request, warnings = _completed(request, wave)
    assert request.domain is not None
    assert request.t_end is not None
    domain = request.domain
    if request.frames > limits.frames:
        raise LimitError(
            "frames", limits.frames, f"{request.frames:,} frames are asked for", "frames"
        )
    inputs = Inputs(request, _region(domain, limits), limits)
    model = inputs.model
    boundary = read_boundary(domain.boundary, inputs)
    inputs.lay_landscapes([sides.type == "periodic" for sides in boundary[0][::2]])
    initial, history = _states(request, inputs, wave)
    problem = Problem(
        variables=model.variables,
        equations=inputs.written_out(model.equations),
        numbers=inputs.numbers,
        extent=inputs.region.extent,
        boundary=tuple(
            tuple(replace(side, value=inputs.written_out([side.value])[0]) for side in sides)
            for sides in boundary
        ),
        initial=initial,
        history=history,
        t_end=request.t_end,
        frames=request.frames,
        tolerance=request.tolerance,
        points=inputs.region.points,
        mask=inputs.mask(domain.mask),
        data=inputs.data,
        outputs=_outputs(request, inputs),
        infected=model.infected,
        tracked=_tracked(request, model),
        level=request.front.level,
        probes=_probes(request, inputs.region),
        limits=limits,
    )
    check_problem(problem, inputs)
    return Posed(problem, model, inputs.echo, warnings + (wave.warnings(problem) if wave else []))


def _completed(
    request: SimulationRequest, wave: Wave | None
) -> tuple[SimulationRequest, list[str]]:
    """With what it leaves out taken from its wave, or from its model's example."""
    source = model_source(request.model)
    example = dict(source.example)
    if request.initial is not None or wave is not None:
        example = {name: example[name] for name in ("domain", "t_end") if name in example}
    if wave is not None:
        example |= wave.defaults()
    given = canonical_keys(request.parameters, "parameters")
    changed = {n: v for n, v in example.pop("parameters", {}).items() if n not in given}
    missing = {name: value for name, value in example.items() if _leaves_out(request, name)}
    for name in ("initial", "history"):  # An extended model may have lost some variables.
        if name in missing:
            missing[name] = {n: v for n, v in missing[name].items() if n in source.equations}
    filled = SimulationRequest.model_validate({"model": "", **missing})
    update = {name: getattr(filled, name) for name in missing}
    request = request.model_copy(update={**update, "parameters": {**changed, **given}})
    for name, needed in (("domain", True), ("t_end", True), ("initial", wave is None)):
        if needed and getattr(request, name) is None:
            raise InputError(
                f"{name} is needed: only a catalogue model has an example to take it from.", name
            )
    notes = [
        f"This example runs with {n} = {v:g} in place of the default." for n, v in changed.items()
    ]
    return request, notes


def _leaves_out(request: SimulationRequest, name: str) -> bool:
    return name not in request.model_fields_set or getattr(request, name) is None


def _region(domain: Domain, limits: SolverLimits) -> Region:
    extent = []
    for name, ends in (("x", domain.x), ("y", domain.y)):
        if ends is not None:
            lower, upper = ends
            if not 1e-9 * max(abs(lower), abs(upper), 1e-30) < upper - lower < 1e30:
                message = f"domain.{name} must run from a lower end to a clearly higher one."
                raise InputError(
                    f"{message[:-1]}, not from {lower:g} to {upper:g}.", f"domain.{name}"
                )
            extent.append((lower, upper))
    points = [domain.points] * len(extent) if isinstance(domain.points, int) else domain.points
    if points is not None and len(points) != len(extent):
        message = f"domain.points has {len(points)} entries, and the domain has {len(extent)} axes."
        raise InputError(message, "domain.points")
    if points is not None and (cells := points[0] * (points[-1] if domain.y else 1)) > limits.cells:
        raise LimitError("cells", limits.cells, f"The grid has {cells:,} cells", "domain.points")
    return Region(tuple(extent), None if points is None else tuple(points))


def _states(
    request: SimulationRequest, inputs: Inputs, wave: Wave | None
) -> tuple[tuple[Expr, ...], tuple[Expr | None, ...]]:
    model = inputs.model
    given = _by_variable(request.initial or {}, model, "initial")
    past = _by_variable(request.history or {}, model, "history")
    profiles = wave.profiles(inputs) if wave else {}
    initial: list[Expr] = []
    history: list[Expr | None] = []
    for index, name in enumerate(model.variables):
        if name in given:
            initial.append(inputs.initial_state(name, given[name], profiles))
        elif variable(name) in profiles:
            initial.append(profiles[variable(name)])
        elif model.disease_free is not None:
            initial.append(inputs.initially(model.disease_free[index]))
        else:
            raise InputError(f"initial has no value for {name}.", "initial")
        if name in past:
            history.append(inputs.formula(past[name], f"history.{name}", profiles))
        else:
            history.append(initial[-1] if wave else None)
    return tuple(initial), tuple(history)


def _by_variable(entries: Mapping[str, object], model: Model, field: str) -> dict[str, object]:
    found = canonical_keys(entries, field)
    for name in found:
        if name in model.definitions:
            message = f"{name} is a definition, which follows from the variables; leave it out."
            raise InputError(message, f"{field}.{name}")
        require_variable(name, model.variables, field)
    return found


def _outputs(request: SimulationRequest, inputs: Inputs) -> dict[str, Expr]:
    model, found = inputs.model, {}
    for name in map(canonical_name, request.outputs):
        if name in model.definitions:
            (found[name],) = inputs.written_out([model.definitions[name]])
        elif name not in model.variables:
            message = f"{name[:64]!r} in outputs is not a definition of the model."
            raise InputError(message + suggest(name, model.definitions), "outputs")
    return found


def _tracked(request: SimulationRequest, model: Model) -> int:
    name = model.infected[-1] if model.infected else model.variables[0]
    if request.front.variable is not None:
        name = canonical_name(request.front.variable)
        require_variable(name, model.variables, "front.variable")
    return model.variables.index(name)


def _probes(request: SimulationRequest, region: Region) -> tuple[tuple[float, float], ...]:
    for index, probe in enumerate(request.probes):
        if (probe.y is None) != (len(region.extent) == 1):
            cause = "needs a y" if probe.y is None else "has a y, and the domain has none"
            raise InputError(f"Probe {index} {cause}.", f"probes.{index}.y")
        for name, at, (lower, upper) in zip(
            "xy", (probe.x, probe.y or 0), region.extent, strict=False
        ):
            if not lower <= at <= upper:
                message = f"Probe {index} at {name} = {at:g} is outside {lower:g} to {upper:g}."
                raise InputError(message, f"probes.{index}.{name}")
    return tuple((probe.x, probe.y or 0.0) for probe in request.probes)
