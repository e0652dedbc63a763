"""A sweep as CSV: a row for each point."""

import csv
import io
from collections.abc import Iterator

from workers.store.reading import ResultFile
from workers.sweeps.table import Cell, cells

CHUNK_CHARACTERS = 1 << 16


def sweep_csv(result: ResultFile) -> Iterator[bytes]:
    """The varied values, the result's columns, and `error`. An empty cell is null."""
    varied, columns = list(result.document["vary"]), result.document["columns"]
    # A varied parameter may be called `speed`, say, like a column.
    taken = {*columns, "error"}
    names = [f"parameters.{name}" if name in taken else name for name in varied]
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(map(_inert, [*names, *columns, "error"]))
    for point in result.points():
        found, error = cells(point["result"]), (point["error"] or {}).get("detail")
        row = [*map(point["parameters"].get, varied), *map(found.get, columns), error]
        table.writerow(map(_inert, row))
        if text.tell() > CHUNK_CHARACTERS:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()


def _inert(cell: Cell) -> Cell:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
