"""A result as tidy CSV: a row for each observation, and a column for each quantity."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
from pydantic_core import to_json

from schemas.kinds import JOB_KINDS, jobs_that
from service.results.cut import Cut, CutArray, Window
from solver.errors import InputError
from workers.sweeps.table import Cell, cells

_ROWS_AT_ONCE = 8_192
"""Trades reads of the store against the memory that a download holds."""

Rows = Iterator[Sequence[Cell]]
"""The header, and then the data."""


def result_csv(cut: Cut) -> Iterator[bytes]:
    """An empty cell is null."""
    kind, table = JOB_KINDS[cut.result.kind], cut.options.table
    if table == "fields":
        return _written(_sweep_rows(cut)) if kind.name == "sweep" else _grid_csv(cut)
    if table not in kind.tables:
        others = jobs_that(lambda other: table in other.tables)
        message = f"Only {others} has the table {table}, and this is {kind.with_article}."
        raise InputError(message, "table")
    if table in _TIME_SERIES:
        return _written(_TIME_SERIES[table](cut))
    return _written(_entry_rows(cut.document[table], kind.tables[table]))


def _grid_csv(cut: Cut) -> Iterator[bytes]:
    arrays = [*cut.fields.values(), *(cut.maps.values() if cut.names else ())]
    axes = max((array.dimensions for array in arrays), key=len, default=tuple(cut.coordinates))
    yield from _written(
        iter([[*map(cut.result.axis_name, axes), *(a.stored.name for a in arrays)]])
    )
    for window in cut.windows(axes, _ROWS_AT_ONCE):
        yield _numeric_rows(cut, axes, arrays, window)


def _numeric_rows(cut: Cut, axes: Sequence[str], arrays: list[CutArray], window: Window) -> bytes:
    """A map lacks the first axis, time, so it repeats in each frame."""
    places = np.ix_(*(cut.coordinates[axis][window[axis]] for axis in axes))
    columns = np.broadcast_arrays(*places, *(array.read(window) for array in arrays))
    rows = np.stack(columns, axis=-1).reshape(-1, len(columns)).tolist()
    # The JSON encoder writes shortest round-trip digits several times faster than `csv` does.
    text = to_json(rows, inf_nan_mode="null")[2:-2]
    return text.replace(b"],[", b"\n").replace(b"null", b"") + b"\n"


def _sweep_rows(cut: Cut) -> Rows:
    varied, columns = list(cut.document["vary"]), cut.names or cut.document["columns"]
    # A varied parameter may be called `speed`, say, like a column.
    taken = {*cut.document["columns"], "error"}
    yield [*(f"parameters.{name}" if name in taken else name for name in varied), *columns, "error"]
    for point in cut.result.points():
        found, error = cells(point["result"]), (point["error"] or {}).get("detail")
        yield [*map(point["parameters"].get, varied), *map(found.get, columns), error]


def _probe_rows(cut: Cut) -> Rows:
    axes = [axis for axis in ("x", "y") if axis in cut.coordinates]
    names = list(cut.fields)
    yield ["t", *axes, *(cut.fields[name].stored.name for name in names)]
    for probe in cut.document["probes"]:
        for frame, time in enumerate(cut.coordinates["t"].tolist()):
            yield [time, *map(probe.get, axes), *_at(probe["values"], names, frame)]


def _total_rows(cut: Cut) -> Rows:
    yield ["t", *(array.stored.name for array in cut.fields.values())]
    for frame, time in enumerate(cut.coordinates["t"].tolist()):
        yield [time, *_at(cut.document["totals"], cut.fields, frame)]


def _at(series: dict[str, list[float]], names: Iterable[str], frame: int) -> list[Cell]:
    return [series[name][frame] if name in series else None for name in names]


def _entry_rows(entries: list[dict[str, Any]], first_columns: Sequence[str]) -> Rows:
    rows = [cells(entry, left_out=()) for entry in entries]
    columns = list(dict.fromkeys(chain(first_columns, *rows)))
    yield columns
    yield from ([row.get(column) for column in columns] for row in rows)


_TIME_SERIES: dict[str, Callable[[Cut], Rows]] = {"probes": _probe_rows, "totals": _total_rows}
"""These have a row for each frame. Any other table is a list of objects, with a row for each."""


def _written(rows: Rows) -> Iterator[bytes]:
    while block := list(islice(rows, _ROWS_AT_ONCE // 8)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in block)
        yield text.getvalue().encode()


def _inert(cell: Cell) -> Cell:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(cell, str):
        return cell
    line = " ".join(cell.splitlines())
    return f"'{line}" if line.lstrip().startswith(tuple("=+-@")) else line
