"""The linear spreading speed."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from schemas.analysis.common import AnalysisResult, PlaneRequest
from schemas.base import Result
from schemas.model import ModelRequest
from schemas.numbers import Count


class WaveSpeedRequest(PlaneRequest, ModelRequest):
    """The linear speed at which a small outbreak spreads, and how each parameter changes it."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"model": "sir-delay-outbreak", "parameters": {"tau": 2}}]}
    )

    points: Annotated[Count, Field(ge=0, le=2000)] = 0
    """How many points of `curve` to return."""


class SpeedCurve(Result):
    """The speed of an edge exp(-decay_rate*x). Its least value is `c_min`."""

    decay_rate: list[float]
    speed: list[float]


class WaveSpeedResult(AnalysisResult):
    c_min: float | None
    """The linear spreading speed toward larger x; the same as `c_right`."""
    decay_rate: float | None
    """The leading edge falls as exp(-decay_rate*x). Null also if the edge is a jump."""
    c_left: float | None
    """Outward, toward smaller x; negative if drift carries that edge the other way."""
    c_right: float | None
    sensitivity: dict[str, float | None]
    """d c_min/d parameter; null where there is no derivative."""
    reason: str | None
    """Why there is no speed."""
    kind: Literal["linear"]
    note: str
    """What a linear speed does and does not say."""
    curve: SpeedCurve | None
