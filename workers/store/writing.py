"""Writing a result as a NetCDF-4 file, a few slabs at a time.

Coordinates, fields and maps are variables of the root group, so that xarray shows them. The group
`epiwave` holds the rest: which variable is what, the result's JSON document, and a sweep's points.
Each variable is stored in one piece, without chunks or compression, which reading relies on.
"""

import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from solver.heartbeat import heartbeat
from solver.version import VERSION
from workers.operations.contract import Array, Gridded, Slabs

FORMAT_VERSION = 1
GROUP = "epiwave"
BLOCK_VALUES = 1 << 18
"""2 MiB of numbers: trades the calls that copy an array against the memory that they take."""
HEADLINES = (
    "model",
    "parameters",
    "summary",
    "warnings",
    "speed",
    "direction",
    "length",
    "stable",
    "growth_rate",
    "r0",
    "c_min",
    "period",
)
"""Entries of a document that are attributes of the file too, where it has them."""
_UNIT_OF = {"t": "t", "x": "x", "y": "x", "xi": "x"}
"""Which of a request's units each coordinate has."""


@dataclass(frozen=True)
class Contents:
    kind: str
    request: str
    """As JSON, like `document`."""
    document: str
    coordinates: Mapping[str, Array] = field(default_factory=dict)
    fields: Mapping[str, Gridded] = field(default_factory=dict)
    maps: Mapping[str, Gridded] = field(default_factory=dict)
    points: Path | None = None
    """A file with one JSON object on each line."""


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which can neither name the cause nor close afterwards."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


def write_result(target: Path | int, contents: Contents) -> None:
    """`target` may be the descriptor of an empty file, which is left open."""
    with _PatientFile(target, "w+", closefd=not isinstance(target, int)) as disk:
        try:
            with h5netcdf.File(disk, "w") as file:
                for variable, blocks in _lay_out(file, contents):
                    _fill(variable, blocks, disk)
        finally:
            disk.check()


def _fill(variable: Any, blocks: Iterable[Any], disk: _PatientFile) -> None:
    start = 0
    for block in blocks:
        variable[start : start + len(block)] = block
        start += len(block)
        disk.check()
        heartbeat()
    if start != variable.shape[0]:
        raise ValueError(f"{variable.name} has {start} slabs, not {variable.shape[0]}")


def _lay_out(file: Any, contents: Contents) -> Iterator[tuple[Any, Iterable[Any]]]:
    """Create each variable, and give it with the blocks that are to fill it."""
    document = json.loads(contents.document)
    file.attrs.update(_headlines(document))
    file.attrs.update(
        format_version=FORMAT_VERSION,
        source=f"epiwave {VERSION}",
        kind=contents.kind,
        request=contents.request,
    )
    taken = {GROUP}
    axes = {name: _free_name(name, "axis", taken) for name in contents.coordinates}
    layout: dict[str, dict[str, Any]] = {"coordinates": axes, "fields": {}, "maps": {}}
    file.dimensions = {axes[name]: len(values) for name, values in contents.coordinates.items()}
    for name, values in contents.coordinates.items():
        variable = file.create_variable(axes[name], (axes[name],), "f8")
        if unit := (document.get("units") or {}).get(_UNIT_OF.get(name)):
            variable.attrs["units"] = unit
        yield variable, [values]
    for role, arrays in (("field", contents.fields), ("map", contents.maps)):
        for name, array in arrays.items():
            stored = _free_name(name, role, taken)
            layout[f"{role}s"][name] = {"variable": stored, "dimensions": array.dimensions}
            variable = file.create_variable(stored, [axes[d] for d in array.dimensions], "f8")
            variable.attrs["long_name"] = name
            yield variable, _blocks(array.values)
    group = file.create_group(GROUP)
    group.attrs["layout"] = json.dumps(layout)
    text = contents.document.encode()
    yield _text_variable(group, "document", len(text)), [np.frombuffer(text, np.uint8)]
    if contents.points is not None:
        size = contents.points.stat().st_size
        yield _text_variable(group, "points", size), _file_blocks(contents.points)


def _headlines(entries: Mapping[str, Any]) -> dict[str, float | str]:
    """The entries that a reader of the file wants beside the arrays; objects as JSON."""
    return {
        name: value if type(value) in (float, str) else json.dumps(value)
        for name in HEADLINES
        if (value := entries.get(name)) is not None
    }


def _free_name(name: str, role: str, taken: set[str]) -> str:
    """`name` itself, unless NetCDF forbids it or it is taken: a field `x` becomes `field_x`."""
    stored = re.sub(r"[^\w.+-]", "_", name)
    while stored in taken or not stored[:1].isalpha():
        stored = f"{role}_{stored}"
    taken.add(stored)
    return stored


def _text_variable(group: Any, name: str, size: int) -> Any:
    group.dimensions[f"{name}_bytes"] = size
    return group.create_variable(name, (f"{name}_bytes",), "u1")


def _blocks(values: Slabs) -> Iterator[Array]:
    if isinstance(values, np.ndarray):
        yield values
        return
    count = max(1, BLOCK_VALUES // max(1, math.prod(values.shape[1:])))
    # A slab is copied at once, since its maker may reuse the memory for the next.
    slabs = (np.array(slab, dtype=np.float64) for slab in values)
    while block := list(islice(slabs, count)):
        yield block[0][np.newaxis] if count == 1 else np.stack(block)


def _file_blocks(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        while block := file.read(8 * BLOCK_VALUES):
            yield np.frombuffer(block, np.uint8)
