"""Reading a result back, without loading more of it than is asked for."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py

from workers.operations.contract import Array
from workers.store.files import BLOCK_BYTES, Store
from workers.store.writing import FORMAT_VERSION, GROUP


@dataclass(frozen=True)
class StoredArray:
    """Takes NumPy slices, and reads only those."""

    dataset: Any
    dimensions: tuple[str, ...]

    @property
    def name(self) -> str:
        """In the file, where it differs from every other name."""
        return str(self.dataset.name).removeprefix("/")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.shape)

    @property
    def ndim(self) -> int:
        return len(self.dimensions)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        return self.dataset[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self.dataset[...].astype(dtype or "f8", copy=False)


class ResultFile:
    """A `StoredResult`."""

    def __init__(self, file: Any) -> None:
        if (version := file.attrs["format_version"]) != FORMAT_VERSION:
            raise ValueError(f"result format {version} is not this version's {FORMAT_VERSION}")
        self._file = file
        self._layout = json.loads(file[GROUP].attrs["layout"])
        self.kind: str = file.attrs["kind"]

    @cached_property
    def request(self) -> dict[str, Any]:
        return dict(json.loads(self._file.attrs["request"]))

    @cached_property
    def document(self) -> dict[str, Any]:
        return dict(json.loads(self._file[GROUP]["document"][...].tobytes()))

    @cached_property
    def coordinates(self) -> dict[str, Array]:
        axes = self._layout["coordinates"]
        return {name: self._file[stored][...] for name, stored in axes.items()}

    @cached_property
    def fields(self) -> dict[str, StoredArray]:
        return self._arrays("fields")

    @cached_property
    def maps(self) -> dict[str, StoredArray]:
        return self._arrays("maps")

    def axis_name(self, coordinate: str) -> str:
        """A coordinate's name in the file."""
        return str(self._layout["coordinates"][coordinate])

    def point_text(self) -> Iterator[bytes]:
        """A sweep's points as lines of JSON, in blocks that may end within a line."""
        text = self._file[GROUP]["points"]
        for start in range(0, len(text), BLOCK_BYTES):
            yield text[start : start + BLOCK_BYTES].tobytes()

    def points(self) -> Iterator[dict[str, Any]]:
        """A sweep's points, in grid order."""
        rest = b""
        for block in self.point_text():
            *lines, rest = (rest + block).split(b"\n")
            yield from map(json.loads, lines)

    def _arrays(self, role: str) -> dict[str, StoredArray]:
        return {
            name: StoredArray(self._file[entry["variable"]], tuple(entry["dimensions"]))
            for name, entry in self._layout[role].items()
        }


@contextmanager
def read_result(store: Store, key: str) -> Iterator[ResultFile]:
    with store.open(key) as stream, h5py.File(stream, "r") as file:
        yield ResultFile(file)
