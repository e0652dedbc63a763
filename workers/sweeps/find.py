"""A sweep's `find`: refining each place where a column passes a value, once the grid is done."""

import time
from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json

from schemas.sweep import Find, Found, Unresolved
from solver.errors import suggest
from solver.heartbeat import heartbeat
from workers.attempt import Attempt
from workers.operations.contract import Gridded, JobOperation
from workers.sweeps.crossings import Crossing, Line, StoppedError
from workers.sweeps.grid import Sweep
from workers.sweeps.point import answer_aside, point_line, whole_lines
from workers.sweeps.table import number_at

_ANALYSIS_TOLERANCE, _JOB_TOLERANCE = 1e-9, 1e-6
"""A hundredth of the error that a job usually has, and a little above an analysis's."""
_ROUND_OFF = 1e-13
"""A column within this share of the value equals it."""
_TIME_SHARE = 0.8
"""Of the limit `run_seconds`. The search then stops, since at the limit the grid would be lost."""
_USUAL_POINTS = 8
"""That Brent's method takes for one crossing."""
_CAUSES = {
    "jump": "jumps past {equals:g} without taking that value",
    "pole": "passes {equals:g} by way of infinity",
    "gap": "passes {equals:g} where points fail or have no value",
    "limit": "passes {equals:g}, but the search reached the limit run_seconds or sweep_points",
}


class Findings(NamedTuple):
    found: list[Found]
    unresolved: list[Unresolved]
    warnings: list[str]


def forecast_points(sweep: Sweep) -> int:
    """If each line of the grid has one crossing."""
    if sweep.find is None or sweep.find.along is None:
        return 0
    return _USUAL_POINTS * sweep.size // len(sweep.axes[sweep.find.along])


class _Points:
    """Those that the search asks for. It asks for the same again in a later attempt, so a
    checkpoint needs only their values, and the results where it ended."""

    def __init__(self, sweep: Sweep, find: Find, attempt: Attempt, room: int) -> None:
        self._sweep, self._column, self._attempt, self._room = sweep, find.column, attempt, room
        self._files = sorted(path.name for path in attempt.workspace.iterdir())
        self._known: dict[tuple[float, ...], float | None] = {}
        self._unkept: list[bytes] = []
        for name in self._files:
            for line in whole_lines(attempt.workspace / name):
                self._note(line)
        left = _TIME_SHARE * attempt.limits.run_seconds - attempt.claim.seconds
        self._deadline = time.monotonic() + left
        self._last: dict[tuple[float, ...], bytes] = {}

    def value(self, values: dict[str, float]) -> float | None:
        key = tuple(values.values())
        if key not in self._known:
            if (
                time.monotonic() > self._deadline
                or len(self._known) >= self._attempt.limits.sweep_points
            ):
                raise StoppedError
            value = number_at(from_json(self._line(values))["result"], self._column)
            self._keep(point_line(values, {"value": value}))
        return self._known[key]

    def result(self, values: dict[str, float]) -> dict[str, Any] | None:
        line = self._last.get(tuple(values.values()), b"")
        if not line and time.monotonic() < self._deadline:
            line = self._line(values)
        self._room -= len(line)
        return from_json(line)["result"] if line and self._room >= 0 else None

    def forget_results(self) -> None:
        self._last.clear()

    def _line(self, values: dict[str, float]) -> bytes:
        line = point_line(values, answer_aside(self._sweep, values, self._attempt))
        self._last[tuple(values.values())] = line
        return line

    def _note(self, line: bytes) -> None:
        point = from_json(line)
        self._known[tuple(point["parameters"].values())] = point["result"]["value"]

    def _keep(self, line: bytes) -> None:
        self._note(line)
        self._unkept.append(line)
        if self._attempt.checkpoint_due():
            self._files.append(f"find-{len(self._known)}.jsonl")
            (self._attempt.workspace / self._files[-1]).write_bytes(b"".join(self._unkept))
            self._unkept.clear()
            self._attempt.checkpoint(self._files)


def find_crossings(
    sweep: Sweep, find: Find, maps: Mapping[str, Gridded], attempt: Attempt, room: int
) -> Findings:
    """`room` is what the results at the crossings may take, in bytes."""
    along, findings = find.along or "", Findings([], [], [])
    if find.column not in maps:
        hint = suggest(find.column, maps)
        return Findings([], [], [f"No point has a number for {find.column}.{hint}"])
    is_job = isinstance(sweep.operation, JobOperation)
    tolerance = find.tolerance or (_JOB_TOLERANCE if is_job else _ANALYSIS_TOLERANCE)
    column = np.asarray(maps[find.column].values)
    rows = np.moveaxis(column, list(sweep.axes).index(along), -1).reshape(
        -1, len(sweep.axes[along])
    )
    others = product(*([0.0] if name == along else values for name, values in sweep.axes.items()))
    points, is_cut_short = _Points(sweep, find, attempt, room), False

    def excess(value: float | None) -> float | None:
        if value is None or np.isnan(value):
            return None
        return (
            0.0
            if abs(value - find.equals) <= _ROUND_OFF * abs(find.equals)
            else value - find.equals
        )

    def at(fixed: dict[str, float], place: float) -> float | None:
        return excess(points.value({**fixed, along: place}))

    for index, (row, values) in enumerate(zip(rows.tolist(), others, strict=True)):
        heartbeat(index / len(rows))
        fixed = dict(zip(sweep.axes, values, strict=True))
        samples = dict(zip(sweep.axes[along], map(excess, row), strict=True))
        line = Line(partial(at, fixed), samples, tolerance)
        for crossing in line.crossings():
            _add(findings, {**fixed, along: crossing.at}, crossing, line, find, points)
        points.forget_results()
        is_cut_short |= line.is_cut_short
    findings.warnings.extend(_warnings(find, findings, column, is_cut_short))
    return findings


def _add(
    findings: Findings,
    values: dict[str, float],
    crossing: Crossing,
    line: Line,
    find: Find,
    points: _Points,
) -> None:
    def column_at(place: float) -> float:
        return find.equals + (line.values[place] or 0.0)

    bracket = list(crossing.bracket)
    if crossing.cause is None:
        value, result = column_at(crossing.at), points.result(values)
        findings.found.append(Found(parameters=values, value=value, bracket=bracket, result=result))
    else:
        ends = list(map(column_at, bracket))
        one = Unresolved(parameters=values, cause=crossing.cause, bracket=bracket, values=ends)
        findings.unresolved.append(one)


def _warnings(find: Find, findings: Findings, column: Any, is_cut_short: bool) -> list[str]:
    warnings = []
    for cause, words in _CAUSES.items():
        if alike := [one for one in findings.unresolved if one.cause == cause]:
            place = ", ".join(
                f"{name} = {value:.6g}" for name, value in alike[0].parameters.items()
            )
            more = f", and at {len(alike) - 1:,} more places" * (len(alike) > 1)
            told = words.format(equals=find.equals)
            warnings.append(f"Near {place}{more}, {find.column} {told}. See unresolved.")
    if is_cut_short:
        warnings.append("The search was cut short by a limit, so crossings may be missing.")
    elif not findings.found and not findings.unresolved:
        warnings.append(
            f"{find.column} does not pass {find.equals:g} between any two points: it lies between "
            f"{np.nanmin(column):.6g} and {np.nanmax(column):.6g}. Try other or closer values "
            f"of {find.along}."
        )
    return warnings
