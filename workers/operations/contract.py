"""What an operation offers to routes, jobs and sweeps, and what it gets from them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from schemas.cost import Cost
from solver.limits import SolverLimits

RequestT = TypeVar("RequestT", bound=BaseModel)
Array = NDArray[np.float64]


class Slabs(Protocol):
    """An array that may be too large for memory: iterating gives it along its first axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __iter__(self) -> Iterator[Any]: ...


@dataclass(frozen=True)
class Gridded:
    dimensions: tuple[str, ...]
    """Names of coordinates, one for each axis."""
    values: Slabs


@dataclass(frozen=True)
class Outcome:
    """A finished job. Its JSON is the document, each coordinate by name, `fields` and `maps`."""

    document: BaseModel
    """Everything small: the summary, probes, warnings, the model and its parameters."""
    coordinates: Mapping[str, Array] = field(default_factory=dict)
    fields: Mapping[str, Gridded] = field(default_factory=dict)
    """Variables and definitions under the user's names, all with the same dimensions."""
    maps: Mapping[str, Gridded] = field(default_factory=dict)
    """Measurements on the grid, such as `arrival_time`. NaN stands for null."""


class StoredResult(Protocol):
    """An outcome read back. Fields and maps take NumPy slices, and read only those."""

    @property
    def kind(self) -> str: ...

    @property
    def request(self) -> dict[str, Any]: ...

    @property
    def document(self) -> dict[str, Any]: ...

    @property
    def coordinates(self) -> Mapping[str, Array]: ...

    @property
    def fields(self) -> Mapping[str, Any]: ...

    @property
    def maps(self) -> Mapping[str, Any]: ...


class CheckContext(Protocol):
    @property
    def limits(self) -> SolverLimits: ...

    def open_result(self, job_id: str, field: str) -> AbstractContextManager[StoredResult]:
        """A finished job of the same owner; otherwise an InputError that points at `field`."""


class RunContext(CheckContext, Protocol):
    """Progress and stopping go through `solver.heartbeat`."""

    @property
    def threads(self) -> int: ...

    @property
    def workspace(self) -> Path:
        """This attempt's folder, holding the files of the last checkpoint if there is one.

        It lasts until the outcome is stored. The work keeps it within the limit `scratch_bytes`,
        and starts again if it cannot use what it finds there.
        """

    def checkpoint_due(self) -> bool: ...

    def checkpoint(self, names: Sequence[str]) -> None:
        """Keep these workspace files, all or none, for a later attempt.

        A file never changes once it has been named, so only new names need copying.
        """


@dataclass(frozen=True)
class Analysis(Generic[RequestT]):
    """A question that is answered at once."""

    request: type[RequestT]
    result: type[BaseModel]
    run: Callable[[RequestT, SolverLimits], BaseModel]


@dataclass(frozen=True)
class Together(Generic[RequestT]):
    """A way to run many points of a sweep at once, where they differ only in parameters."""

    most_points: Callable[[RequestT], int]
    """For a request like this one; 1 if it must run alone. It may raise InputError. The API and
    the workers divide a sweep by it, so it depends on nothing else."""
    run: Callable[[RequestT, Mapping[str, Array], RunContext], Sequence[dict[str, Any] | None]]
    """The document at each of these values, or None for a point that must run alone after all."""
    seconds: float
    """For one point, as a forecast."""


@dataclass(frozen=True)
class JobOperation(Generic[RequestT]):
    """Long work. `check` raises InputError for all that can be known without running."""

    request: type[RequestT]
    result: type[BaseModel]
    """The whole JSON result, coordinates and fields included."""
    check: Callable[[RequestT, CheckContext], Cost]
    run: Callable[[RequestT, RunContext], Outcome]
    """It imports what needs Numba inside itself, since the API loads this module too."""
    warm_up: Callable[[], None] | None = None
    """Compiles or loads what `run` needs, once in each pool child before its first job."""
    together: Together[RequestT] | None = None
