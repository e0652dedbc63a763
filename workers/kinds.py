"""Every operation by name. Routes, workers and sweeps all find theirs here."""

from collections.abc import Mapping
from typing import Any

from schemas.job import JobKind
from workers.operations import simulation
from workers.operations.analysis import ANALYSES as ANALYSES
from workers.operations.contract import Analysis, JobOperation
from workers.operations.front import FRONT
from workers.operations.wavetrain import WAVETRAIN

JOB_OPERATIONS: Mapping[JobKind, JobOperation[Any]] = {
    "simulation": simulation.SIMULATION,
    "front": FRONT,
    "wavetrain": WAVETRAIN,
}

OPERATIONS: Mapping[str, Analysis[Any] | JobOperation[Any]] = {
    **ANALYSES,
    **{str(kind): operation for kind, operation in JOB_OPERATIONS.items()},
}


def warm_up() -> None:
    """Load what a pool child's first job would otherwise wait for."""
    simulation.warm_up()
