"""A simulation request, checked and run."""

import tempfile
from pathlib import Path

from schemas.cost import Cost
from schemas.simulation import SimulationRequest, SimulationResult
from solver.limits import SolverLimits
from solver.simulate.refinement.resolution import Ladder
from solver.simulate.size import require_within_limits
from solver.simulate.traits import Traits
from solver.simulate.workspace import LocalHost
from workers.operations.contract import CheckContext, JobOperation, Outcome, RunContext
from workers.operations.simulation.request import pose

_REFINED = 1.5
_ALL_TRIALS = 1.5
"""The work of a whole simulation, in units of its last run."""


def check(request: SimulationRequest, context: CheckContext) -> Cost:
    traits = Traits(pose(request, context.limits, context.open_result).problem)
    points = traits.problem.points or Ladder(traits).first()
    size = require_within_limits(traits, points)
    growth = 1.0 if traits.problem.points else _REFINED ** len(points)
    return Cost(
        seconds=0.02 + _ALL_TRIALS * size.seconds * growth**2,
        memory_bytes=int(size.memory_bytes * growth),
        output_bytes=int(size.output_bytes * growth),
        cells=int(size.cells * growth),
    )


def run(request: SimulationRequest, context: RunContext) -> Outcome:
    # Only workers load the compiler, which takes a second and much memory.
    from solver.simulate.simulation import simulate
    from workers.operations.simulation.outcome import outcome_of

    posed = pose(request, context.limits, context.open_result)
    return outcome_of(posed, simulate(posed.problem, context))


def warm_up() -> None:
    """Compile or load the engine, so that no job waits for it."""
    from solver.simulate.simulation import simulate
    from workers.operations.simulation.outcome import outcome_of

    request = SimulationRequest.model_validate(
        {
            "model": {"equations": {"u": "lap(u)"}},
            "domain": {"x": [0, 1]},
            "initial": {"u": "cos(pi*x)"},
            "t_end": 0.01,
        }
    )
    posed = pose(request, SolverLimits())
    with tempfile.TemporaryDirectory() as folder:
        outcome_of(posed, simulate(posed.problem, LocalHost(Path(folder))))


SIMULATION = JobOperation(SimulationRequest, SimulationResult, check, run)
