"""Running one batch of a sweep. Its output has one point on each line, as JSON."""

from pathlib import Path

import numpy as np

from solver.errors import EpiwaveError
from solver.heartbeat import heartbeat
from workers.attempt import Attempt
from workers.operations.contract import JobOperation
from workers.sweeps.grid import Sweep, stored_plan
from workers.sweeps.point import answer_aside, answer_at, aside, point_line, whole_lines


def run_batch(attempt: Attempt) -> Path:
    sweep = stored_plan(attempt.claim.request, attempt.limits)
    indices = sweep.batch(attempt.claim.batch)
    if isinstance(sweep.operation, JobOperation) and not sweep.shared:
        values = sweep.values_at(indices[0])
        lines = [point_line(values, answer_at(sweep, values, attempt))]
    else:
        lines = _in_turn(sweep, indices, attempt)
    path = attempt.folder / "points.jsonl"
    path.write_bytes(b"".join(lines))
    return path


def _in_turn(sweep: Sweep, indices: range, attempt: Attempt) -> list[bytes]:
    lines = [line for kept in attempt.workspace.iterdir() for line in whole_lines(kept)]
    points = [sweep.values_at(index) for index in indices[len(lines) :]]
    for values, line in zip(points, _together(sweep, points, attempt), strict=True):
        lines.append(line or point_line(values, answer_aside(sweep, values, attempt)))
        heartbeat(len(lines) / len(indices))
        if not line and len(lines) < len(indices) and attempt.checkpoint_due():
            name = f"first-{len(lines)}.jsonl"
            (attempt.workspace / name).write_bytes(b"".join(lines))
            attempt.checkpoint([name])
    return lines


def _together(sweep: Sweep, points: list[dict[str, float]], attempt: Attempt) -> list[bytes]:
    """The line of each point that can run with the others, and an empty one for the rest."""
    if (shared := sweep.shared) is None:
        return [b""] * len(points)
    varied = {name: np.array([values[name] for values in points]) for name in sweep.axes}
    try:
        with aside(attempt) as context:
            documents = shared.together.run(shared.request, varied, context)
    except EpiwaveError:  # Each point then tells of it by itself.
        return [b""] * len(points)
    pairs = zip(points, documents, strict=True)
    lines = (point_line(values, document) if document else b"" for values, document in pairs)
    return [line * (len(line) * sweep.size <= attempt.limits.scratch_bytes) for line in lines]
