"""Evaluating expressions on numbers or arrays, without generating any code."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from solver.model.expression import Expr, parameter, walk
from solver.model.functions import FUNCTIONS


class Program:
    """`outputs` as a function of `inputs`, which are leaves or uses of operators.

    Build once and call often. Overflow and invalid operations give inf and NaN without a
    warning, so callers check what they get.
    """

    def __init__(self, outputs: Iterable[Expr], inputs: Sequence[Expr]) -> None:
        outputs = list(outputs)
        slots = {expr: slot for slot, expr in enumerate(inputs)}
        parts = [part for part in walk(outputs, stop=slots.__contains__) if part not in slots]
        numbers = [part for part in parts if part.kind == "number"]
        calls = [part for part in parts if part.kind != "number"]
        slots |= {part: slot for slot, part in enumerate(numbers + calls, len(inputs))}
        self._numbers = [np.float64(part.value) for part in numbers]
        self._outputs = [slots[expr] for expr in outputs]
        self._steps = [
            (FUNCTIONS[call.kind].evaluate, [slots[arg] for arg in call.args]) for call in calls
        ]
        last_use = {slot: index for index, (_, args) in enumerate(self._steps) for slot in args}
        self._spent: list[list[int]] = [[] for _ in calls]
        for slot in last_use.keys() - self._outputs:
            self._spent[last_use[slot]].append(slot)

    def __call__(self, inputs: Iterable[Any]) -> list[Any]:
        # Python's own floats raise on overflow, and turn complex under a fractional power.
        values: list[Any] = [np.float64(v) if type(v) in (float, int) else v for v in inputs]
        values += self._numbers
        with np.errstate(all="ignore"):
            for (function, args), spent in zip(self._steps, self._spent, strict=True):
                values.append(function(*[values[slot] for slot in args]))
                for slot in spent:  # On a large grid each of these is a whole array.
                    values[slot] = None
        return [values[slot] for slot in self._outputs]


def evaluate(
    expr: Expr, parameters: Mapping[str, Any], others: Mapping[Expr, Any] | None = None
) -> Any:
    """One value, from parameters by name and any other inputs by node."""
    inputs = {parameter(name): value for name, value in parameters.items()} | dict(others or {})
    return Program([expr], list(inputs))(inputs.values())[0]
