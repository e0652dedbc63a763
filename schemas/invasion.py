"""An invasion under seasons and on landscapes: the request and its result."""

from typing import Literal

from pydantic import ConfigDict, Field

from schemas.base import Request, Result
from schemas.model import Expression, ModelChoice, ResolvedModel
from schemas.numbers import Number
from schemas.simulation import Line
from schemas.simulation_inputs import Domain, Landscape
from schemas.units import Units


class InvasionRequest(Request):
    """The growth rate, R0 and speed of rare infection, where parameters vary by place or season."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "model": "seir",
                    "parameters": {"beta": "2*(1 + 0.5*cos(2*pi*t))*exp(-(x - 5)^2/20)"},
                    "domain": {"x": [0, 15]},
                    "period": 1,
                }
            ]
        }
    )

    model: ModelChoice
    """A catalogue name, or typed equations with `infected` and `disease_free`."""
    parameters: dict[str, Landscape] = Field(default_factory=dict)
    """Values that replace the model's defaults, as in a simulation."""
    domain: Domain | None = None
    """Left out, the ground is a uniform line without ends."""
    period: Expression | None = None
    """The time after which the seasons repeat: a number, or an expression in parameters."""
    angle: Number | None = Field(None, ge=-360, le=360)
    """On a plane, the direction of the speed, in degrees from x toward y."""
    tolerance: Number | None = Field(None, ge=1e-10, le=0.5)
    """Bound on the relative error of the growth rate, R0 and the speed. Left out, it is 1e-6, or
    1e-4 on a plane."""
    units: Units | None = None


class InvasionPeak(Result):
    """Where and when `variable` is highest. Null along an axis on which it does not vary."""

    variable: str
    x: float | None = None
    y: float | None = None
    t: float | None = None


class InvasionPeakErrors(Result):
    x: float | None = None
    y: float | None = None
    t: float | None = None


class InvasionErrors(Result):
    """Each in the units of its figure, from comparing resolutions."""

    growth_rate: float
    r0: float | None
    c_min: float | None
    c_left: float | None
    c_right: float | None
    peak: InvasionPeakErrors
    fields: float
    """Relative to the largest value of each infected class."""


class InvadedDomain(Result):
    x: list[float]
    y: list[float] | None
    geometry: Literal["cartesian", "radial"]
    points: list[int]
    """Cells along x, and along y. Values stand at their centres."""


class InvasionDocument(Result):
    """All of a result but its arrays."""

    model: ResolvedModel
    parameters: dict[str, float | str]
    """Every parameter: its number, its expression, or the shape of its array."""
    version: str
    units: Units | None
    domain: InvadedDomain | None
    period: float | None
    growth_rate: float
    """Rare infection comes to grow as exp(growth_rate*t), times a shape that repeats."""
    r0: float | None
    """The divisor of new infections that makes the growth rate zero."""
    r0_reason: str | None
    """Why there is no R0."""
    c_min: float | None
    """The linear spreading speed toward larger x, or along `angle`; the same as `c_right`."""
    c_left: float | None
    """Outward in the opposite direction; negative if drift carries that edge back."""
    c_right: float | None
    decay_rate: float | None
    """The leading edge of `c_min` falls as exp(-decay_rate*distance), on the whole."""
    reason: str | None
    """Why there is no speed."""
    peak: InvasionPeak
    totals: dict[str, list[float]]
    """The integral of each field over the domain, at each of `t`: the course of the season."""
    errors: InvasionErrors
    error_estimate: float
    """The largest relative error of the growth rate, R0 and the speeds."""
    tolerance: float
    tolerance_met: bool
    warnings: list[str]


class InvasionResult(InvasionDocument):
    t: list[float]
    """Times through one period; only 0 if nothing changes with time."""
    x: list[float] | None = None
    y: list[float] | None = None
    fields: dict[str, Line | list[Line] | list[list[Line]]] | None = None
    """The infected classes without their growth, scaled so that `peak.variable` peaks at 1; and
    any hosts whose state had to be found. Indexed [t], [t][x] or [t][y][x]; null where masked."""
