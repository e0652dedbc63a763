"""A simulation as it was asked for, before any grid is chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from solver.arrays import Reals
from solver.limits import SolverLimits
from solver.model.expression import ONE, ZERO, Expr, node
from solver.model.model import Model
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
    """Of the three, only this may vary with place and time."""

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


def data_leaf(name: str) -> Expr:
    return node("data", name=name)


@dataclass(frozen=True, eq=False)
class Problem:
    """Expressions here hold no landscape parameter: those are written out."""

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

    def with_numbers(self, numbers: Mapping[str, float]) -> "Problem":
        """Unchecked. `dataclasses.replace` takes seven times as long, on every solve."""
        changed = object.__new__(Problem)
        vars(changed).update(vars(self), numbers=numbers)
        return changed

    def is_periodic(self, axis: int) -> bool:
        return self.boundary[0][2 * axis].type == "periodic"
