"""Hopf points of the wave equation."""

from pydantic import ConfigDict

from schemas.analysis.common import AnalysisResult, Direction, PlaneRequest, StateRequest
from schemas.base import Result


class HopfRequest(PlaneRequest, StateRequest):
    """Every speed at which small periodic waves branch from a steady state."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"model": "sirs-delay", "parameters": {"omega": 60}}]}
    )

    direction: Direction = "left"
    """`left` is the frame xi = c*t + x, and `right` is xi = c*t - x. They differ under drift."""


class HopfPoint(Result):
    speed: float
    wavelength: float
    period: float
    wavenumber: float
    """The pair of roots is plus and minus i times this."""
    frequency: float
    """2*pi/period."""
    crossing_rate: float | None
    """The derivative of the pair's real part by the speed."""
    crossing_direction: int
    """1 if the pair moves to the right as the speed rises, -1 to the left, 0 if neither."""
    quantities: dict[str, float | None]
    """The model's `hopf_quantities`, such as sigma, q, B and mu."""


class HopfResult(AnalysisResult):
    state: dict[str, float] | None
    """Null if there is no endemic state."""
    direction: Direction
    points: list[HopfPoint]
    """Slowest first."""
    complete: bool
    """False if a point may be missing; a warning says why."""
    reason: str | None
    """Why there are no points."""
