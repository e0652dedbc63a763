"""The single values in a point's result, as the cells of a row."""

from typing import Any

Cell = float | bool | str | None

REPEATED = ("model", "parameters", "version")
"""The same at every point, but for the varied values, which have columns of their own."""
LIST_ENTRIES = 4
"""Of a list of objects, such as roots, this many have columns."""


def cells(result: dict[str, Any] | None) -> dict[str, Cell]:
    """By dotted path. A list gives its length as `PATH.count`, and a curve gives nothing."""
    row: dict[str, Cell] = {}
    _collect({k: v for k, v in (result or {}).items() if k not in REPEATED}, "", row)
    return row


def _collect(entries: dict[str, Any], prefix: str, row: dict[str, Cell]) -> None:
    for key, value in entries.items():
        if type(value) is dict:
            _collect(value, f"{prefix}{key}.", row)
        elif type(value) is not list:
            row[prefix + key] = value
        elif not value or isinstance(value[0], dict | str):
            row[f"{prefix}{key}.count"] = len(value)
            first = {str(index): entry for index, entry in enumerate(value[:LIST_ENTRIES])}
            _collect(first, f"{prefix}{key}.", row)
