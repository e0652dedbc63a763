"""A simulation as it was asked for, before any grid is chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from solver.limits import SolverLimits
from solver.model.expression import ZERO, Expr, node

SIDES = ("left", "right", "bottom", "top")
"""Side 2*axis is the lower end of an axis, and 2*axis + 1 the upper."""

BoundaryType = Literal["no-flux", "zero-gradient", "periodic", "fixed", "robin"]


@dataclass(frozen=True)
class Condition:
    """a*u + b*du/dn = value, for the types that need it."""

    type: BoundaryType = "no-flux"
    a: float = 0.0
    b: float = 1.0
    value: Expr = ZERO


@dataclass(frozen=True, eq=False)
class Data:
    """A function of x, y and t that is no formula: an array, noise, or a computed wave."""

    at: Callable[[Any, Any, Any], Any]
    cells: tuple[int, int] = (1, 1)
    """How many independent values it has along x and y."""
    jumps: bool = False
    smooth: bool = True
    changes: bool = False
    """Whether it depends on t."""


def data_leaf(name: str) -> Expr:
    return node("data", name=name)


@dataclass(frozen=True, eq=False)
class Problem:
    """Expressions here hold no landscape parameter: those are written out."""

    variables: tuple[str, ...]
    equations: tuple[Expr, ...]
    numbers: Mapping[str, float]
    """The value of each parameter."""
    extent: tuple[tuple[float, float], ...]
    """The ends of each axis."""
    boundary: tuple[tuple[Condition, ...], ...]
    """By variable, then by side."""
    initial: tuple[Expr, ...]
    history: tuple[Expr | None, ...]
    """None holds the initial state."""
    t_end: float
    frames: int = 101
    tolerance: float = 1e-4
    points: tuple[int, ...] | None = None
    mask: Expr | None = None
    data: Mapping[Expr, Data] = field(default_factory=dict)
    outputs: Mapping[str, Expr] = field(default_factory=dict)
    infected: tuple[str, ...] = ()
    tracked: int = 0
    """The variable that marks the front."""
    level: float | None = None
    probes: tuple[tuple[float, float], ...] = ()
    limits: SolverLimits = field(default_factory=SolverLimits)

    @property
    def dimensions(self) -> int:
        return len(self.extent)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(upper - lower for lower, upper in self.extent)

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.variables, *self.outputs)

    def is_periodic(self, axis: int) -> bool:
        return self.boundary[0][2 * axis].type == "periodic"
