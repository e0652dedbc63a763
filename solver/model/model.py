"""A checked model: equations as trees, with parameters left as names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from solver.model.expression import Expr
from solver.model.source import ModelSource


@dataclass(frozen=True, eq=False)
class Model:
    """Built once for each distinct text, so caches may key on its identity."""

    source: ModelSource
    variables: tuple[str, ...]
    equations: tuple[Expr, ...]
    """The time derivative of each variable, with definitions written out."""
    definitions: Mapping[str, Expr]
    parameters: tuple[str, ...]
    infected: tuple[str, ...]
    disease_free: tuple[Expr, ...] | None
    """One constant for each variable. Nothing here checks that it is a steady state."""
    new_infections: tuple[Expr, ...] | None
    """If the model names them: for each variable, the part of its equation that they make up."""
    hopf_quantities: Mapping[str, Expr]
    """`speed`, `wavelength` and `period` appear in these as variables."""
    terms: Mapping[str, Expr]
    """Each typed equation and term of new infections, by its field in a request."""
    formulas: Mapping[str, Expr]
    """Of the parameters that are given by one, each after those that it uses. The equations hold
    such a parameter by name, like any other."""
    kernels: Mapping[str, Callable[[Expr], Expr]]
    """The model's own: each makes conv(u, kernel) from u."""
