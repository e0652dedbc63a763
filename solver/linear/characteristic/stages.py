"""Evaluating many expressions on a few states, with one call of NumPy for many operations.

A model of many like classes has hundreds of operations, and on a few dozen states each costs more
to call than to do. Operations of one kind and one depth do not depend on each other, so they are
done together, on rows of one table.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from solver.arrays import Reals
from solver.model.expression import Expr, walk
from solver.model.functions import FUNCTIONS


class Stages:
    """Operator-free `outputs` as a function of `variables` and `parameters`, which are leaves."""

    def __init__(
        self, outputs: Sequence[Expr], variables: Sequence[Expr], parameters: Sequence[Expr]
    ) -> None:
        parts = walk(outputs)
        numbers = [part for part in parts if part.kind == "number"]
        self._numbers = [part.value for part in numbers]
        rows = {leaf: row for row, leaf in enumerate([*variables, *parameters, *numbers])}
        self._leaves = len(rows)
        depths = dict.fromkeys(rows, 0)
        alike: dict[tuple[int, str], list[Expr]] = defaultdict(list)
        for part in parts:
            if part.args:
                depths[part] = 1 + max(depths[arg] for arg in part.args)
                alike[depths[part], part.kind].append(part)
        self._stages = []
        for (_, kind), calls in sorted(alike.items()):
            arguments = np.array([[rows[arg] for arg in call.args] for call in calls]).T.copy()
            results = slice(len(rows), len(rows) + len(calls))
            self._stages.append((FUNCTIONS[kind].evaluate, arguments, results))
            rows |= {call: row for row, call in enumerate(calls, len(rows))}
        self._outputs = np.array([rows[expr] for expr in outputs], int)
        self.rows = len(rows)
        """Of the table, which has a column for each state."""
        self.operations, self.count = len(rows) - self._leaves, len(self._stages)

    @np.errstate(all="ignore")
    def __call__(self, states: Reals, parameters: Sequence[float]) -> Reals:
        """A row for each output, and a column for each column of `states`."""
        table = np.empty((self.rows, states.shape[1]))
        table[: len(states)] = states
        table[len(states) : self._leaves] = np.array([*parameters, *self._numbers])[:, None]
        for function, arguments, results in self._stages:
            table[results] = function(*table.take(arguments, axis=0))
        return table.take(self._outputs, axis=0)
