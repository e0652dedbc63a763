"""A simulation request, checked and run."""

import math
import tempfile
from collections import Counter
from pathlib import Path

from pydantic_core import to_json

from schemas.cost import Cost
from schemas.simulation import SimulationRequest, SimulationResult
from solver.limits import SolverLimits
from solver.simulate.convergence.cost import require_within_limits
from solver.simulate.convergence.forecast import forecast
from solver.simulate.convergence.grids import GridSequence
from solver.simulate.problem.problem import Event
from solver.simulate.problem.size import NUMBER_BYTES, require_scratch, series_values
from solver.simulate.survey.survey import Survey
from workers.operations.contract import CheckContext, JobOperation, Outcome, RunContext
from workers.operations.models import provenance
from workers.operations.simulation.request import Posed, pose, wall_value
from workers.operations.simulation.together import together_with

_SUMMARY_BYTES = 5_000
"""The front's positions, the trials and the warnings."""
_ENTRY_BYTES = 64
"""A probe's place, a wall's condition, or half of what the summary says of a field."""
_LIKELY_FIRINGS = 50
"""Of an event on a condition: a lockdown each year for a lifetime."""


def check(request: SimulationRequest, context: CheckContext) -> Cost:
    posed = pose(request, context.limits, context.open_result)
    survey = Survey(posed.problem)
    points = posed.problem.points or GridSequence(survey).first()
    size = require_within_limits(survey, points)
    require_scratch(posed.problem, size.cells, size.scratch_bytes)
    delivered, seconds = forecast(survey)
    growth = math.prod(delivered) / size.cells
    series, words = NUMBER_BYTES * series_values(posed.problem), _bytes_besides_series(posed)
    return Cost(
        seconds=0.02 + seconds,
        memory_bytes=int(size.memory_bytes * growth),
        output_bytes=int((size.output_bytes - series) * growth) + series + words,
        cells=int(size.cells * growth),
        scratch_bytes=int(size.scratch_bytes * growth),
        document_bytes=series + words,
    )


def _bytes_besides_series(posed: Posed) -> int:
    """The document repeats the model, the parameters and the value on each wall."""
    problem = posed.problem
    walls = Counter(side for sides in problem.boundary for side in sides)
    return (
        _SUMMARY_BYTES
        + _ENTRY_BYTES * (2 * len(problem.fields) + len(problem.probes) + walls.total())
        + len(problem.probes) * len(to_json(problem.fields))
        + len(to_json(provenance(problem.model, problem.stated)))
        + sum(count * len(wall_value(problem, wall)) for wall, count in walls.items())
        + sum(map(_event_bytes, problem.events))
    )


def _event_bytes(event: Event) -> int:
    firings = len(event.times) if event.condition is None else _LIKELY_FIRINGS
    return firings * _ENTRY_BYTES * (1 + len(event.values))


def run(request: SimulationRequest, context: RunContext) -> Outcome:
    # Only workers load the compiler, which takes a second and much memory.
    from solver.simulate.simulation import simulate
    from workers.operations.simulation.outcome import outcome_of

    posed = pose(request, context.limits, context.open_result)
    return outcome_of(posed, simulate(posed.problem, context))


def warm_up() -> None:
    """Compile or load the engine, so that no job waits for it."""
    from solver.simulate.convergence.checkpoints import LocalHost
    from solver.simulate.simulation import simulate
    from workers.operations.simulation.outcome import outcome_of

    # It grows and has a window, so that the looks for traces and into the past are compiled too.
    request = SimulationRequest.model_validate(
        {
            "model": {"equations": {"u": "lap(u) + 1000*u + window(u, 0.005)"}},
            "domain": {"x": [0, 1]},
            "initial": {"u": "1 + cos(pi*x)"},
            "t_end": 0.01,
        }
    )
    posed = pose(request, SolverLimits())
    with tempfile.TemporaryDirectory() as folder:
        outcome_of(posed, simulate(posed.problem, LocalHost(Path(folder))))


SIMULATION = JobOperation(
    SimulationRequest, SimulationResult, check, run, warm_up, together_with(run)
)
