"""R0: the spectral radius of the next-generation matrix F/V at the disease-free state.

The linearisation gives only F - V. Which of its terms are new infections is read from how the
equations are written, so no model needs a formula of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solver.heartbeat import heartbeat
from solver.linear.arrays import Parameters, Reals
from solver.linear.bounds import is_m_matrix
from solver.linear.characteristic import linearise, operator_factors
from solver.linear.expansion import expansion_of
from solver.linear.factors import RIGHTWARD, product
from solver.linear.uniform import StateFunction
from solver.model.expression import MEMORY_OPERATORS, ONE, Expr, is_constant
from solver.model.model import Model

_MAX_FLOWS = 2000


@dataclass(frozen=True)
class NextGeneration:
    names: tuple[str, ...]
    new_infections: Reals
    transitions: Reals
    r0: float


class _Flow(NamedTuple):
    """One added term of the entry (row, column) of the linearisation."""

    chain: int
    row: int
    column: int
    sign: int
    rate: Expr


@np.errstate(all="ignore")
def next_generation(model: Model, parameters: Parameters, state: Reals) -> NextGeneration | None:
    """None if no reading of the equations gives F >= 0 and a V under which infection ends."""
    blocks = linearise(model, parameters, state).blocks(model.infected)
    names = tuple(n for n in model.variables if any(n in block.names for block in blocks))
    barren = None
    for multiply_out, constants_move in (
        (False, True),
        (False, False),
        (True, True),
        (True, False),
    ):
        flows, values = _flow_values(model, parameters, state, names, multiply_out)
        births, moves = np.zeros((2, len(names), len(names)))
        losses = {
            (f.column, f.rate)
            for f, v in zip(flows, values, strict=True)
            if f.row == f.column and v < 0
        }
        for flow, value in zip(flows, values, strict=True):
            if _is_infection(model, flow, value, losses, constants_move):
                births[flow.row, flow.column] += value
            else:
                moves[flow.row, flow.column] -= value
        if not _is_sound(births, moves):
            continue
        r0 = float(np.abs(np.linalg.eigvals(np.linalg.solve(moves, births))).max())
        found = NextGeneration(names, births + 0.0, moves + 0.0, r0)
        if births.any():
            return found
        barren = barren or found
    return barren


def _is_infection(
    model: Model, flow: _Flow, value: float, losses: set[tuple[int, Expr]], constants_move: bool
) -> bool:
    """With `constants_move`, a gain at a fixed rate from another class is progress or shedding."""
    if value < 0:
        # Infections of the past that are taken out again, at the end of a stage of fixed length.
        expansion = expansion_of(model)
        uses = (expansion.operators[index] for index in expansion.chains[flow.chain])
        delayed = any(use.kind in MEMORY_OPERATORS for use in uses)
        return flow.row != flow.column or (delayed and not is_constant(flow.rate))
    if flow.row == flow.column:
        return True
    moved = (flow.column, flow.rate) in losses or (constants_move and is_constant(flow.rate))
    return not moved


def _is_sound(births: Reals, moves: Reals) -> bool:
    if not np.isfinite([births, moves]).all():
        return False
    return bool(births.min() >= -1e-14 * births.max() and is_m_matrix(moves))


def _flow_values(
    model: Model, parameters: Parameters, state: Reals, names: tuple[str, ...], multiply_out: bool
) -> tuple[list[_Flow], list[float]]:
    expansion = expansion_of(model)
    factors = operator_factors(expansion, expansion.evaluate(state, parameters)[1], RIGHTWARD)
    weights = [float(product((factors[i] for i in chain), 0.0)) for chain in expansion.chains]
    flows, rates = _flows(model, names, multiply_out)
    values = expansion.values_of(rates, state, parameters)
    return flows, [
        flow.sign * weights[flow.chain] * value if weights[flow.chain] else 0.0
        for flow, value in zip(flows, values.tolist(), strict=True)
    ]


@lru_cache(maxsize=256)
def _flows(
    model: Model, names: tuple[str, ...], multiply_out: bool
) -> tuple[list[_Flow], StateFunction]:
    expansion = expansion_of(model)
    place = {model.variables.index(name): index for index, name in enumerate(names)}
    flows = [
        _Flow(int(chain), place[row], place[column], sign, rate)
        for chain, row, column, coefficient in zip(
            *expansion.places, expansion.coefficients, strict=True
        )
        if row in place and column in place
        for sign, rate in _added_terms(coefficient, multiply_out)
    ]
    return flows, StateFunction(model, [flow.rate for flow in flows])


def _added_terms(expr: Expr, multiply_out: bool) -> Iterator[tuple[int, Expr]]:
    """Products stay whole unless asked, since in beta*(N - V) the V is no loss of infectives."""
    pending, budget = [(1, ONE, expr)], _MAX_FLOWS
    while pending:
        heartbeat()
        sign, factor, part = pending.pop()
        budget -= 1
        kind = part.kind if budget > 0 else ""
        if kind in ("+", "-"):
            pending += [
                (sign, factor, part.args[0]),
                (sign if kind == "+" else -sign, factor, part.args[1]),
            ]
        elif kind == "neg":
            pending.append((-sign, factor, part.operand))
        elif kind == "*" and -ONE in part.args:
            pending.append((-sign, factor, part.args[part.args[0] is -ONE]))
        elif kind == "*" and multiply_out:
            other, inner = sorted(part.args, key=lambda arg: (arg.kind in ("+", "-"), arg.size))
            pending.append((sign, factor * other, inner))
        elif kind == "/" and multiply_out:
            pending.append((sign, factor / part.args[1], part.args[0]))
        else:
            yield sign, factor * part
