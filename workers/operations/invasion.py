"""The job that finds how rare infection grows and spreads, under seasons and on landscapes."""

from typing import TYPE_CHECKING, Any

from pydantic_core import to_json

from schemas import invasion as schema
from schemas.cost import Cost
from solver.invasion.cost import forecast
from solver.invasion.question import Question, pose
from solver.limits import SolverLimits
from solver.model.names import canonical_keys
from solver.simulate.problem.size import NUMBER_BYTES
from solver.simulate.problem.specification import Specification
from workers.operations.contract import CheckContext, Gridded, JobOperation, Outcome, RunContext
from workers.operations.models import model_source, provenance
from workers.operations.simulation.ground import field_of, ground_of

if TYPE_CHECKING:
    from solver.invasion.invasion import Invasion

_TOLERANCE, _TOLERANCE_ON_A_PLANE = 1e-6, 1e-4
_FIGURES_BYTES = 3_000
"""The figures, their errors and the warnings."""


def _question(request: schema.InvasionRequest, limits: SolverLimits) -> Question:
    ground = ground_of(request.domain)
    usual = _TOLERANCE_ON_A_PLANE if len(ground["extent"]) == 2 else _TOLERANCE
    parameters = canonical_keys(request.parameters, "parameters")
    given = Specification(
        model=model_source(request.model, request.parameters),
        **ground,
        t_end=1.0,
        parameters={name: field_of(value) for name, value in parameters.items()},
        tolerance=request.tolerance or usual,
    )
    return pose(given, request.period, request.angle, limits)


def check(request: schema.InvasionRequest, context: CheckContext) -> Cost:
    question = _question(request, context.limits)
    size, problem = forecast(question), question.problem
    document = _FIGURES_BYTES + len(to_json(provenance(problem.model, problem.stated)))
    document += NUMBER_BYTES * size.totals
    return Cost(
        seconds=size.seconds,
        memory_bytes=size.memory_bytes,
        output_bytes=size.field_bytes + document,
        cells=size.cells,
        scratch_bytes=size.scratch_bytes,
        document_bytes=document,
    )


def run(request: schema.InvasionRequest, context: RunContext) -> Outcome:
    # Only workers load the compiler, which takes a second and much memory.
    from solver.invasion.invasion import invade

    question = _question(request, context.limits)
    invasion = invade(question, context)
    gathering = invasion.gathering
    axes = dict(zip("xy", gathering.grid.axes if question.has_domain else (), strict=False))
    dimensions = ("t", *reversed(axes))
    shape = (len(gathering.times), *(axis.cells for axis in reversed(axes.values())))
    fields = gathering.fields if axes else gathering.fields[..., 0]
    return Outcome(
        _document(request, question, invasion),
        coordinates={"t": gathering.times, **{name: axis.centres for name, axis in axes.items()}},
        fields={
            name: Gridded(dimensions, fields[:, index].reshape(shape))
            for index, name in enumerate(gathering.names)
        },
    )


def _document(
    request: schema.InvasionRequest, question: Question, invasion: "Invasion"
) -> schema.InvasionDocument:
    problem, speeds, gathering = question.problem, invasion.speeds, invasion.gathering
    errors, domain = invasion.threshold.errors, request.domain
    return schema.InvasionDocument(
        **provenance(problem.model, problem.stated),
        units=request.units,
        domain=schema.InvadedDomain(
            x=domain.x, y=domain.y, geometry=domain.geometry, points=list(gathering.grid.points)
        )
        if domain
        else None,
        period=question.period,
        growth_rate=invasion.growth_rate,
        r0=invasion.r0,
        r0_reason=invasion.no_r0,
        **_sides(speeds.values),
        decay_rate=speeds.decay_rate,
        reason=speeds.reason,
        peak=schema.InvasionPeak(variable=gathering.marker, **gathering.peak),
        totals=dict(zip(gathering.names, gathering.totals.T.tolist(), strict=True)),
        errors=schema.InvasionErrors(
            growth_rate=errors["growth_rate"],
            r0=errors.get("r0"),
            **_sides(speeds.errors),
            peak=schema.InvasionPeakErrors(**gathering.peak_errors),
            fields=gathering.error,
        ),
        error_estimate=invasion.error,
        tolerance=problem.tolerance,
        tolerance_met=invasion.error <= problem.tolerance,
        warnings=invasion.warnings,
    )


def _sides(values: dict[str, float]) -> dict[str, Any]:
    right = values.get("c_right")
    return {"c_min": right, "c_right": right, "c_left": values.get("c_left")}


INVASION = JobOperation(schema.InvasionRequest, schema.InvasionResult, check, run)
