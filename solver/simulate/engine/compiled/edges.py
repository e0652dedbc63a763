"""The terms beside edges, as products of sparse matrices. Threads share the rows of each."""

from solver.simulate.engine.compiled.access import RunState, rows_at, slot_address, wait_for_all
from solver.simulate.engine.compiled.jit import call, compiled, integers, reals
from solver.simulate.engine.compiled.records import Rows

_FLUXES, _FACTOR, _RESISTANCE, _GATHER = (kind.value for kind in Rows)


@compiled
def sum_edges(run: RunState, source: int, tables: int, count: int) -> None:
    for index in range(count):
        table = rows_at(tables, index)
        array, bases = slot_address(run, source, table.slot), table.spare + 8 * table.count
        values, fluxes, sums = reals(array), reals(table.fluxes), reals(table.spare)
        nodes, scales = integers(table.nodes), reals(table.scales)
        first = table.count * run.thread // run.threads
        end = table.count * (run.thread + 1) // run.threads
        if table.kind == _FLUXES or table.kind == _GATHER:
            wait_for_all(run)
        for row in range(first, end if table.kind == _FLUXES else first):
            reals(bases)[row] = values[nodes[row]]
        if first < end:
            read = table.fluxes if table.kind == _GATHER else array
            matrix = (table.starts, table.columns, table.weights)
            call(run.sparse_rows, (table.spare, bases, read, *matrix, first, end))
        if table.kind == _FLUXES:
            for row in range(first, end):
                fluxes[row] = sums[row] + scales[row] * reals(bases)[row]
        elif table.kind == _GATHER:
            for row in range(first, end):
                values[nodes[row]] = sums[row]
        else:
            for row in range(first, end):
                bound = values[nodes[row]] + values[nodes[table.count + row]]
                found = min(max(sums[row], min(bound, 0.0)), max(bound, 0.0))
                fluxes[row] *= found if table.kind == _FACTOR else 1 / (1 + scales[row] * found)
    wait_for_all(run)
