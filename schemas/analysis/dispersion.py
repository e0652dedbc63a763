"""Growth rate against wavenumber."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field, field_validator

from schemas.analysis.common import AnalysisResult, PlaneRequest, Range, StateRequest
from schemas.base import Result
from schemas.numbers import Count


class DispersionRequest(PlaneRequest, StateRequest):
    """How fast waves of each length grow on a steady state, and which grows fastest.

    In two dimensions without an `angle`, along the direction of the fastest-growing wave.
    """

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"model": "si-migration", "range": [0, 1.5]}]}
    )

    range: Range | None = None
    """The wavenumbers to look at. By default all, with the curve drawn over those that matter."""
    points: Annotated[Count, Field(ge=2, le=5000)] = 201
    """How many points of `curve` to return."""

    @field_validator("range")
    @classmethod
    def _not_negative(cls, span: list[float] | None) -> list[float] | None:
        if span is not None and span[0] < 0:
            raise ValueError("wavenumbers start at 0; a negative one is the same wave")
        return span


class DispersionCurve(Result):
    """The fastest disturbance at each wavenumber; null where no root was found."""

    wavenumber: list[float]
    growth_rate: list[float | None]
    frequency: list[float | None]
    """wavenumber*phase_speed."""
    phase_speed: list[float | None]


class Peak(Result):
    wavenumber: float | None
    """Null if the greatest growth is approached only by ever shorter waves."""
    wavelength: float | None
    growth_rate: float
    frequency: float | None
    phase_speed: float | None
    """Positive toward larger x, or along `angle`. Without drift both signs occur."""


class Band(Result):
    low: float
    high: float | None
    """Null if all shorter waves grow too."""


class DispersionResult(AnalysisResult):
    state: dict[str, float]
    instability: Literal[
        "none",
        "uniform",
        "oscillatory",
        "stationary-pattern",
        "travelling-pattern",
        "short-wave",
        "ill-posed",
    ]
    """What grows fastest. `uniform` and `oscillatory` have wavenumber 0."""
    peak: Peak | None
    """Null if the model is ill-posed."""
    unstable_bands: list[Band]
    """The wavenumbers that grow."""
    angle: float | None
    """In degrees from x toward y; null in one dimension, or if all directions are alike."""
    curve: DispersionCurve
