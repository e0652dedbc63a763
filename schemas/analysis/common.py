"""What several analyses share."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from schemas.base import Request, Result
from schemas.model import ModelRequest, ModelResult
from schemas.numbers import Count, Number


def _plain_word(value: object) -> object:
    return (
        value.strip().casefold().replace("_", "-").replace(" ", "-")
        if isinstance(value, str)
        else value
    )


def _ascending(pair: list[float]) -> list[float]:
    if not pair[0] < pair[1]:
        raise ValueError(f"a range is [low, high] with low < high, not [{pair[0]:g}, {pair[1]:g}]")
    if max(map(abs, pair)) > 1e100 or pair[1] - pair[0] < max(1e-100, 1e-12 * abs(pair[1])):
        raise ValueError(
            "a range must stay within 1e100, and its ends must differ by more than round-off"
        )
    return pair


Range = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_ascending)]
Direction = Annotated[Literal["left", "right"], BeforeValidator(_plain_word)]
StateChoice = Annotated[
    Annotated[Literal["endemic", "disease-free"], BeforeValidator(_plain_word), Tag("<word>")]
    | Annotated[dict[str, Number], Tag("<values>")],
    Discriminator(lambda value: "<values>" if isinstance(value, dict) else "<word>"),
]


class StateRequest(ModelRequest):
    state: StateChoice = "endemic"
    """The steady state: `endemic` (the most infected), `disease-free`, or values by variable."""


class PlaneRequest(Request):
    dimensions: Annotated[Count, Field(ge=1, le=2)] = 1
    """In two dimensions `dy` acts, and kernels are those of the plane."""
    angle: Annotated[Number, Field(ge=-360, le=360)] | None = None
    """In two dimensions, the direction that takes the place of x, in degrees from x toward y."""

    @model_validator(mode="after")
    def _angle_needs_a_plane(self) -> Self:
        if self.angle is not None and self.dimensions == 1:
            raise ValueError('an angle needs "dimensions": 2')
        return self


class AnalysisResult(ModelResult):
    warnings: list[str]


class ComplexNumber(Result):
    re: float
    im: float
