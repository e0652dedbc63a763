"""The node of a lowered expression that stands for a derivative beside the edges.

Its array is zero elsewhere. The arguments are the operand; the factor inside the derivative; the
variable's own diffusivity along x and y, which sets the share of each side of an edge; and, for
each barrier that is `resisted`, that diffusivity over the permeability.
"""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from solver.model.expression import ZERO, Expr, node

Kind = Literal["diffusion", "flux", "slope", "damping"]


class EdgeTerm(NamedTuple):
    kind: Kind
    axes: tuple[int, ...]
    closed: tuple[bool, ...]
    varying: bool = False
    """Whether the factor varies between edges. The generated code then takes the roomy faces."""
    changing: bool = False
    """Whether it must be read as the run goes."""
    own: bool = True
    """Whether the operand holds the variable whose equation this is."""
    resisted: tuple[int, ...] = ()
    """The barriers whose share of the flux changes as the run goes."""

    def of(self, operand: Expr, factor: Expr, rest: Sequence[Expr]) -> Expr:
        if operand is ZERO:
            return ZERO
        return node("edge", operand, factor, *rest, name=json.dumps(self))


@lru_cache(maxsize=1024)
def edge_term(part: Expr) -> EdgeTerm:
    fields = (tuple(one) if isinstance(one, list) else one for one in json.loads(part.name))
    return EdgeTerm(*fields)  # type: ignore[arg-type]


def arrays_read(part: Expr) -> list[Expr]:
    """The operand, the factor if it changes, and the resistances. Other sums read one array."""
    if part.kind != "edge":
        return [part.operand]
    return [*part.args[: 1 + edge_term(part).changing], *part.args[4:]]
