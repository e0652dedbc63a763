"""A simulation: the request and its result."""

from typing import Literal

from pydantic import ConfigDict, Field

from schemas.base import Request, Result
from schemas.interventions import Event, FiredEvent, Introduction
from schemas.model import Expression, ModelChoice, ResolvedModel
from schemas.numbers import Count, Number
from schemas.simulation_inputs import DomainChoice, InitialState, Landscape, Probe, Start, Tracking
from schemas.units import Units


class SimulationRequest(Request):
    """`domain`, `initial` and `t_end`, if left out, come from the catalogue model's example."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "model": "sir-endemic-scaled",
                    "parameters": {"R0": 3},
                    "domain": {"x": [0, 150], "boundary": "no-flux"},
                    "initial": {"u": "1", "v": "0.01*exp(-x^2/4)", "w": "0"},
                    "t_end": 40,
                    "frames": 41,
                    "probes": [{"x": 105}],
                }
            ]
        }
    )

    model: ModelChoice
    """A catalogue name, or typed equations."""
    parameters: dict[str, Landscape] = Field(default_factory=dict)
    """Values that replace the model's defaults: numbers, expressions in x, y and t, arrays, or
    time series."""
    domain: DomainChoice | None = None
    """Typed equations with none are well mixed; `"well-mixed"` asks the same of any model."""
    initial: dict[str, InitialState] | None = None
    """Each variable at the start. One that is left out takes its disease-free value."""
    history: dict[str, Expression] | None = None
    """Variables before the start, in x, y and t. One that is left out holds its initial state."""
    start: Start | None = None
    """Start from a computed wave. `initial` may then replace variables, or use them to disturb
    the wave: `{"i": "i*(1 + 0.01*cos(x))"}`."""
    introduce: list[Introduction] = Field(default_factory=list)
    events: list[Event] = Field(default_factory=list)
    t_start: Number = 0
    t_end: Number | None = None
    frames: Count = Field(101, ge=2)
    """Saved times, evenly spaced from `t_start` to `t_end`."""
    tolerance: Number = Field(1e-4, ge=1e-10, le=0.5)
    """Bound on the error from space and time together, relative to each field's largest value."""
    probes: list[Probe] = Field(default_factory=list, max_length=1000)
    outputs: list[str] = Field(default_factory=list, max_length=200)
    """Definitions to deliver as fields, beside the variables."""
    front: Tracking = Field(default_factory=Tracking)
    units: Units | None = None


class AppliedCondition(Result):
    """The condition that held for one variable on one side."""

    type: Literal["no-flux", "zero-gradient", "periodic", "fixed", "robin"]
    value: str | None = None
    a: float | None = None
    b: float | None = None


class SolvedDomain(Result):
    x: list[float]
    y: list[float] | None
    points: list[int]
    """Cells along x, and along y. Values stand at their centres."""
    boundary: dict[str, dict[str, AppliedCondition]]
    """By variable, then by side."""
    masked_cells: int
    geometry: Literal["cartesian", "radial", "well-mixed"] = "cartesian"
    """A well-mixed run has one cell of unit size, around x = 0."""


class ProbeSeries(Result):
    x: float
    y: float | None
    values: dict[str, list[float]]
    """One value a frame, for each field."""


class MeasuredFront(Result):
    """The outermost place where `variable` crosses `level`, from the simulation alone."""

    variable: str
    level: float
    direction: Literal["right", "left", "up", "down"]
    """Speeds are positive in this direction."""
    t: list[float]
    position: list[float]
    """The front's x (y for `up` and `down`) at each of `t`, until it nears the boundary."""
    raw_speed: float
    """The slope of a straight line through the later half of the positions."""
    speed: float
    """The c of c*t + a*ln(t) + b through the same positions: the speed in the long run."""
    speed_error: float
    """How far `speed` moves with the span that is fitted and with the grid."""
    c_min: float | None
    """The linear spreading speed in this direction, where the model has one."""
    reached_boundary: bool
    accelerates: bool = False
    """A fat tail drives it. `speed` is then `raw_speed`, and `speed_error` its change."""


class MeasuredPattern(Result):
    """The repeating pattern at `t_end`."""

    variable: str
    wavelength: float
    speed: float
    """Drift: positive toward larger x in one dimension, the size of `velocity` in two."""
    velocity: list[float]
    amplitude: float
    """Half the distance from trough to crest."""


class Trial(Result):
    """One run at one resolution."""

    points: list[int]
    step_tolerance: float
    steps: int
    evaluations: int
    methods: list[str]
    delivered: bool


class SimulationSummary(Result):
    error_estimate: float
    """The largest of `errors`."""
    errors: dict[str, float]
    """For each field, relative to its largest value, from comparing resolutions."""
    tolerance: float
    tolerance_met: bool
    minimum: dict[str, float]
    maximum: dict[str, float]
    front: MeasuredFront | None
    pattern: MeasuredPattern | None
    arrival_variable: str
    arrival_level: float | None
    """`maps.arrival_time` is when `arrival_variable` first reached this."""
    trials: list[Trial]


class SimulationDocument(Result):
    """All of a result but its arrays."""

    model: ResolvedModel
    parameters: dict[str, float | str]
    """Every parameter: its number, its expression, or the size of its array or series."""
    version: str
    domain: SolvedDomain
    summary: SimulationSummary
    probes: list[ProbeSeries]
    totals: dict[str, list[float]]
    """The integral of each field over the domain, once a frame."""
    events: list[FiredEvent] = Field(default_factory=list)
    """Those that fired, in order."""
    units: Units | None = None
    warnings: list[str]


Line = list[float | None]


class SimulationResult(SimulationDocument):
    """Masked cells, and cells that the front never reached, are null."""

    t: list[float]
    x: list[float]
    y: list[float] | None = None
    fields: dict[str, list[Line] | list[list[Line]]] | None = None
    """Indexed [frame][x] or [frame][y][x]."""
    maps: dict[str, Line | list[Line]] | None = None
    """`arrival_time`, indexed [x] or [y][x]."""
