"""A simulation as it is written down: text and plain numbers, none of it yet checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from solver.arrays import Reals
from solver.model.source import ModelSource

BoundaryType = Literal["no-flux", "zero-gradient", "periodic", "fixed", "robin"]
Interpolation = Literal["nearest", "linear", "smooth"]


@dataclass(frozen=True)
class Raster:
    """Values at the centres of equal cells that cover the domain."""

    values: Sequence[float] | Sequence[Sequence[float]]
    """One row along x, or rows from the lowest y."""
    interpolation: Interpolation | None = None


@dataclass(frozen=True)
class TimeSeries:
    """A parameter's values at rising times."""

    times: Sequence[float]
    values: Sequence[float]
    interpolation: Literal["previous", "linear"] = "linear"


@dataclass(frozen=True)
class Intervention:
    """It sets variables and parameters `at` given times, or `when` a condition becomes true."""

    set: Mapping[str, str]
    at: Sequence[float] | None = None
    every: float | None = None
    until: float | None = None
    when: str | None = None


@dataclass(frozen=True)
class Introduction:
    """`count` more of a variable at the start, at one place."""

    variable: str
    count: float | str
    x: float | None = None
    y: float | None = None
    spread: float | None = None


@dataclass(frozen=True)
class Noise:
    """`base`, plus values from -amplitude to amplitude that lie `spacing` apart."""

    amplitude: float
    base: str = "0"
    seed: int = 0
    spacing: float | None = None


@dataclass(frozen=True)
class Wall:
    """`fixed` is u = value, and `robin` is a*u + b*du/dn = value."""

    type: BoundaryType = "no-flux"
    value: str | None = None
    a: str | None = None
    b: str | None = None


Boundary = Wall | Mapping[str, "Boundary"]
"""One condition, or a choice by side or by variable."""


@dataclass(frozen=True)
class Wave:
    """A computed front or wavetrain, as the initial state and its past."""

    xi: Reals
    fields: Mapping[str, Reals]
    speed: float
    direction: str
    length: float | None
    """Of a wavetrain's loop."""
    parameters: Mapping[str, float]
    """Those that it was computed with."""
    position: float | None = None
    """The x at which xi = 0."""


@dataclass(frozen=True)
class Specification:
    """The fields mean what those of a request do, in docs/simulation.md."""

    model: ModelSource
    extent: Sequence[Sequence[float]]
    """The ends of each axis. With none, the population is well mixed."""
    t_end: float
    parameters: Mapping[str, float | str | Raster | TimeSeries] = field(default_factory=dict)
    initial: Mapping[str, str | Raster | Noise] = field(default_factory=dict)
    history: Mapping[str, str] = field(default_factory=dict)
    wave: Wave | None = None
    points: int | Sequence[int] | None = None
    boundary: Boundary = field(default_factory=Wall)
    mask: str | Raster | None = None
    barriers: Sequence[tuple[str, str]] = ()
    """For each, what is zero along it and its permeability."""
    frames: int = 101
    tolerance: float = 1e-4
    probes: Sequence[tuple[float, float | None]] = ()
    outputs: Sequence[str] = ()
    front_variable: str | None = None
    front_level: float | None = None
    t_start: float = 0.0
    is_radial: bool = False
    events: Sequence[Intervention] = ()
    introduce: Sequence[Introduction] = ()
