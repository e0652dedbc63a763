"""Delays with a gamma distribution, of whole shape or any other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.model.expression import Expr
from solver.model.operators.delays import NEGLECTED_TAIL, Distribution, Past, Quadrature
from solver.model.operators.operator import Extent
from solver.model.operators.state_space import StateSpace, in_series, linear_chain

_SIDE_BY_SIDE = 32
"""Stages that stand for the fraction of one. They match (1 + x)^-f to 1e-6 up to |x| = 80."""
_SHORTEST, _GROWTH = 1e-13, 1.5
"""Near zero the density is a power, so breaks grow by equal factors from this share of the mean."""


@dataclass(frozen=True, order=True)
class Erlang(Distribution):
    """A gamma distribution of whole shape n. factor = (1 + rate*mean/n)^-n.

    It is the time to pass n exponential stages in a row, so n more variables give it exactly: the
    linear chain trick (Hurtado and Kirosingh 2019, J. Math. Biol. 79).
    """

    stages: float = 1.0

    name, call, label = "erlang", "delay", "Erlang delay"
    extents = (Extent("mean", "mean delay"), Extent("n", "number of Erlang stages", "positive"))

    @classmethod
    def at(cls, numbers: Sequence[float], direction: Sequence[float] = (1.0,)) -> "Erlang":
        mean, stages = numbers
        return (Erlang if float(stages).is_integer() or not mean else Gamma)(mean, stages)

    @classmethod
    def simulated(cls, use: Expr, past: Past) -> Expr:
        return past.chain(use, *use.args[1:])

    @property
    def lag(self) -> float:
        return 0.0

    @property
    def poles(self) -> Mapping[float, float]:
        return {-self.stages / self.extent: self.stages}

    @property
    def stay(self) -> float:
        """The mean time in one stage."""
        return self.extent / self.stages

    def factor(self, argument: Any) -> Any:
        return np.power(1 + argument * self.extent / self.stages, -self.stages)

    def slope(self, argument: Any) -> Any:
        return self.extent * self._scaled_slope(argument * self.extent)

    def extent_slopes(self, argument: Any) -> tuple[Any, ...]:
        x = argument * self.extent
        by_stages = self.factor(argument) * (x / (self.stages + x) - np.log(1 + x / self.stages))
        return argument * self._scaled_slope(x), by_stages

    def bound(self, edge: Any, height: Any) -> Any:
        return np.hypot(np.maximum(1 + edge * self.stay, 0), height * self.stay) ** -self.stages

    def state_space(self, height: float) -> StateSpace:
        return linear_chain(int(self.stages), self.stages / self.extent)

    def density(self, lags: Reals) -> Reals:
        from scipy.special import gammaln, xlogy  # Slow to import, and few models use it.

        n, scaled = self.stages, lags / self.stay
        return np.array(np.exp(xlogy(n - 1, scaled) - scaled - gammaln(n)) / self.stay)

    def quantile(self, p: Any) -> Any:
        from scipy.special import gammaincinv

        return gammaincinv(self.stages, p) * self.stay

    def masses(self, quadrature: Quadrature) -> tuple[Reals, Reals]:
        lags, weights = quadrature(self.quantile(NEGLECTED_TAIL), self._longest)
        masses = weights * self.density(lags)
        return lags, masses / masses.sum()

    @property
    def _longest(self) -> float:
        from scipy.special import gammainccinv

        return float(gammainccinv(self.stages, NEGLECTED_TAIL) * self.stay)

    def _scaled_slope(self, x: Any) -> Any:
        return -np.power(1 + x / self.stages, -self.stages - 1)


class Gamma(Erlang):
    """A shape that is not whole. The factor is the same power, with a branch point at -n/mean."""

    name, label = "gamma", "gamma delay"

    @property
    def is_exact(self) -> bool:
        return False

    @property
    def poles(self) -> Mapping[float, float]:
        return {}

    @property
    def cut(self) -> float:
        return -1 / self.stay

    @property
    def singularities(self) -> Mapping[float, float]:
        return {self.cut: self.stages}

    def survival(self, lag: float) -> float:
        from scipy.special import gammaincc

        return float(gammaincc(self.stages, lag / self.stay))

    def breaks(self) -> Reals:
        shortest = max(self.quantile(NEGLECTED_TAIL), _SHORTEST * self.extent)
        count = math.ceil(math.log(self._longest / shortest, _GROWTH))
        return np.geomspace(shortest, self._longest, count + 1)

    def masses(self, quadrature: Quadrature) -> tuple[Reals, Reals]:
        return self.masses_until(quadrature, math.inf)

    def state_space(self, height: float) -> StateSpace:
        """The whole stages, and then the fraction f of one.

        (1 + x)^-f is the mean of 1/(1 + x*b) over b with the beta distribution (f, 1 - f), so
        Gauss and Jacobi's rule for that mean gives stages side by side.
        """
        from scipy.special import roots_sh_jacobi

        whole, fraction = divmod(self.stages, 1)
        with np.errstate(invalid="ignore", divide="ignore"):  # In a branch that SciPy discards.
            shares, weights = roots_sh_jacobi(_SIDE_BY_SIDE, 0.0, np.clip(fraction, 1e-7, 1 - 1e-7))
        turnovers = 1 / (shares * self.stay)
        part = StateSpace(np.diag(-turnovers), turnovers, weights / weights.sum())
        return in_series(super().state_space(height), part) if whole else part
