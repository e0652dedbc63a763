"""The integral over the domain."""

from typing import Any

import numpy as np

from solver.model.operators.operator import Operator


class Integral(Operator):
    """It needs a domain, so the uniform analyses have no use for it."""

    name = call = "integral"
    latex = r"\int_{{\Omega}} {0.power}"

    def factor(self, argument: Any) -> Any:
        """On a domain of unit size: every wave but the uniform one cancels."""
        return np.equal(argument, 0) * 1.0

    def slope(self, argument: Any) -> Any:
        return np.zeros_like(argument)

    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        return ()
