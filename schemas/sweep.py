"""Any task over a grid of parameter values."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from schemas.base import Request, Result
from schemas.kinds import SweepTask
from schemas.model import ResolvedModel
from schemas.numbers import Count, Number
from schemas.problem import Failure
from schemas.units import Units


class ValueRange(Request):
    """Values from `start` to `stop`, by `count` or by `step`."""

    start: Number
    """The first value."""
    stop: Number
    """The last value. With `step`, it is included if a whole number of steps reaches it."""
    count: Annotated[Count, Field(ge=2)] | None = None
    """How many values."""
    step: Number | None = None
    """The distance between values."""
    scale: Literal["linear", "log"] = "linear"
    """With `log`, values have a constant ratio."""

    @model_validator(mode="after")
    def _has_values(self) -> Self:
        if (self.count is None) == (self.step is None):
            raise ValueError("give either count or step")
        if self.step is not None and not self.step * (self.stop - self.start) > 0:
            raise ValueError("step must lead from start toward stop")
        if self.scale == "log" and (self.count is None or min(self.start, self.stop) <= 0):
            raise ValueError("a log scale needs count, and a positive start and stop")
        return self


def _values_form(value: object) -> str:
    return "<range>" if isinstance(value, dict | ValueRange) else "<list>"


def _task_name(value: object) -> object:
    return value.strip().casefold().replace("_", "-") if isinstance(value, str) else value


Values = Annotated[
    Annotated[list[Number], Field(min_length=1), Tag("<list>")]
    | Annotated[ValueRange, Tag("<range>")],
    Discriminator(_values_form),
]


class Find(Request):
    """Where a column of the results takes a value, between the points of the grid."""

    column: str = Field(max_length=300)
    """A dotted path into the task's result, such as `r0`, or `totals.S.-1` for the final S."""
    equals: Number
    along: str | None = None
    """The name in `vary` that is refined, for each value of the others. The last, unless given."""
    tolerance: Number | None = Field(None, ge=1e-14, le=0.1)
    """On the value that is found, relative to itself: 1e-9 for an analysis and 1e-6 for a job,
    unless given. The task's own error comes on top."""


class SweepRequest(Request):
    """One request, repeated at every point of a grid of one to three parameters."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "task": "wave-speed",
                    "request": {"model": "sir-delay-outbreak"},
                    "vary": {"tau": {"start": 0, "stop": 5, "count": 11}, "d2": [1, 2]},
                }
            ]
        }
    )

    task: Annotated[SweepTask, BeforeValidator(_task_name)]
    """The name of an analysis route, or a kind of job."""
    request: dict[str, Any]
    """What that task's own route would take."""
    vary: dict[str, Values] = Field(min_length=1, max_length=3)
    """Values for each parameter; the last one changes fastest. A name such as `request.speed`
    varies that field of the request instead."""
    find: Find | None = None


class SweepPoint(Result):
    """Has either `result` or `error`."""

    parameters: dict[str, float]
    """The varied values."""
    result: dict[str, Any] | None
    """The task's result, without coordinates and fields."""
    error: Failure | None


class Found(Result):
    """A place where the column equals the value asked for."""

    parameters: dict[str, float]
    """The varied values."""
    value: float
    """Of the column there."""
    bracket: list[float]
    """The crossing lies between these two values of `along`."""
    result: dict[str, Any] | None
    """The task's result there; null if the sweep's result had no room for it."""


class Unresolved(Result):
    """A place where the column passes the value asked for, and was not seen to take it."""

    parameters: dict[str, float]
    """The varied values, in the middle of `bracket`."""
    cause: Literal["jump", "pole", "gap", "limit"]
    """`gap` is a stretch of points that fail or have no value; `limit` stopped the search."""
    bracket: list[float]
    values: list[float]
    """Of the column at the ends of `bracket`."""


class SweepSummary(Result):
    points: int
    succeeded: int
    failed: int


class SweepDocument(Result):
    task: SweepTask
    vary: dict[str, list[float]]
    """The grid, with ranges written out."""
    summary: SweepSummary
    columns: list[str]
    """Dotted paths to the single values in the points' results: the columns of the table."""
    model: ResolvedModel | None
    """Null if every point failed."""
    parameters: dict[str, Any]
    """The values that did not vary."""
    version: str
    units: Units | None = None
    find: Find | None = None
    found: list[Found] = Field(default_factory=list)
    """In the grid's order of the other parameters, and then by rising `along`."""
    unresolved: list[Unresolved] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)


class SweepResult(SweepDocument):
    points: list[SweepPoint]
    """In grid order."""
