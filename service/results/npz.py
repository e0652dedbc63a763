"""A result as NumPy's zip of arrays, written as it is sent."""

import io
import json
from collections.abc import Iterable, Iterator
from zipfile import ZipFile

from numpy.lib.format import write_array_header_1_0

from service.results.cut import Cut
from workers.operations.contract import Array
from workers.store.writing import BLOCK_VALUES


class _Pipe(io.RawIOBase):
    """It cannot seek, so ZipFile puts each member's size after it."""

    def __init__(self) -> None:
        self._pending: list[bytes] = []

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._pending.append(bytes(data))
        return len(self._pending[-1])

    def drain(self) -> bytes:
        pending, self._pending = self._pending, []
        return b"".join(pending)


def result_npz(cut: Cut) -> Iterator[bytes]:
    pipe = _Pipe()
    with ZipFile(pipe, "w") as archive:
        archive.writestr("request.json", json.dumps(cut.result.request))
        archive.writestr("result.json", json.dumps(cut.document))
        for name, shape, blocks in _arrays(cut):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": shape}
                write_array_header_1_0(member, header)
                for block in blocks:
                    member.write(block.astype("<f8", copy=False).tobytes())
                    yield pipe.drain()
    yield pipe.drain()


def _arrays(cut: Cut) -> Iterator[tuple[str, tuple[int, ...], Iterable[Array]]]:
    for axis, values in cut.coordinates.items():
        yield cut.result.axis_name(axis), values.shape, [values]
    for array in (*cut.fields.values(), *cut.maps.values()):
        windows = cut.windows(array.dimensions, BLOCK_VALUES)
        yield array.stored.name, array.shape, map(array.read, windows)
