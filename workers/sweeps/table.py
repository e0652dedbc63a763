"""The single values in a point's result, as the cells of a row."""

import re
from collections.abc import Collection, Iterator
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from solver.errors import InputError, suggest

Cell = float | bool | str | None

REPEATED = ("model", "parameters", "version", "units")
"""The same at every point, but for the varied values, which have columns of their own."""
LIST_ENTRIES = 4
"""Of a list of objects, such as roots, this many have columns."""
_INDEX = re.compile(r"-?[0-9]{1,9}")


def cells(result: dict[str, Any] | None, left_out: Collection[str] = REPEATED) -> dict[str, Cell]:
    """By dotted path. A list gives its length as `PATH.count`, and a curve gives nothing."""
    row: dict[str, Cell] = {}
    _collect({k: v for k, v in (result or {}).items() if k not in left_out}, "", row)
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


def number_at(result: dict[str, Any] | None, column: str) -> float | None:
    """A column's value, or any entry of a curve: `totals.S.-1` is the last of that one."""
    found: Any = result
    for step in column.split("."):
        if isinstance(found, list) and _INDEX.fullmatch(step):
            found = found[int(step)] if -len(found) <= int(step) < len(found) else None
        elif isinstance(found, list):
            found = len(found) if step == "count" else None
        else:
            found = found.get(step) if isinstance(found, dict) else None
    return float(found) if isinstance(found, int | float) else None


def require_column(result: type[BaseModel], column: str) -> None:
    """Whether such a result can have a number there. Only a run shows the names of variables."""
    kinds: list[Any] = [result]
    steps = column.split(".")
    for depth, step in enumerate(steps):
        inner = [found for kind in kinds for found in _inside(kind, step)]
        if not inner:
            hint = suggest(step, _entries(kinds))
            message = f"The result has no {'.'.join(steps[: depth + 1])[:200]!r}.{hint}"
            raise InputError(message, "find.column")
        kinds = [one for found in inner for one in _alternatives(found)]
    if not any(kind in (float, int, bool, Any) for kind in kinds):
        parts = ", ".join(f"{column}.{entry}" for entry in _entries(kinds)[:8])
        hint = f" Name a part of it, such as {parts}." if parts else ""
        raise InputError(f"{column} is not a number.{hint}", "find.column")


def _alternatives(kind: Any) -> Iterator[Any]:
    if get_origin(kind) is Annotated:
        yield from _alternatives(get_args(kind)[0])
    elif get_origin(kind) in (Union, UnionType):
        yield from (one for part in get_args(kind) for one in _alternatives(part))
    else:
        yield kind


def _is_object(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _inside(kind: Any, step: str) -> list[Any]:
    if _is_object(kind):
        fields = kind.model_fields.items()
        return [field.annotation for name, field in fields if step == (field.alias or name)]
    if get_origin(kind) is list:
        return [int] if step == "count" else [get_args(kind)[0]] * bool(_INDEX.fullmatch(step))
    if get_origin(kind) is dict:
        return [get_args(kind)[1]]
    return [Any] * (kind is Any)


def _entries(kinds: list[Any]) -> list[str]:
    entries = {list: ["0", "-1", "count"], dict: ["NAME"]}
    return [
        entry
        for kind in kinds
        for entry in (kind.model_fields if _is_object(kind) else entries.get(get_origin(kind), []))
    ]
