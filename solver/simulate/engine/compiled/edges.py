"""The terms beside edges, as products of sparse matrices. Threads share the rows of each."""

from typing import Any

from solver.simulate.engine.compiled.access import RunState, rows_at, slot_address, wait_for_all
from solver.simulate.engine.compiled.jit import compiled, indices, reals, summing
from solver.simulate.engine.compiled.records import Rows

_FLUXES, _FACTOR, _RESISTANCE, _GATHER = (kind.value for kind in Rows)


@summing
def _differences(values: Any, table: Any, row: int, base: float) -> float:
    """Numba may take this sum in any order, and so four terms at a time."""
    starts, columns, weights = indices(table.starts), indices(table.columns), reals(table.weights)
    total = 0.0
    for entry in range(starts[row], starts[row + 1]):
        total += weights[entry] * (values[columns[entry]] - base)
    return total


@compiled
def sum_edges(run: RunState, source: int, tables: int, count: int) -> None:
    for index in range(count):
        table = rows_at(tables, index)
        values, fluxes = reals(slot_address(run, source, table.slot)), reals(table.fluxes)
        nodes, scales = indices(table.nodes), reals(table.scales)
        if table.kind == _FLUXES or table.kind == _GATHER:
            wait_for_all(run)
        first = table.count * run.thread // run.threads
        for row in range(first, table.count * (run.thread + 1) // run.threads):
            if table.kind == _FLUXES:
                base = values[nodes[row]]
                fluxes[row] = _differences(values, table, row, base) + scales[row] * base
            elif table.kind == _GATHER:
                values[nodes[row]] = _differences(fluxes, table, row, 0.0)
            else:
                bound = values[nodes[row]] + values[nodes[table.count + row]]
                found = _differences(values, table, row, 0.0)
                found = min(max(found, min(bound, 0.0)), max(bound, 0.0))
                fluxes[row] *= found if table.kind == _FACTOR else 1 / (1 + scales[row] * found)
    wait_for_all(run)
