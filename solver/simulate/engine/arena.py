"""The memory and threads of a run, and the calls into compiled code."""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numpy as np

from solver.arrays import Reals
from solver.simulate.codegen.algebra import algebra_passes
from solver.simulate.discretize.layout import ROWS_TOGETHER, Layout
from solver.simulate.discretize.plan import Plan
from solver.simulate.engine.compiled import records, stepping, stiffness
from solver.simulate.engine.compiled.error import MEASURES
from solver.simulate.engine.tables import stepper_table
from solver.simulate.steppers.contract import REGISTERS, START
from solver.simulate.steppers.method import Method

_VALUES_PER_THREAD = 20_000
"""With fewer, waiting for each other costs the threads more than they save."""
_SAMPLE_BUFFER_VALUES, _MOST_SAMPLES = 1 << 18, 128
"""Two megabytes, or all the checks of a run on a line, before the loop must return to Python."""
_CACHE_LINES = 16
"""Values between what two threads write, so that they never share a cache line."""


class _Record(ctypes.Structure):
    """A `records.RUN`. NumPy's own records take ten times as long to reach a field."""

    __slots__ = ()
    _fields_ = np.ctypeslib.as_ctypes_type(cast(Any, records.RUN))._fields_


class Arena:
    """Compiled code knows only addresses, so every array that it reaches is held here."""

    def __init__(self, plan: Plan, layout: Layout, fields: int, threads: int) -> None:
        self.layout, self.components = layout, len(plan.names)
        self._registers = layout.allocate(REGISTERS, self.components)
        self._extras = layout.allocate(len(plan.slots) - self.components + 3)
        for_events = filter(None, (plan.conditions, *plan.assignments))
        self.spare = layout.allocate(max((len(one.results) for one in for_events), default=1))
        self.arrival, counted, _ = self._extras[-3:]
        layout.inner(counted)[...] = layout.inside
        room = max(1, _SAMPLE_BUFFER_VALUES // (layout.stride * fields))
        self.samples = layout.allocate(min(room, _MOST_SAMPLES), fields)
        self.threads = self._thread_count(threads)
        self._runs = np.zeros(self.threads, records.RUN)
        self._records = [_Record.from_buffer(self._runs[n:].data) for n in range(self.threads)]
        self.clock: Any = self._records[0]
        """The first thread's record. All threads take the same decisions."""
        self.scales, self.floors = np.zeros((2, self.threads, self.components))
        self.extremes = np.zeros((self.threads, fields + _CACHE_LINES, 2))[:, :fields]
        """Indexed [thread, field, least or largest]."""
        self._held: dict[str, object] = {}
        self._pool = ThreadPoolExecutor(self.threads - 1) if self.threads > 1 else None
        self._addresses = [ctypes.addressof(record) for record in self._records]
        self.constants = self.reserve("constants", len(plan.constants))
        self._describe(len(plan.scheme.variables), fields)

    def set(self, **values: Any) -> None:
        """Fields of `records.RUN`, for all threads."""
        for record in self._records:
            for name, value in values.items():
                setattr(record, name, value)

    def hold(self, name: str, values: Any, dtype: Any = np.float64) -> None:
        """Point a field at an array."""
        self._held[name] = array = np.ascontiguousarray(values, dtype)
        self.set(**{name: array.ctypes.data})

    def reserve(self, name: str, size: int) -> Reals:
        """Point a field at room of each thread's own, indexed [thread, entry]."""
        self._held[name] = room = np.zeros((self.threads, size + _CACHE_LINES))
        self._runs[name] = [row.ctypes.data for row in room]
        return room[:, :size]

    def use(self, method: Method) -> None:
        self._held["method"] = table = stepper_table(method)
        if method.implicit:
            self.provide("matrices", self.components * (self.components + 1))
        self.set(**table.fields)

    def provide(self, name: str, arrays: int) -> None:
        """Point a field at arrays that few runs need, when one first does."""
        if name not in self._held:
            self._held[name] = room = self.layout.allocate(arrays)
            self.set(**{name: room.ctypes.data})

    def take_all_cells(self) -> None:
        for record in self._records:
            record.low, record.high = record.start, record.stop

    def register(self, index: int) -> Reals:
        return np.asarray(self._registers[index ^ 2 if index < 4 and self.clock.swapped else index])

    def array(self, slot: int, register: int = START) -> Reals:
        """Slots of the state are those in `register`."""
        block = self.register(register) if slot < self.components else self._extras
        return np.asarray(block[slot if slot < self.components else slot - self.components])

    def advance(self, stages: int) -> int:
        """Gives a `Status`."""
        return int(self._together(stepping.advance, stages))

    def evaluate(self, pipeline: int, source: int, target: int, t: float) -> None:
        self._together(stepping.evaluate_once, pipeline, source, target, float(t))

    def spectral_radius(self) -> float:
        return float(self._together(stiffness.spectral_radius))

    def has_traces(self) -> bool:
        return stiffness.has_traces(self._addresses[0])

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def _together(self, function: Callable[..., Any], *args: Any) -> Any:
        if self._pool is None:
            return function(self._addresses[0], *args)
        first, *rest = self._addresses
        others = [self._pool.submit(function, address, *args) for address in rest]
        found = function(first, *args)
        for other in others:
            other.result()
        return found

    def _thread_count(self, allowed: int) -> int:
        layout = self.layout
        # Only the outermost threads may reach the ghost rows, or the rows that fill them.
        by_rows = layout.rows // (4 * layout.ghosts[1] + 4 * ROWS_TOGETHER)
        return max(1, min(allowed, by_rows, layout.size * self.components // _VALUES_PER_THREAD))

    def _describe(self, variables: int, fields: int) -> None:
        layout, threads = self.layout, self.threads
        rows = np.arange(threads + 1) * (layout.rows // ROWS_TOGETHER) // threads * ROWS_TOGETHER
        bounds = rows * layout.pitch if layout.rows > 1 else np.array([0, layout.size])
        arrival, inside, spare = (array.ctypes.data for array in self._extras[-3:])
        self.reserve("terms", 3 * records.MOST_TERMS)
        self.hold("row_sums", np.zeros(layout.rows))
        self.hold("counter", np.zeros(_CACHE_LINES))
        self.hold("measures", np.zeros(threads * self.components * MEASURES))
        described = dict(
            **algebra_passes().addresses,
            **dict(zip(("rows", "columns"), layout.grid.shape, strict=True)),
            **dict(zip(("ghosts_x", "ghosts_y"), layout.ghosts, strict=True)),
            pitch=layout.pitch,
            stride=layout.stride,
            start=bounds[:-1],
            stop=bounds[1:],
            first_row=np.maximum(bounds[:-1] // layout.pitch, layout.interior[0].start),
            end_row=np.minimum(bounds[1:] // layout.pitch, layout.interior[0].stop),
            thread=np.arange(threads),
            threads=threads,
            components=self.components,
            variables=variables,
            fields=fields,
            registers=[register.ctypes.data for register in (*self._registers, self.spare)],
            extras=self._extras.ctypes.data,
            arrival=arrival,
            inside=inside,
            spare_array=spare,
            sample_buffer=self.samples.ctypes.data,
            sample_room=len(self.samples),
            extremes=[row.ctypes.data for row in self.extremes],
            scales=[row.ctypes.data for row in self.scales],
            floors=[row.ctypes.data for row in self.floors],
        )
        for name, value in described.items():  # One value for all threads, or one for each.
            self._runs[name] = value
