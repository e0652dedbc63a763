"""A discretization evaluated with plain NumPy: what the generated code must agree with.

It shares the lowered expressions, the weights and the fixed arrays. It knows nothing of passes,
slots, vectors, merged stencils or threads, and it is slow.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from solver.arrays import Flags, Reals
from solver.model.expression import Expr, T, walk
from solver.model.operators import is_contact, is_integral
from solver.simulate.discretize.discretization import Discretization
from solver.simulate.discretize.edge_terms import arrays_read
from solver.simulate.discretize.fixed_arrays import operate
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.walls import GhostRule

_OPAQUE = ("lagged", "edge", "series")

Lagged = Callable[[str, float], Reals]
"""From a name and a time to its padded rows and columns."""


def evaluate_plainly(
    system: Discretization,
    results: Sequence[Expr],
    state: Reals,
    t: float,
    lagged: Lagged | None = None,
    ghosts: bool = True,
) -> Reals:
    """`results`, such as `plan.rates.results`, indexed [result, y, x].

    `state` has padded rows and columns for each of the plan's names. Only the ghosts of auxiliary
    variables are read from it; the others are filled here.
    """
    plan, layout = system.plan, system.layout
    values: dict[Expr, Any] = {T: t} | {part: system.fixed_array(part) for part in plan.fixed}

    def value(root: Expr) -> Any:
        for part in walk([root], stop=lambda part: part in values or part.kind in _OPAQUE):
            if part not in values:
                values[part] = with_ghosts(part, compute(part))
        return np.broadcast_to(values[root], (layout.rows, layout.pitch))

    def compute(part: Expr) -> Any:
        if part.kind == "variable":
            return state[plan.names.index(part.name)]
        if part.kind == "lagged":
            assert lagged is not None, "a model with delays needs its past"
            return lagged(part.name, t - system.number(part.operand, t))
        if part.kind == "series":
            return np.float64(system.number(part, t))
        if is_integral(part):
            weights = system.mean_weights()
            return weights[weights != 0] @ value(part.operand)[weights != 0]
        if is_contact(part) and not system.is_radial:
            return _convolved(value(part.operand), system.contact_terms(part), layout)
        if part.kind == "edge" or is_contact(part):
            operand, *inputs = (value(one).ravel() for one in arrays_read(part))
            return system.edge_operator(part).apply(operand, inputs).reshape(layout.rows, -1)
        if not part.args:
            return np.float64(system.number(part))
        args = [values[arg] for arg in part.args]
        if part.kind == "sqrt" or (part.kind == "^" and np.any(args[1] % 1)):
            whole = part.kind == "^" and args[1] % 1 == 0
            args[0] = np.where(whole, args[0], np.maximum(args[0], 0))  # It is an undershoot.
        return operate(part, args, layout)

    def with_ghosts(part: Expr, array: Any) -> Any:
        for side, rule in enumerate(system.ghost_rules.get(part, ()) if ghosts else ()):
            given = None
            if rule.value_cells:  # It may hold this very variable, whose ghosts it does not need.
                inner = evaluate_plainly(system, [rule.value], state, t, lagged, ghosts=False)[0]
                after = np.subtract((layout.rows, layout.pitch), inner.shape) - layout.ghosts[::-1]
                given = np.pad(inner, np.column_stack([layout.ghosts[::-1], after]), "edge")
            whole = np.broadcast_to(array, (layout.rows, layout.pitch))
            array = _filled(
                whole, side, rule, value(rule.value) if given is None else given, layout
            )
        return array

    with np.errstate(all="ignore"):
        return np.array([value(result)[layout.interior] for result in results])


def _filled(array: Reals, side: int, rule: GhostRule, given: Reals, layout: Layout) -> Reals:
    axis, array = layout.grid.axes[side // 2], array.copy()
    ghosts = layout.ghosts[side // 2]

    def from_the_wall(values: Reals) -> Reals:
        """A view that starts at the farthest ghost on this side."""
        lines = np.moveaxis(values, -1 - side // 2, 0)[: axis.cells + 2 * ghosts]
        return lines[::-1] if side % 2 else lines

    lines = from_the_wall(array)
    cells, beyond = lines[ghosts : ghosts + axis.cells], lines[:ghosts][::-1]
    if rule.kind in ("wrap", "mirror"):
        beyond[...] = cells[axis.fold(-1 - np.arange(ghosts))]
        return array
    near_wall = from_the_wall(given)[ghosts : ghosts + len(rule.value_weights)]
    at_wall = np.tensordot(rule.value_weights, near_wall, 1)
    for ghost, (*near, own, of_value) in zip(beyond, rule.weights(ghosts, axis.cells), strict=True):
        rise = np.tensordot(near, cells[: len(near)] - cells[0], 1)
        ghost[...] = (1 + own) * cells[0] + rise + of_value * at_wall
    return array


def _convolved(array: Reals, terms: list[list[Reals]], layout: Layout) -> Reals:
    total = np.zeros((layout.rows, layout.pitch))
    for term in terms:
        values = array[layout.interior]
        for index, (axis, weights) in enumerate(zip(layout.grid.axes, term, strict=True)):
            lines, inside = (values.T, layout.inside.T) if index else (values, layout.inside)
            pairs = zip(lines, inside, layout.breaks(index), strict=True)
            values = np.array([_blurred(*pair, weights, axis.periodic) for pair in pairs])
            values = values.T if index else values
        total[layout.interior] += values
    return total


def _blurred(line: Reals, inside: Flags, breaks: Flags, weights: Reals, periodic: bool) -> Reals:
    """Each stretch of open cells is mirrored at its ends, unless it goes right round a loop."""
    stops = breaks | ~inside
    cells = np.roll(np.arange(len(line)), -stops.argmax() if periodic else 0)
    mode: Any = "wrap" if periodic and not stops.any() else "symmetric"
    found = np.zeros(len(line))
    for stretch in np.split(cells, np.flatnonzero(stops[cells])):
        if len(stretch := stretch[inside[stretch]]):
            found[stretch] = np.correlate(np.pad(line[stretch], len(weights) // 2, mode), weights)
    return found
