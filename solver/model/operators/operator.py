"""What every operator must know about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from solver.model.expression import ONE, ZERO, Expr, node

ShortWaves = Literal["now", "delayed", "averaged"]
"""How short, fast waves come through: as they are, with their phase turned, or cancelled."""

_SERIES_REACH = 0.02
"""Within this, the series in these files reach round-off; beyond it, a formula that cancels
loses under four digits."""


class Extent(NamedTuple):
    """A number that an operator takes. It is the same at all places."""

    symbol: str
    meaning: str
    sign: Literal["not negative", "positive", "any"] = "not negative"

    def fault(self, value: float) -> str | None:
        """How a finite value breaks the rule on its sign."""
        if self.sign == "positive" and value <= 0:
            return "must be above zero"
        return "cannot be negative" if value < 0 and self.sign != "any" else None


@dataclass(frozen=True, order=True)
class Operator(ABC):
    """A linear operator that is the same at all places and times.

    The class says how it is written and what it does to expressions. A `use` is a node of kind
    `name`, whose arguments are the operand and then the `extents`. An instance is one use with its
    numbers filled in: it multiplies exp(rate*t + exponent*x) by `factor(argument)`, where the
    argument is the rate if it reads the past, and otherwise the exponent.
    """

    extent: float = 1.0
    """A duration, a kernel's width, or a derivative's share of the wave's direction."""

    name: ClassVar[str]
    call: ClassVar[str]
    """The function that is typed. If it is not `name`, the form is call(u, name(extents))."""
    extents: ClassVar[tuple[Extent, ...]] = ()
    latex: ClassVar[str | None] = None
    """A template over the typed arguments, each a `latex.Typeset`. None sets it as a function."""
    order: ClassVar[int] = 0
    """How many derivatives in space it takes."""
    derivatives: ClassVar[tuple[tuple[int, int], ...]] = ((0, 0),)
    """It is a sum of derivatives of these orders along x and y."""
    short_waves: ClassVar[ShortWaves] = "averaged"
    is_isotropic: ClassVar[bool] = True

    @classmethod
    def use(cls, typed: Sequence[Expr]) -> Expr:
        return node(cls.name, *typed)

    @classmethod
    def text(cls, args: Sequence[str]) -> str:
        """How a use with these arguments is typed."""
        if cls.call == cls.name:
            return f"{cls.call}({', '.join(args)})"
        return f"{cls.call}({args[0]}, {cls.name}({', '.join(args[1:])}))"

    @classmethod
    def usage(cls) -> str:
        return cls.text(["u", *(extent.symbol for extent in cls.extents)])

    @classmethod
    def weight(cls, use: Expr) -> Expr:
        """What it multiplies its operand, or the derivatives of its operand, by."""
        return ONE

    @classmethod
    def on_uniform(cls, use: Expr) -> Expr:
        """Its value where the operand is the same at all places and times."""
        return ZERO if cls.order else cls.weight(use) * use.operand

    @classmethod
    def without_extent(cls, use: Expr) -> Expr:
        """Its value when its duration or width is zero."""
        return cls.on_uniform(node(use.kind, use.operand, ZERO, *use.args[2:]))

    @classmethod
    def expanded(cls, use: Expr) -> Expr:
        """In terms of operators in which only the operand varies."""
        return use

    @classmethod
    def at(cls, numbers: Sequence[float], direction: Sequence[float] = (1.0,)) -> "Operator":
        """With the values of its extents, for waves along a unit vector of one or two entries."""
        return cls(*numbers)

    @abstractmethod
    def factor(self, argument: Any) -> Any: ...

    @abstractmethod
    def slope(self, argument: Any) -> Any:
        """The derivative of `factor` by its argument."""

    @abstractmethod
    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        """The derivatives of `factor` by each of `extents`."""

    @property
    def poles(self) -> Mapping[float, float]:
        """The arguments at which `factor` has a pole, each with its order.

        Bounds on roots take a factor that has poles to be a constant over their product.
        """
        return {}


class MissingCaseError(NotImplementedError):
    """An operator was added to the language, and a part of the solver was not told."""

    def __init__(self, name: str, place: str) -> None:
        super().__init__(f"The operator '{name}' has no form {place}.")


def product(operators: Iterable[Operator], argument: Any) -> Any:
    total = 1.0
    for operator in operators:
        total = total * operator.factor(argument)
    return total


def product_and_slope(operators: Iterable[Operator], argument: Any) -> tuple[Any, Any]:
    total, slope = 1.0, 0.0
    for operator in operators:
        factor = operator.factor(argument)
        total, slope = total * factor, slope * factor + total * operator.slope(argument)
    return total, slope


def near_zero(x: Any, series: Sequence[float], exact: Callable[[Any], Any]) -> Any:
    """`exact`, or its Taylor series where it would cancel or divide by zero."""
    small = np.abs(x) < _SERIES_REACH
    if not np.any(small):
        return exact(x)
    total = 0.0
    for coefficient in reversed(series):
        total = total * x + coefficient
    return np.where(small, total, exact(np.where(small, 1.0, x)))[()]
