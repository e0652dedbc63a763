"""A model's expressions on a state that is the same everywhere and for all time."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from solver.arrays import Parameters, Reals
from solver.errors import InputError
from solver.heartbeat import heartbeat
from solver.linear.characteristic.stages import Stages
from solver.model.expression import ONE, ZERO, Expr, parameter, rewrite, variable
from solver.model.homogeneity import coordinates_in
from solver.model.model import Model
from solver.model.operators import is_operator, operator_of
from solver.model.operators.delays import Distribution
from solver.model.program import Program

_SIMPLIFYING: dict[str, Callable[..., Expr]] = {
    "+": Expr.__add__,
    "-": Expr.__sub__,
    "*": Expr.__mul__,
    "neg": Expr.__neg__,
}
# Stands for an empty class: far below any population, yet its cube does not underflow.
NEAR_ZERO = 1e-100
# A second such value, whose square does not underflow. Comparing the two shows a limit.
_NEARER_ZERO = 1e-140
# Values that agree to this share differ by round-off alone.
_SAME_LIMIT = 1e-12
# A value that falls by this factor between the two tends to zero, as I^p does for p > 0.075.
_VANISHING = 1e-3
# A stage takes about as long as so many single operations, and so does each end of the table.
_STAGE_COST = 3
# Entries, or 2 MB. A larger table leaves the cache, and single operations are then as quick.
_LARGEST_TABLE = 250_000


@lru_cache(maxsize=256)
def require_homogeneous(model: Model) -> None:
    _require_no_coordinates(model, model.equations, "equations", "The equation for")
    _require_no_coordinates(model, model.new_infections or (), "new_infections", "The term for")


def _require_no_coordinates(model: Model, rows: Sequence[Expr], field: str, subject: str) -> None:
    for name, row in zip(model.variables, rows, strict=False):
        if used := coordinates_in(row):
            raise InputError(
                f"{subject} {name} depends on {used}. Linear analysis needs a "
                "model that is the same at every place and time: put a parameter in its place to "
                "analyse one place or season, or run a simulation.",
                f"model.{field}.{name}",
            )


def uniform(roots: Iterable[Expr], age: Expr = ZERO) -> tuple[Expr, ...]:
    """The expressions with every operator replaced by what it does to a constant.

    With `age`, each memory is also multiplied by 1 + age*(its mean lag).
    """

    def rule(expr: Expr) -> Expr:
        if not is_operator(expr):
            return _SIMPLIFYING[expr.kind](*expr.args) if expr.kind in _SIMPLIFYING else expr
        operator = operator_of(expr)
        aged = ONE + age * operator.mean(expr) if issubclass(operator, Distribution) else ONE
        return operator.on_uniform(expr) * aged

    heartbeat()
    return rewrite(roots, rule)


class StateFunction:
    """Operator-free expressions as a function of a state and the parameters."""

    def __init__(self, model: Model, outputs: Sequence[Expr]) -> None:
        self._names = model.parameters
        self._size = len(outputs)
        self._filled = [index for index, expr in enumerate(outputs) if expr is not ZERO]
        leaves = [*map(variable, model.variables)], [*map(parameter, model.parameters)]
        self._program = Program([outputs[index] for index in self._filled], leaves[0] + leaves[1])
        stages = Stages(outputs, *leaves)
        is_quicker = stages.operations + len(self._filled) > _STAGE_COST * (stages.count + 2)
        self._stages = stages if is_quicker else None

    def __call__(self, state: Reals, parameters: Parameters) -> Reals:
        """`state` has one row for each variable; further axes carry over to the result."""
        numbers = [parameters[name] for name in self._names]
        if self._stages is not None and self._stages.rows * state[0].size <= _LARGEST_TABLE:
            table = self._stages(state.reshape(len(state), -1), numbers)
            return table.reshape(self._size, *state.shape[1:])
        inputs: list[Any] = [*state, *numbers]
        values = np.zeros((self._size, *state.shape[1:]))
        for index, value in zip(self._filled, self._program(inputs), strict=True):
            values[index] = value
        return values

    def from_above(self, state: Reals, parameters: Parameters) -> Reals:
        """The limit as the empty classes tend to zero; NaN where there is none.

        This gives max(0, I) its slope on the side where populations live, and I*sqrt(I) its
        slope of zero, where the formula would be 0/0.
        """
        near = self(np.where(state == 0, NEAR_ZERO, state), parameters)
        uneven = _NEARER_ZERO * np.arange(1, len(state) + 1)
        nearer = self(np.where(state == 0, uneven, state), parameters)
        with np.errstate(all="ignore"):
            settled = np.abs(nearer - near) <= _SAME_LIMIT * np.abs(near)
            vanishing = np.abs(nearer) < _VANISHING * np.abs(near)
        return np.where(settled, nearer, np.where(vanishing, 0.0, np.nan))


@lru_cache(maxsize=256)
def uniform_rates(model: Model) -> StateFunction:
    """How fast each variable changes in a uniform state."""
    return StateFunction(model, uniform(model.equations))
