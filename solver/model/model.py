"""A checked model: equations as trees, with parameters left as names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from solver.model.expression import TWO, ZERO, Expr, node
from solver.model.source import ModelSource


@dataclass(frozen=True)
class Flow:
    """`rate` is taken from one class and given to another. None is the world outside the model."""

    source: str | None
    target: str | None
    rate: Expr
    field: str
    """Where a request gives it."""


@dataclass(frozen=True)
class Stage:
    """A class that everyone leaves a fixed time after entering it, unless they are lost before."""

    source: str
    target: str | None
    duration: Expr
    loss: Expr
    """The rate, for each member, of all other ways out."""
    loss_changes: bool
    """Whether that may change with time."""
    diffusivity: Expr
    field: str

    @property
    def spreads(self) -> bool:
        return self.diffusivity is not ZERO

    def survivors(self, entered: Expr) -> Expr:
        """Of those who `entered`, a whole stage later.

        With the age a in the stage, n_t + n_a = D*lap(n) - loss*n. Along t - a that is the heat
        equation, whose kernel is a Gaussian of variance 2*D*a, times exp(-integral of loss).
        """
        if entered is ZERO:
            return ZERO
        left = node("delay", entered, self.duration)
        if self.spreads:
            left = node("gaussian", left, node("sqrt", TWO * self.diffusivity * self.duration))
        if self.loss is ZERO:
            return left
        if self.loss_changes:
            return node("exp", -node("window", self.loss, self.duration)) * left
        return node("exp", -(self.loss * self.duration)) * left


@dataclass(frozen=True, eq=False)
class Model:
    """Built once for each distinct text, so caches may key on its identity."""

    source: ModelSource
    variables: tuple[str, ...]
    equations: tuple[Expr, ...]
    """The time derivative of each variable, with definitions and flows written out."""
    definitions: Mapping[str, Expr]
    parameters: tuple[str, ...]
    infected: tuple[str, ...]
    disease_free: tuple[Expr, ...] | None
    """One constant for each variable. Nothing here checks that it is a steady state."""
    new_infections: tuple[Expr, ...] | None
    """If the model or its flows name them: the part of each variable's equation that they are."""
    hopf_quantities: Mapping[str, Expr]
    """`speed`, `wavelength` and `period` appear in these as variables."""
    terms: Mapping[str, Expr]
    """Each typed equation, flow and term of new infections, by its field in a request."""
    formulas: Mapping[str, Expr]
    """Of the parameters that are given by one, each after those that it uses. The equations hold
    such a parameter by name, like any other."""
    kernels: Mapping[str, Callable[[Expr], Expr]]
    """The model's own: each makes conv(u, kernel) from u."""
    own_equations: Mapping[str, Expr]
    """What each variable's equation holds beside the flows."""
    flows: tuple[Flow, ...]
    """Those that have a rate."""
    stages: tuple[Stage, ...]
    """The flows after a fixed time, each after those that feed it."""
