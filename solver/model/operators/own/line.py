"""A kernel's formula on a line: its landmarks, its tails, and whether it is a density at all."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from solver.arrays import Reals
from solver.model.expression import Expr
from solver.model.operators.own.fitting import Profile, tabulate
from solver.model.operators.own.formula import STEP, Formula, KernelError
from solver.model.operators.own.landmarks import MOST_LANDMARKS, Landmarks, gaps_of
from solver.model.operators.own.table import Table

_DISTANCES = np.concatenate(
    [
        np.geomspace(1e-100, 1e-13, 150, endpoint=False),
        np.geomspace(1e-13, 1e13, 500, endpoint=False),
        np.geomspace(1e13, 1e250, 400),
    ]
)
"""From zero. Neighbours are 13% apart over the sizes that units give."""
_BESIDE = np.geomspace(4e-15, 4, 200)
"""From any other landmark, as shares of its own distance from zero."""
FAR = np.outer([1e50, 1e100], np.geomspace(1, 2, 7))
"""Two distances at which only the kind of a tail is left, with neighbours in case it swings."""
_ROUND_OFF = 1e-12
"""Negative values with so small a share of the mass count as zero."""


class Line:
    def __init__(self, expr: Expr) -> None:
        self.formula = Formula(expr)
        tried = np.concatenate([-_DISTANCES[::-1], [0.0], _DISTANCES])
        finder = Landmarks(gaps_of(expr), {STEP: 1.0})
        self.landmarks = finder.on(lambda _, places: {STEP: places}, tried[None])[0]
        self.landmarks = np.union1d(self.landmarks[np.abs(self.landmarks) < 1e50], 0.0)
        if len(self.landmarks) > MOST_LANDMARKS:
            raise KernelError(f"has more than {MOST_LANDMARKS} corners, edges and peaks")
        beside = np.outer(self.landmarks, 1 + np.append(-_BESIDE, _BESIDE))
        survey = np.union1d(tried, beside)
        nearest = np.abs(survey[:, None] - self.landmarks).min(axis=1)
        self.survey = survey[nearest > 0.9 * _BESIDE[0] * np.abs(survey)]
        check_values(self.formula, {STEP: self.survey}, np.log(np.gradient(self.survey)))

    def log_density(self, steps: Reals) -> Reals:
        return log_density(self.formula, {STEP: steps})

    def is_even(self) -> bool:
        return are_alike(self.log_density(self.survey), self.log_density(-self.survey))

    def table(self) -> Table:
        left, right = decay_rates(self.log_density(np.array([-FAR, FAR]))).tolist()
        return tabulate(Profile(self.log_density, self.landmarks, self.survey, (left, right)))


line_of = lru_cache(maxsize=64)(Line)


def log_density(formula: Formula, steps: Mapping[Expr, Reals]) -> Reals:
    sign, log = formula(steps)
    return np.where(sign > 0, log, -np.inf)


@np.errstate(all="ignore")
def are_alike(logs: Reals, others: Reals) -> bool:
    """To round-off."""
    return bool(((logs == others) | (np.abs(logs - others) < 1e-11 * (1 + np.abs(logs)))).all())


@np.errstate(all="ignore")
def decay_rates(logs: Reals) -> Reals:
    """The limit of -log(density)/distance along rays, from the logarithms at `FAR`."""
    nearer, further = np.moveaxis((-logs / FAR).min(axis=-1), -1, 0)
    steady = np.abs(further - nearer) < 1e-9 * nearer
    return np.where(steady, further, np.where(further >= np.maximum(nearer, 1e-40), np.inf, 0.0))


@np.errstate(all="ignore")
def check_values(formula: Formula, steps: Mapping[Expr, Reals], log_areas: Reals) -> None:
    """On a survey, in which each place stands for an area."""
    sign, log = formula(steps)
    masses = log + log_areas

    def place(scores: Reals) -> str:
        values = np.broadcast_arrays(*steps.values())
        pairs = zip(steps, values, strict=True)
        return ", ".join(f"{leaf.name} = {at.flat[scores.argmax()]:.3g}" for leaf, at in pairs)

    size = np.max(np.abs(np.broadcast_arrays(*steps.values())), axis=0)
    # Functions that swing are NaN once their argument has overflowed.
    if (undefined := np.isnan(sign + np.minimum(np.abs(log), 0)) & (size < 1e30)).any():
        raise KernelError(
            f"is not a number at {place(np.where(undefined, -np.abs(np.log(size)), -np.inf))}. "
            "Multiply it by a condition such as (abs(z) < 1) to make it zero there"
        )
    negative = np.where(sign < 0, masses, -np.inf)
    positive = np.where((sign > 0) & (size < 1e30), masses, -np.inf)
    if negative.max() > positive.max() + np.log(_ROUND_OFF):
        felt = negative > min(negative.max(), positive.max()) + np.log(_ROUND_OFF)
        scores = np.where(felt & (negative > -np.inf), -np.abs(np.log(size)), -np.inf)
        raise KernelError(f"is negative at {place(scores)}, and a kernel is a density of contacts")
    if (masses[sign > 0] == np.inf).any():
        raise KernelError("has no finite mass: it is infinite, or grows without bound")
