"""Joining a sweep's batches into its result: the points, and each number as a map on the grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic_core import from_json

from schemas.problem import Failure
from schemas.sweep import SweepDocument
from solver.errors import LimitError
from solver.heartbeat import heartbeat
from solver.version import VERSION
from workers.attempt import Attempt
from workers.failures import describe
from workers.operations.contract import Array, Gridded
from workers.store.writing import Contents
from workers.sweeps.find import Findings, find_crossings
from workers.sweeps.grid import Sweep, stored_plan
from workers.sweeps.point import point_line
from workers.sweeps.table import Cell, cells, number_at

_NUMBERS = (int, float)


class _Table:
    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._failed = np.zeros(sweep.size)
        self._first: dict[str, Any] = {}
        self._fixed: dict[str, Any] = {}
        """A formula in a varied parameter varies too."""
        self._columns: dict[str, Cell] = {}
        self._numbers: dict[str, Array] = {}

    def bytes_with(self, row: dict[str, Cell]) -> int:
        """The size of the maps, once they have this row's columns too."""
        new = sum(isinstance(row[name], _NUMBERS) for name in row.keys() - self._numbers.keys())
        return 8 * self._sweep.size * (len(self._numbers) + new + 1)

    def add(self, index: int, result: dict[str, Any] | None, row: dict[str, Cell]) -> None:
        self._failed[index] = result is None
        if result and not self._first:
            self._first, self._fixed = result, result.get("parameters", {})
        if result and not self._fixed.items() <= (given := result.get("parameters", {})).items():
            self._fixed = {k: value for k, value in self._fixed.items() if given.get(k) == value}
        self._columns.update(row)
        for name, value in row.items():
            if isinstance(value, _NUMBERS):
                self.add_number(index, name, value)

    def add_number(self, index: int, name: str, value: float) -> None:
        if name not in self._numbers:
            self._numbers[name] = np.full(self._sweep.size, np.nan)
        self._numbers[name][index] = value

    def maps(self) -> dict[str, Gridded]:
        axes, shape = tuple(self._sweep.axes), self._sweep.shape
        columns = {**self._numbers, "failed": self._failed}
        return {name: Gridded(axes, values.reshape(shape)) for name, values in columns.items()}

    def document(self, findings: Findings) -> SweepDocument:
        sweep, failed = self._sweep, int(self._failed.sum())
        # An object that is null at some points has its columns from the others.
        parents = {name[:at] for name in self._columns for at, c in enumerate(name) if c == "."}
        return SweepDocument.model_validate(
            {
                "task": sweep.task,
                "vary": sweep.axes,
                "summary": {
                    "points": sweep.size,
                    "succeeded": sweep.size - failed,
                    "failed": failed,
                },
                "columns": [name for name in self._columns if name not in parents],
                "model": self._first.get("model"),
                "parameters": {k: v for k, v in self._fixed.items() if k not in sweep.axes},
                "version": VERSION,
                "units": self._first.get("units"),
                "find": sweep.find and dict(sweep.find),
                **findings._asdict(),
            }
        )


def gather(attempt: Attempt) -> Contents:
    sweep = stored_plan(attempt.claim.request, attempt.limits)
    table, path = _Table(sweep), attempt.folder / "points.jsonl"
    allowed = attempt.limits.output_bytes
    no_room = describe(
        LimitError("output_bytes", allowed, "This point would make the result too large")
    )
    least = len(point_line(sweep.values_at(0), no_room))
    with path.open("wb") as joined:
        for index, line in enumerate(_lines(sweep, attempt)):
            result = from_json(line)["result"]
            row = cells(result)
            # The forecast rests on a few points. Rather than lose them all, keep those that fit.
            to_come = least * (sweep.size - index - 1)
            if result and joined.tell() + len(line) + table.bytes_with(row) + to_come > allowed:
                line, result, row = point_line(sweep.values_at(index), no_room), None, {}
            joined.write(line)
            table.add(index, result, row)
            if sweep.find and (value := number_at(result, sweep.find.column)) is not None:
                table.add_number(index, sweep.find.column, value)
    maps, findings = table.maps(), Findings([], [], [])
    if sweep.find:
        room = allowed - path.stat().st_size - table.bytes_with({})
        findings = find_crossings(sweep, sweep.find, maps, attempt, room)
    return Contents(
        kind="sweep",
        request=attempt.claim.request,
        document=table.document(findings).model_dump_json(),
        coordinates={name: np.array(values) for name, values in sweep.axes.items()},
        maps=maps,
        points=path,
    )


def _lines(sweep: Sweep, attempt: Attempt) -> Iterator[bytes]:
    for number, output in enumerate(attempt.claim.batch_outputs(), start=1):
        heartbeat()
        if isinstance(output, Failure):
            yield from (point_line(sweep.values_at(i), output) for i in sweep.batch(number))
        else:
            with attempt.store.open(output) as file:
                yield from file.read().splitlines(keepends=True)
