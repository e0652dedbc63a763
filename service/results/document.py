"""A result as JSON: its document, its coordinates, and its arrays if they are small enough."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import to_json

from schemas.stored import Delivery, Omission, ResultLinks
from workers.store.reading import ResultFile, StoredArray


def result_json(result: ResultFile, job_id: str, most_values: int) -> Iterator[bytes]:
    path = f"/v1/jobs/{job_id}/result"
    links = ResultLinks(netcdf=f"{path}?format=netcdf", csv=f"{path}?format=csv")
    if result.kind == "sweep":
        return _sweep_json(result, Delivery(links=links, omitted=None))
    links.npz = f"{path}?format=npz"
    return _gridded_json(result, links, most_values)


def _gridded_json(result: ResultFile, links: ResultLinks, most_values: int) -> Iterator[bytes]:
    omitted, size = None, _size(result.fields)
    if size > most_values:
        reason = (
            f"The fields hold {size:,} numbers, past the limit json_values = {most_values:,}. "
            "Download them as a file, or ask for a slice."
        )
        omitted = Omission(reason=reason, link=links.netcdf)
    yield _json(
        {
            **result.document,
            **{name: values.tolist() for name, values in result.coordinates.items()},
            "fields": _lists(result.fields, most_values),
            "maps": _lists(result.maps, most_values),
            **Delivery(links=links, omitted=omitted).model_dump(),
        }
    )


def _sweep_json(result: ResultFile, delivery: Delivery) -> Iterator[bytes]:
    """The points are stored as lines of JSON, so they need no parsing to become a list."""
    pending = _json({**result.document, **delivery.model_dump()})[:-1] + b',"points":['
    for block in result.point_text():
        yield pending
        pending = block.replace(b"\n", b",")
    yield pending.removesuffix(b",") + b"]}"


def _size(arrays: Mapping[str, StoredArray]) -> int:
    return sum(math.prod(array.shape) for array in arrays.values())


def _lists(arrays: Mapping[str, StoredArray], most_values: int) -> dict[str, Any]:
    if _size(arrays) > most_values:
        return {}
    return {name: array[...].tolist() for name, array in arrays.items()}


def _json(document: Mapping[str, Any]) -> bytes:
    return to_json(document, inf_nan_mode="null")
