"""The operator of a kernel that a model gives as a formula."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from solver.arrays import Reals
from solver.errors import InputError
from solver.model.expression import Expr, node, substitute, walk
from solver.model.operators import OwnKind
from solver.model.operators.contact import ContactKernel
from solver.model.operators.operator import Extent
from solver.model.operators.own.formula import STEP, STEP_X, KernelError, with_numbers
from solver.model.operators.own.line import line_of
from solver.model.operators.own.plane import Plane, plane_of
from solver.model.operators.own.table import Table

_NUDGE = 1e-5
"""A parameter is changed by this share for a central difference, which then errs by about 1e-9."""
AT_END = 1 - 1e-9
"""A decay rate past this share of the strip is at its end."""
_MOST_RIPPLES, _FAINT_RIPPLE = 1000, 0.01


@dataclass(frozen=True, order=True)
class Definition:
    label: str
    """The model's name for the kernel."""
    digest: str
    formula: Expr = field(compare=False)

    @cached_property
    def parameters(self) -> list[Expr]:
        return [part for part in walk([self.formula]) if part.kind == "parameter"]

    @cached_property
    def has_axes(self) -> bool:
        """Whether it is written in zx and zy."""
        return STEP_X in walk([self.formula])


@dataclass(frozen=True, order=True)
class OwnKernel(ContactKernel):
    """The density of the step along a wave's direction. `extent` is a width: see `Table`.

    Each formula has a subclass, which knows how it is written. Instances are all of this class.
    """

    source: Definition = field(kw_only=True)
    numbers: tuple[float, ...] = field(kw_only=True)
    direction: tuple[float, ...] = field(kw_only=True)
    fitted: Table = field(kw_only=True, compare=False, repr=False)
    even: bool = field(kw_only=True, compare=False)
    fault: str = field(kw_only=True, compare=False)
    """Why it is no density on a line, as with 1/|z|. It may still act on a uniform state."""

    name = "own kernel"
    definition: ClassVar[Definition]

    @classmethod
    def text(cls, args: Sequence[str]) -> str:
        return f"{cls.call}({args[0]}, {cls.definition.label})"

    @classmethod
    def at(cls, numbers: Sequence[float], direction: Sequence[float] = (1.0,)) -> "OwnKernel":
        return _kernel(cls.definition, tuple(numbers), tuple(direction))

    @classmethod
    def check(cls, numbers: Sequence[float]) -> None:
        """Raises InputError unless it is a density on a line or on a plane."""
        if cls.definition.has_axes:  # A marginal would take seconds.
            with _blaming(cls.definition, tuple(numbers)):
                plane_of(_filled(cls.definition, tuple(numbers)))
        else:
            cls.at(numbers)

    @classmethod
    def mirrored(cls, use: Expr) -> Expr:
        source = cls.definition
        (formula,) = substitute([source.formula], {STEP: -STEP, STEP_X: -STEP_X})
        return node(own_kind(source.label, formula), *use.args)

    @property
    def table(self) -> Table:
        if self.fault:
            with _blaming(self.source, self.numbers):
                raise KernelError(self.fault)
        return self.fitted

    @property
    def plane(self) -> Plane:
        return plane_of(_filled(self.source, self.numbers))

    def along(self, direction: tuple[float, ...]) -> "OwnKernel":
        return _kernel(self.source, self.numbers, direction)

    @property
    def is_even(self) -> bool:
        return self.even

    @property
    def strip(self) -> float:
        return self.table.decay_rates[1]

    @property
    def strip_behind(self) -> float:
        return self.table.decay_rates[0]

    def density(self, distance: Reals) -> Reals:
        return self.table.density(distance)

    def reach(self, folds: float) -> float:
        return max(map(abs, self.table.span(folds)))

    def transform(self, x: Any) -> Any:
        return self.factor(x / self.extent)

    def transform_slope(self, x: Any) -> Any:
        return self.slope(x / self.extent) / self.extent

    def factor(self, argument: Any) -> Any:
        if not np.any(argument):
            return 1.0 + 0 * argument
        values = self.table.transform(argument)
        if self.even and np.iscomplexobj(values):
            values = np.where(np.real(argument) == 0, values.real, values)
        return np.where(argument == 0, 1.0, values)[()]

    def slope(self, argument: Any) -> Any:
        if self.even and not np.any(argument):
            return 0.0 * argument
        values = -self.table.transform(argument, 1)
        return np.where(self.even & (argument == 0), 0.0, values)[()]

    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        """By differences, since a parameter may move an edge or a pole. NaN if there is none."""
        share = -np.real(argument) / self.strip if self.strip else 0.0
        if np.ndim(share) or share < AT_END:
            return self._slopes_of(lambda kernel: kernel.factor(argument))
        # At the end of the strip the argument must move with it, and that move is taken out again.
        along = self._slopes_of(lambda kernel: kernel.factor(argument * kernel.strip / self.strip))
        moved = self.slope(argument) * argument / self.strip
        return tuple(a - moved * b for a, b in zip(along, self.strip_slopes(), strict=True))

    def strip_slopes(self) -> tuple[Any, ...]:
        return self._slopes_of(lambda kernel: kernel.strip)

    def _slopes_of(self, measure: Callable[["OwnKernel"], Any]) -> tuple[Any, ...]:
        return tuple(self._slope_of(measure, index) for index in range(len(self.numbers)))

    @np.errstate(all="ignore")
    def _slope_of(self, measure: Callable[["OwnKernel"], Any], index: int) -> Any:
        def nudged(change: float) -> Any:
            numbers = [value + change * (n == index) for n, value in enumerate(self.numbers)]
            return measure(_kernel(self.source, tuple(numbers), self.direction))

        here, size = measure(self), abs(self.numbers[index])
        change, widest = _NUDGE * (size or self.extent), _NUDGE * max(size, self.extent)
        slope = math.nan * here
        for _ in range(6):
            try:
                above, below = nudged(change), nudged(-change)
            except InputError:
                break
            share = float(np.max(np.abs(np.array([above, below]) / here - 1)))
            if not share < 30 * _NUDGE:
                change *= max(1e-4, _NUDGE / share if share < math.inf else 0.0)
                continue
            slope = (above - below) / (2 * change)
            if share > _NUDGE**2 or change >= widest:
                break
            change = widest  # For a shift, such as a wind, that is nearly zero.
        return slope

    @cached_property
    def ripples(self) -> Reals:
        """An edge or a shift at the step z makes the transform swing with the period 2*pi/z."""
        furthest = max(-self.table.quantile(0.02), self.table.quantile(0.98))
        spacing = 0.7 / min(furthest, abs(self.table.quantile(0.5)) + 10 * self.extent)
        wavenumbers = spacing * np.arange(1, min(60 / self.extent / spacing, _MOST_RIPPLES))
        (rises,) = np.nonzero(np.diff(self.factor(1j * wavenumbers).real) > _FAINT_RIPPLE / 2)
        return wavenumbers[: rises[-1] + 5] if len(rises) else np.zeros(0)


