"""The points of a sweep, the request at each, and how they fall into batches."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from schemas.sweep import Find, SweepRequest, ValueRange
from solver.errors import InputError, LimitError, suggest
from solver.model.names import canonical_keys, canonical_name
from workers.kinds import OPERATIONS
from workers.operations.contract import Analysis, JobOperation, Together
from workers.settings import Limits
from workers.sweeps.sizes import held_to_share
from workers.sweeps.table import require_column
from workers.validation import validate

REQUEST_FIELD = "request."
LARGEST_BATCH = 500
"""Trades a batch's own cost, a claim and a file, against the size of its checkpoints."""
FEWEST_BATCHES = 32
"""Enough for the batches of a middling sweep to reach every worker and to end close together."""


class Shared(NamedTuple):
    together: Together[Any]
    request: Any
    """It stands for all the points."""
    most_points: int


@dataclass(frozen=True)
class Sweep:
    task: str
    operation: Analysis[Any] | JobOperation[Any]
    base: dict[str, Any]
    axes: dict[str, list[float]]
    find: Find | None = None
    """With its `along` filled in."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def shared(self) -> Shared | None:
        """None unless points can run together."""
        together = self.operation.together if isinstance(self.operation, JobOperation) else None
        if together and self.size > 1 and not any(n.startswith(REQUEST_FIELD) for n in self.axes):
            for index in (self.size // 2, self.size - 1, 0):
                with suppress(InputError):
                    most = together.most_points(request := self.request_at(index))
                    return Shared(together, request, most) if most > 1 else None
        return None

    @property
    def batch_size(self) -> int:
        """Long work goes a point at a time, so that each has its own checkpoints and attempts."""
        if isinstance(self.operation, JobOperation):
            return self.shared.most_points if self.shared else 1
        return min(LARGEST_BATCH, math.ceil(self.size / FEWEST_BATCHES))

    @property
    def batches(self) -> int:
        return math.ceil(self.size / self.batch_size)

    def batch(self, number: int) -> range:
        """The indices of the points in a batch. Batches count from 1."""
        return range(self.size)[(number - 1) * self.batch_size : number * self.batch_size]

    def values_at(self, index: int) -> dict[str, float]:
        values = []
        for axis in reversed(self.axes.values()):
            index, position = divmod(index, len(axis))
            values.append(axis[position])
        return dict(zip(self.axes, reversed(values), strict=True))

    def request_at(self, index: int) -> Any:
        return self.request_with(self.values_at(index))

    def request_with(self, values: Mapping[str, float]) -> Any:
        document = self.base
        for name, value in values.items():
            document = _replaced(document, path_of(name), value, name)
        return validate(self.operation.request, document)


def path_of(name: str) -> list[str]:
    """Where in the task's request a varied name belongs."""
    if name.startswith(REQUEST_FIELD):
        return name.removeprefix(REQUEST_FIELD).split(".", 8)
    return ["parameters", name]


def _replaced(document: Any, path: list[str], value: float, name: str) -> Any:
    if not path:
        return value
    if not isinstance(document, dict):
        raise InputError(
            f"{name!r} cannot be varied: the request has no object to hold it.", f"vary.{name}"
        )
    return {**document, path[0]: _replaced(document.get(path[0], {}), path[1:], value, name)}


def plan(request: SweepRequest, limits: Limits) -> Sweep:
    vary = dict(zip(_axis_names(request), request.vary.values(), strict=True))
    size = math.prod(map(_count, vary.values()))
    if size > limits.sweep_points:
        excess = f"The sweep has {size:,} points" if size < 10**15 else "The sweep is vast"
        raise LimitError("sweep_points", limits.sweep_points, excess, "vary")
    base = dict(request.request)
    if isinstance(base.get("parameters"), dict):
        base["parameters"] = canonical_keys(base["parameters"], "request.parameters")
    operation = OPERATIONS[request.task]
    axes = {name: _values(name, values) for name, values in vary.items()}
    find = request.find and _checked_find(request.find, operation, axes)
    return Sweep(request.task, operation, base, axes, find)


def _checked_find(
    find: Find, operation: Analysis[Any] | JobOperation[Any], axes: dict[str, list[float]]
) -> Find:
    require_column(operation.result, find.column)
    along = [name for name, values in axes.items() if len(set(values)) > 1][-1:] or [*axes][-1:]
    name = along[0] if find.along is None else find.along
    if (name := name if name in axes else canonical_name(name)) not in axes:
        raise InputError(f"{name[:64]!r} is not varied.{suggest(name, axes)}", "find.along")
    if len(set(axes[name])) < 2:
        message = f"To find a crossing, {name} needs values on both sides of it."
        raise InputError(message, f"vary.{name}")
    return find.model_copy(update={"along": name})


def _axis_names(request: SweepRequest) -> list[str]:
    parameters = {name: None for name in request.vary if not name.startswith(REQUEST_FIELD)}
    spelt = dict(zip(parameters, canonical_keys(parameters, "vary"), strict=True))
    names = [spelt.get(name, name) for name in request.vary]
    if len({tuple(path_of(name)) for name in names}) < len(names):
        raise InputError("One parameter is varied twice.", "vary")
    return names


@lru_cache(maxsize=4)
def stored_plan(request: str, limits: Limits) -> Sweep:
    """Cached, since every batch brings the same request."""
    sweep = plan(validate(SweepRequest, json.loads(request)), limits)
    bounded = held_to_share(sweep.operation, limits.scratch_bytes, sweep.size)
    return replace(sweep, operation=bounded)


def _count(values: list[float] | ValueRange) -> int:
    if isinstance(values, list):
        return len(values)
    if values.step is None:
        return values.count or 0
    # The allowance keeps `stop` where the quotient falls just short, as 0.3/0.1 does.
    return math.floor(min((values.stop - values.start) / values.step, 1e18) + 1e-9) + 1


def _values(name: str, values: list[float] | ValueRange) -> list[float]:
    if isinstance(values, list):
        return values
    with np.errstate(all="ignore"):
        if values.step is not None:
            exact = values.start + values.step * np.arange(_count(values))
        else:
            spacing = np.geomspace if values.scale == "log" else np.linspace
            exact = spacing(values.start, values.stop, _count(values))
    if not np.isfinite(exact).all():
        raise InputError(f"The range of {name!r} is too wide to compute.", f"vary.{name}")
    if values.scale == "log":
        return [float(f"{value:.15g}") for value in exact]
    # Rounded at the range's own scale, so that 0.1 + 0.2 reads 0.3 and a zero is exact.
    digits = 14 - math.floor(math.log10(np.abs(exact).max() or 1))
    return [round(value, digits) + 0.0 for value in exact.tolist()]
