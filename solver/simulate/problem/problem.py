"""A simulation as it was asked for, before any grid is chosen."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.limits import SolverLimits
from solver.model.expression import ONE, ZERO, Expr, node, walk
from solver.model.model import Model
from solver.model.operators import is_operator
from solver.simulate.problem.specification import BoundaryType

SIDES = ("left", "right", "bottom", "top")
"""Side 2*axis is the lower end of an axis, and 2*axis + 1 the upper."""


@dataclass(frozen=True)
class Condition:
    """a*u + b*du/dn = value, for the types that need it."""

    type: BoundaryType = "no-flux"
    a: Expr = ZERO
    b: Expr = ONE
    value: Expr = ZERO
    """Of the three, only this may vary with place, time and the variables at the wall."""
    text: str | None = field(default=None, compare=False)
    """The value as it was written."""

    @property
    def has_value(self) -> bool:
        return self.type in ("fixed", "robin")


@dataclass(frozen=True)
class Barrier:
    """The flux across the zeros of `along` is `permeability` times the jump of the variable."""

    along: Expr
    permeability: Expr


@dataclass(frozen=True, eq=False)
class Data:
    """A function of x, y and t that is no formula: an array, noise, or a computed wave."""

    at: Callable[[Any, Any, Any], Any]
    cells: tuple[int, int] = (1, 1)
    """How many independent values it has along x and y."""
    steps: Reals | None = None
    """If it is constant in each of its cells, their values, indexed [y, x]."""
    smooth: bool = True
    changes: bool = False
    """Whether it depends on t."""


@lru_cache(maxsize=1024)
def holds_state(expr: Expr) -> bool:
    return any(part.kind == "variable" or is_operator(part) for part in walk([expr]))


def measure_of(extent: Sequence[tuple[float, float]], is_radial: bool) -> float:
    """The length or area of a domain, masked ground included."""
    size = math.prod(upper - lower for lower, upper in extent)
    return size * math.pi * sum(extent[0]) if is_radial else size


def data_leaf(name: str) -> Expr:
    return node("data", name=name)


@dataclass(frozen=True, eq=False)
class Series:
    """A number that changes with time. Before its first time and after its last it holds still."""

    times: Reals
    values: Reals
    is_linear: bool = False
    """Otherwise each value holds until the next time."""
    start: Expr | None = None
    """The first value of a parameter that events set. A run fills in the rest as they fire, and
    `values` only stands for its range."""

    def at(self, t: Any) -> Any:
        if self.is_linear:
            return np.interp(t, self.times, self.values)
        return self.values[np.maximum(np.searchsorted(self.times, t, side="right") - 1, 0)]


def series_at(name: str, time: Expr) -> Expr:
    return node("series", time, name=name)


@dataclass(frozen=True)
class Event:
    """Every new value is worked out from the state before any is set."""

    index: int | None
    """In the request. None where a cohort leaves a stage of fixed length."""
    variables: tuple[tuple[str, Expr], ...]
    parameters: tuple[tuple[str, Expr], ...] = ()
    times: tuple[float, ...] = ()
    condition: Expr | None = None
    """The same at all places. The event fires each time that it becomes true."""
    entries: tuple[float, ...] = ()
    age: Expr | None = None
    """A cohort's `times` are this long after its `entries`."""

    @property
    def values(self) -> tuple[Expr, ...]:
        return tuple(value for _, value in (*self.variables, *self.parameters))


@dataclass(frozen=True)
class Release:
    """More of a variable at the start, though not in its past."""

    variable: int
    count: Expr
    place: tuple[float, ...]
    spread: float = 0.0
    """The standard deviation along each axis, or 0 for a point."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Expressions here hold no landscape parameter: those are written out.

    Their t counts from the start of the run, and so do all times but `t_start`. Their `integral`
    is over the `measure` of the domain, so that it leaves a uniform state as it is.
    """

    model: Model
    equations: tuple[Expr, ...]
    numbers: Mapping[str, float]
    """The value of each parameter that is one number."""
    derived: Mapping[str, Expr]
    """Those of them that are formulas in others, each after all that it uses."""
    landscapes: Mapping[str, Expr]
    """The parameters that vary with place or time."""
    stated: Mapping[str, float | str]
    """Every parameter, as a result repeats it."""
    extent: tuple[tuple[float, float], ...]
    """The ends of each axis."""
    boundary: tuple[tuple[Condition, ...], ...]
    """By variable, then by side."""
    initial: tuple[Expr, ...]
    history: tuple[Expr | None, ...]
    """None holds the initial state."""
    t_end: float
    frames: int
    tolerance: float
    points: tuple[int, ...] | None
    mask: Expr | None
    barriers: tuple[Barrier, ...]
    data: Mapping[Expr, Data]
    outputs: Mapping[str, Expr]
    tracked: int
    """The variable that marks the front."""
    level: float | None
    probes: tuple[tuple[float, float], ...]
    limits: SolverLimits
    t_start: float = 0.0
    """What the request calls the start."""
    is_mixed: bool = False
    """Whether nothing varies with place. It is then solved on a line of unit length."""
    is_radial: bool = False
    """Whether x is the radius on a plane."""
    series: Mapping[str, Series] = field(default_factory=dict)
    """By the name of their parameter."""
    events: tuple[Event, ...] = ()
    releases: tuple[Release, ...] = ()
    memo: dict[object, Any] | None = None
    """Set-up that is kept from one solve to the next; see `reuse.reused`."""
    geometry: dict[object, Any] = field(default_factory=dict, init=False)
    """Its edges, once they are found; see `reuse.kept`."""

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def infected(self) -> tuple[str, ...]:
        return self.model.infected

    @property
    def dimensions(self) -> int:
        return len(self.extent)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(upper - lower for lower, upper in self.extent)

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.variables, *self.outputs)

    @property
    def measure(self) -> float:
        return measure_of(self.extent, self.is_radial)

    @property
    def roots(self) -> tuple[Expr, ...]:
        """All that a run evaluates on the state."""
        found = [*self.equations, *self.outputs.values()]
        for event in self.events:
            found += filter(None, (*event.values, event.condition))
        walls = (side.value for sides in self.boundary for side in sides)
        return (*found, *filter(holds_state, walls))

    @property
    def has_point_release(self) -> bool:
        return not self.is_mixed and any(not release.spread for release in self.releases)

    @property
    def forced_steps(self) -> int:
        """How many times its series and events name."""
        given = (len(one.times) for one in self.series.values() if one.start is None)
        return sum(given) + sum(len(event.times) for event in self.events)

    def with_numbers(self, numbers: Mapping[str, float]) -> "Problem":
        """Unchecked. `dataclasses.replace` takes seven times as long, on every solve."""
        changed = object.__new__(Problem)
        vars(changed).update(vars(self), numbers=numbers)
        return changed

    def is_periodic(self, axis: int) -> bool:
        return self.boundary[0][2 * axis].type == "periodic"
