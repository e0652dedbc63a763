"""A discretization and a stepper, as the tables of records that the time loop walks through."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Integers, Reals
from solver.model.expression import ZERO, Expr
from solver.model.operators import is_integral
from solver.simulate.codegen.algebra import RUN
from solver.simulate.codegen.passes import compile_plan, pass_name
from solver.simulate.discretize.contact import RECURSION_TAPS, geometric_ratio
from solver.simulate.discretize.cut_cells.operators import EdgeOperator
from solver.simulate.discretize.discretization import Discretization
from solver.simulate.discretize.edge_terms import arrays_read
from solver.simulate.discretize.plan import MOMENT, Phase, Routine
from solver.simulate.engine.compiled import records
from solver.simulate.engine.compiled.records import Action, Ghosts, Rows
from solver.simulate.steppers.method import Method, Sum

_Row = tuple[int, int, int, int, int, float]
_COPIES = {"wrap": Ghosts.WRAP, "mirror": Ghosts.MIRROR}


def _operation(
    action: Action, slot: int = 0, operand: int = 0, table: int = 0, count: int = 0, lag: float = 0
) -> _Row:
    return action, slot, operand, table, count, lag


_WAIT = _operation(Action.WAIT)


class SeriesTable(NamedTuple):
    address: int
    times: Reals
    values: Reals


class Pipelines:
    """The operations of each of a plan's routines. It holds every array whose address it gives."""

    def __init__(self, system: Discretization) -> None:
        self._system, plan = system, system.plan
        self._passes = compile_plan(plan)
        self._held: list[Any] = []
        self.longest_radius = 0
        self.taps = 0
        """Multiplications that contact kernels take for each cell."""
        self.entries = 0
        """Runs of columns in the matrices beside edges."""
        self._operators: dict[Expr, EdgeOperator] = {}
        self._weights = 0
        self.series = {name: self._series(one) for name, one in system.series.items()}
        self.rates = self._pipeline(plan.rates)
        self.outputs = self._pipeline(plan.outputs) if plan.outputs else 0
        self.feeds = self._pipeline(plan.feeds, reads_past=False) if plan.feeds else 0
        self.conditions = self._pipeline(plan.conditions) if plan.conditions else 0
        self.assignments = list(map(self._pipeline, plan.assignments))
        self.lines = self._lines() if self.taps else 0

    def serve(self, other: Discretization) -> bool:
        """Whether they are right for another discretization with the same plan and layout."""
        own = self._system
        same_extents = own.lags == other.lags and own.kernels == other.kernels
        same_edges = all(other.edge_operator(part) is one for part, one in self._operators.items())
        return same_extents and same_edges and own.ghost_rules == other.ghost_rules

    def _address(self, values: Any, dtype: Any = np.float64) -> int:
        self._held.append(array := np.ascontiguousarray(np.asarray(values, dtype)))
        return array.ctypes.data

    def _series(self, series: Any) -> SeriesTable:
        times, values = series.times, series.values
        if series.start is not None:  # With room for every firing.
            times, values = np.full((2, self._system.limits.event_firings + 2), np.inf)
        record = (self._address(times), self._address(values), len(times), series.is_linear)
        return SeriesTable(self._address([record], records.SERIES), times, values)

    def _pipeline(self, routine: Routine, reads_past: bool = True) -> int:
        plan = self._system.plan

        def code(job: Any, index: int) -> int:
            return self._passes.addresses[pass_name(plan, routine, job, index)]

        def timed(time: Expr, row: _Row) -> list[_Row]:
            if time not in routine.moments:
                return [row]
            address = code("moment", routine.moments.index(time))
            return [_operation(Action.MOMENT, plan.slots[MOMENT], table=address), (*row[:-1], -1.0)]

        def in_phases(job: str, phases: Sequence[Phase]) -> Iterator[_Row]:
            for index, phase in enumerate(phases):
                for part in phase.sums:
                    yield self._sum(part)
                    if part in plan.read_beyond:
                        yield from [*self._fills([part]), _WAIT]
                if phase.computed:
                    yield from [_operation(Action.PASS, table=code(job, index)), _WAIT]

        # Another thread may still be reading the arrays that are about to be written.
        rows = [_WAIT] if routine.lagged or routine.wall_phases else []
        for part in routine.series:
            table = self.series[part.name].address
            rows += timed(
                part.operand, _operation(Action.LOOK_UP, plan.constants[part], table=table)
            )
        for part in routine.lagged if reads_past else ():
            stored, (lag, _) = plan.stored.index(part.name), self._system.lags[part]
            rows += timed(
                part.operand, _operation(Action.READ_PAST, plan.slots[part], stored, lag=lag)
            )
        if any(phase.sums for phase in routine.wall_phases):
            rows.append(_WAIT)
        rows += [*in_phases("walls", routine.wall_phases), *self._fills(routine.bordered)]
        rows += in_phases("phase", routine.phases)
        last = code("phase", len(routine.phases) - 1)
        return self._address(
            [(self._address(rows, records.OPERATION), len(rows), last)], records.PIPELINE
        )

    def _sum(self, part: Expr) -> _Row:
        system = self._system
        if not is_integral(part):
            return (
                self._edge(part) if part.kind == "edge" or system.is_radial else self._contact(part)
            )
        self._weights = self._weights or self._address(system.mean_weights())
        slots = system.plan.slots[part], system.plan.slots[part.operand]
        return _operation(Action.INTEGRATE, *slots, self._weights, system.layout.rows)

    def _fills(self, parts: Sequence[Expr]) -> list[_Row]:
        system = self._system
        sides = [(system.plan.slots[part], self._sides(part)) for part in parts]
        along_x = [_operation(Action.FILL_X, slot, table=table) for slot, table in sides]
        along_y = [_operation(Action.FILL_Y, slot, table=table) for slot, table in sides]
        return [*along_x, _WAIT, *(along_y if system.layout.ghosts[1] else ())]

    def _sides(self, part: Expr) -> int:
        system = self._system
        rows: list[tuple[int, ...]] = []
        for side, rule in enumerate(system.ghost_rules[part]):
            if rule.kind in _COPIES:
                rows.append((_COPIES[rule.kind], 0, 0, -1, 0, 0))
                continue
            weights = rule.weights(system.layout.ghosts[side // 2], system.grid.points[side // 2])
            slot = -1 if rule.value is ZERO else system.plan.slots[rule.value]
            value = (slot, self._address(rule.value_weights), rule.value_cells)
            rows.append((Ghosts.WEIGHTED, self._address(weights), weights.shape[1] - 2, *value))
        return self._address(rows, records.SIDE)

    def _contact(self, part: Expr) -> _Row:
        slots, rows = self._system.plan.slots, []
        for term in self._system.contact_terms(part):
            x, y = term[0], term[-1]
            ratio = geometric_ratio(x) if len(term) == 1 else 0.0
            rows.append((self._address(x), len(x) // 2, self._address(y), len(y) // 2, ratio))
            self.longest_radius = max(self.longest_radius, len(x) // 2, len(y) // 2)
            self.taps += RECURSION_TAPS if ratio else sum(map(len, term))
        table = self._address(rows, records.TERM)
        return _operation(Action.CONVOLVE, slots[part], slots[part.operand], table, len(rows))

    def _edge(self, part: Expr) -> _Row:
        slots = self._system.plan.slots
        operator = self._operators[part] = self._system.edge_operator(part)
        fluxes = self._address(np.zeros(len(operator.anchors) + RUN))
        inputs = iter(slots[one] for one in arrays_read(part))

        def table(kind: Rows, slot: int, matrix: Any, nodes: Any, scales: Any = ()) -> Any:
            starts, columns, weights = _in_runs(matrix)
            self.entries += len(columns)
            places = [self._address(one, np.int64) for one in (starts, columns)]
            rest = (self._address(weights), self._address(nodes, np.int64), self._address(scales))
            spare = self._address(np.zeros(2 * matrix.shape[0]))
            return kind, slot, matrix.shape[0], *places, *rest, fluxes, spare

        rows = [table(Rows.FLUXES, next(inputs), *operator[:3])]
        if operator.factor:
            rows.append(table(Rows.FACTOR, next(inputs), *operator.factor))
        for reading, scales in operator.resistances:
            rows.append(table(Rows.RESISTANCE, next(inputs), *reading, scales))
        rows.append(table(Rows.GATHER, slots[part], operator.gather, operator.targets))
        return _operation(Action.EDGES, table=self._address(rows, records.ROWS), count=len(rows))

    def _lines(self) -> int:
        layout, rows = self._system.layout, []
        for axis in range(len(layout.grid.axes)):
            parts = layout.unbroken_lines(axis)
            rows.append((*(self._address(part, np.int64) for part in parts), len(parts[2])))
        return self._address(rows, records.LINES)


def _in_runs(matrix: Any) -> tuple[Integers, Integers, Reals]:
    """Where each row's runs start, and each run's first column and weights. No row is empty."""
    matrix = matrix.tocsr().copy()
    matrix.sum_duplicates()
    counts, columns = np.diff(matrix.indptr), matrix.indices.astype(np.int64)
    rows, entries = np.repeat(np.arange(len(counts)), counts), np.arange(matrix.nnz)
    # A stretch of nearby columns is cut into runs from its first.
    begins = (np.diff(rows, prepend=-1) > 0) | (np.diff(columns, prepend=0) >= RUN)
    offsets = columns - columns[np.maximum.accumulate(np.where(begins, entries, 0))]
    firsts = columns - offsets % RUN
    is_new = begins | (np.diff(firsts, prepend=0) != 0)
    runs = np.cumsum(is_new) - 1 + np.cumsum(counts == 0)[rows]
    starts = np.append(
        0, np.cumsum(np.maximum(np.bincount(rows[is_new], minlength=len(counts)), 1))
    )
    found, weights = np.zeros(starts[-1], np.int64), np.zeros((starts[-1], RUN))
    found[runs], weights[runs, offsets % RUN] = firsts, matrix.data
    return starts, found, weights


class StepperTable(NamedTuple):
    fields: dict[str, float]
    """Of `records.RUN`."""
    arrays: tuple[NDArray[Any], ...]
    """What those point at."""


@lru_cache(maxsize=64)
def stepper_table(method: Method) -> StepperTable:
    rows, first = [], 0
    for stage in method.stages:
        source = -1 if stage.source is None else stage.source
        euler = (stage.euler or 0.0, stage.euler is not None)
        implicit = (-1 if one is None else one for one in (stage.solves, stage.linearises))
        rows.append((source, stage.target, first, len(stage.sums), *implicit, stage.time, *euler))
        first += len(stage.sums)
    arrays = {
        "stages": np.array(rows, records.STAGE),
        "sums": _sum_table([part for stage in method.stages for part in stage.sums]),
        "dense": _sum_table(method.dense),
    }
    fields: dict[str, float] = {name: array.ctypes.data for name, array in arrays.items()}
    fields |= {
        "stage_count": len(rows),
        "error_order": method.error_order,
        "implicit": method.implicit,
    }
    return StepperTable(fields, tuple(arrays.values()))


def _sum_table(sums: Sequence[Sum]) -> NDArray[Any]:
    rows = []
    for part in sums:
        count = len(part.states) + len(part.slopes)
        rest = [0] * (records.MOST_TERMS - count)
        registers = [*part.states, *part.slopes, *rest]
        slopes = [0] * len(part.states) + [1] * len(part.slopes) + rest
        weights = [*part.states.values(), *part.slopes.values(), *rest]
        rows.append((part.target, count, not part.change_only, registers, slopes, weights))
    return np.array(rows, records.SUM)
