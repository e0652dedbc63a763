"""From a simulation request to the solver's specification of it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from schemas import simulation_inputs as schema
from schemas.interventions import Event
from schemas.simulation import SimulationRequest
from schemas.units import Units
from solver.errors import InputError
from solver.limits import SolverLimits
from solver.model.names import canonical_keys
from solver.model.source import ModelSource
from solver.model.text import to_text
from solver.simulate.problem.build import build_problem
from solver.simulate.problem.problem import Condition, Problem, holds_state
from solver.simulate.problem.remarks import remarks_on
from solver.simulate.problem.specification import Intervention, Introduction, Specification, Wave
from workers.operations.contract import StoredResult
from workers.operations.models import model_source
from workers.operations.simulation.ground import field_of, ground_of

OpenResult = Callable[[str, str], AbstractContextManager[StoredResult]]
_LONGEST_ECHO = 10_000
"""Characters of a wall's value that a result repeats."""
_START = "start.job"


@dataclass(frozen=True)
class Posed:
    problem: Problem
    warnings: list[str]
    units: Units | None = None


def pose(
    request: SimulationRequest, limits: SolverLimits, results: OpenResult | None = None
) -> Posed:
    """Raises InputError for whatever is wrong with the request."""
    wave = _read_wave(request.start, results) if request.start else None
    request, warnings = _completed(request, wave)
    given = _specification(request, wave)
    problem = build_problem(given, limits)
    return Posed(problem, [*warnings, *remarks_on(given, problem)], request.units)


def wall_value(problem: Problem, wall: Condition) -> str:
    """As a result repeats it: with landscapes written out, unless that has no typed form."""
    if wall.text and (problem.t_start or problem.series or holds_state(wall.value)):
        return wall.text
    return to_text(wall.value, _LONGEST_ECHO)


def _specification(request: SimulationRequest, wave: Wave | None) -> Specification:
    assert request.t_end is not None
    return Specification(
        model=_source(request),
        **ground_of(request.domain),
        t_end=request.t_end,
        parameters={name: field_of(given) for name, given in request.parameters.items()},
        initial={name: field_of(given) for name, given in (request.initial or {}).items()},
        history=request.history or {},
        wave=wave,
        frames=request.frames,
        tolerance=request.tolerance,
        probes=[(probe.x, probe.y) for probe in request.probes],
        outputs=request.outputs,
        front_variable=request.front.variable,
        front_level=request.front.level,
        t_start=request.t_start,
        events=[_intervention(event) for event in request.events],
        introduce=[Introduction(**dict(one)) for one in request.introduce],
    )


def _source(request: SimulationRequest) -> ModelSource:
    started = [*(request.initial or ()), *(one.variable for one in request.introduce)]
    started += [name for event in request.events for name in event.set]
    return model_source(request.model, request.parameters, started)


def _intervention(event: Event) -> Intervention:
    times = [event.at] if isinstance(event.at, float) else event.at
    return Intervention(**{**dict(event), "at": times})


def _read_wave(start: schema.Start, results: OpenResult | None) -> Wave:
    if results is None:
        raise InputError("No stored results can be reached from here.", _START)
    with results(start.job, _START) as result:
        if result.kind not in ("front", "wavetrain"):
            message = f"That job is a {result.kind}; a start must be a front or a wavetrain."
            raise InputError(message, _START)
        if (document := result.document)["speed"] is None:
            raise InputError(f"That job found no wave: {document['reason']}", _START)
        return Wave(
            xi=np.array(result.coordinates["xi"]),
            fields={name: np.array(values[...]) for name, values in result.fields.items()},
            speed=document["speed"],
            direction=document["direction"],
            length=document.get("length"),
            parameters=document["parameters"],
            position=start.position,
        )


def _completed(
    request: SimulationRequest, wave: Wave | None
) -> tuple[SimulationRequest, list[str]]:
    """With what it leaves out taken from its wave, or from its model's example."""
    source = _source(request)
    example = dict(source.example)
    is_seeded = wave is not None or bool(request.introduce)
    if request.initial is not None or is_seeded or request.domain == "well-mixed":
        example = {name: example[name] for name in ("domain", "t_end") if name in example}
    if "t_end" in example:
        example["t_end"] += request.t_start
    if wave is not None and wave.length is not None:  # A wavetrain goes on its own loop.
        example["domain"] = {"x": [0, wave.length], "boundary": "periodic"}
    given = canonical_keys(request.parameters, "parameters")
    changed = {n: v for n, v in example.pop("parameters", {}).items() if n not in given}
    missing = {name: value for name, value in example.items() if _leaves_out(request, name)}
    for name in ("initial", "history"):  # An extended model may have lost some variables.
        if name in missing:
            missing[name] = {n: v for n, v in missing[name].items() if n in source.variables}
    filled = SimulationRequest.model_validate({"model": "", **missing})
    update = {name: getattr(filled, name) for name in missing}
    request = request.model_copy(update={**update, "parameters": {**changed, **given}})
    for name, needed in (("t_end", True), ("initial", not is_seeded)):
        if needed and getattr(request, name) is None:
            cause = "only a catalogue model has an example to take it from"
            if source.example:
                cause = "the model's example is not well mixed"
            raise InputError(f"{name} is needed: {cause}.", name)
    notes = [
        f"This example runs with {n} = {v:g} in place of the default." for n, v in changed.items()
    ]
    return request, notes


def _leaves_out(request: SimulationRequest, name: str) -> bool:
    return name not in request.model_fields_set or getattr(request, name) is None