def own_kind(label: str, formula: Expr) -> OwnKind:
    """The kind of its nodes, whose arguments are the operand and the formula's parameters."""
    places = {part: place for place, part in enumerate(walk([formula]))}
    parts = [(p.kind, p.name, p.value, [places[arg] for arg in p.args]) for p in places]
    source = Definition(label, hashlib.sha256(repr((label, parts)).encode()).hexdigest(), formula)
    kind = OwnKind(f"kernel_{source.digest[:32]}")

    class Defined(OwnKernel):
        name, definition, is_isotropic = kind, source, not source.has_axes
        extents = tuple(
            Extent(leaf.name, f"parameter {leaf.name} of the kernel {label}", "any")
            for leaf in source.parameters
        )

    kind.operator = Defined
    return kind


def _filled(source: Definition, numbers: tuple[float, ...]) -> Expr:
    return with_numbers(source.formula, dict(zip(source.parameters, numbers, strict=True)))


@contextmanager
def _blaming(source: Definition, numbers: tuple[float, ...]) -> Iterator[None]:
    try:
        yield
    except KernelError as error:
        pairs = list(zip(source.parameters, numbers, strict=True))[:8]
        given = ", ".join(f"{leaf.name} = {value:g}" for leaf, value in pairs)
        subject = f"With {given}, the kernel" if given else "The kernel"
        message = f"{subject} {source.label} {error}."
        raise InputError(message, f"model.kernels.{source.label}") from None


@lru_cache(maxsize=256)
def _kernel(
    source: Definition, numbers: tuple[float, ...], direction: tuple[float, ...]
) -> OwnKernel:
    with _blaming(source, numbers):
        expr, fault = _filled(source, numbers), ""
        if source.has_axes:
            x, y = (*direction, 0.0)[:2]
            table, even = _marginal(expr, x, y), plane_of(expr).is_even((x, y))
        elif len(direction) == 2:
            table, even = _marginal(expr, 1.0, 0.0), True
        else:
            even = line_of(expr).is_even()
            table, fault = _on_line(expr)
            table = table if even or direction[0] > 0 else table.mirrored()
    return OwnKernel(
        table.width,
        len(direction),
        source=source,
        numbers=numbers,
        direction=direction,
        fitted=table,
        even=even,
        fault=fault,
    )


@lru_cache(maxsize=64)
def _on_line(expr: Expr) -> tuple[Table, str]:
    """Or, with the reason, the marginal of a kernel that has a finite mass only on a plane."""
    try:
        return line_of(expr).table(), ""
    except KernelError as error:
        with suppress(KernelError):
            return _marginal(expr, 1.0, 0.0), f"{error}. It can be used only on a plane"
        raise


@lru_cache(maxsize=64)
def _marginal(expr: Expr, x: float, y: float) -> Table:
    return (
        _marginal(expr, -x, -y).mirrored() if (x, y) < (0, 0) else plane_of(expr).marginal((x, y))
    )
