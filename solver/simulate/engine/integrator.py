"""Running a discretization from its start, or from a snapshot, to its end."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from solver.arrays import Reals
from solver.errors import SolverError
from solver.simulate.discretize.discretization import Discretization
from solver.simulate.discretize.layout import BLOCK
from solver.simulate.discretize.regular import UNDEFINED
from solver.simulate.engine.arena import Arena
from solver.simulate.engine.compiled import records
from solver.simulate.engine.compiled.records import Status
from solver.simulate.engine.delay_buffer import DelayBuffer
from solver.simulate.engine.events import EventHandler, Firing
from solver.simulate.engine.past import InitialPast, Segment
from solver.simulate.engine.snapshot import Snapshot
from solver.simulate.engine.tables import Pipelines
from solver.simulate.steppers.contract import START, START_SLOPE
from solver.simulate.steppers.dormand_prince import DORMAND_PRINCE
from solver.simulate.steppers.method import Method
from solver.simulate.steppers.selection import (
    SelectorState,
    StepperSelector,
    method_named,
)

_WORK_BETWEEN_PAUSES = 3e7
"""About 30 ms, so that a cancel is prompt and the returns to Python cost nothing."""
_TAPS_PER_ARRAY = 25
"""Multiplications of a contact kernel that take as long as one array's share of an evaluation."""
_UNKNOWN_SCALE = 1e-9
"""A variable that starts at zero is first measured against this share of the smallest other."""
_PATIENCE, _LEAST_HEADWAY = 20_000, 2e-3
"""In this many steps, if many are rejected, the time must grow by this share."""
_CLOCK_FIELDS = tuple(records.CLOCK.names or ())

Sink = Callable[[int, Reals], None]
"""Takes a first index, and samples from there on as [sample, field, y, x], NaN where masked."""


class BlowUpError(SolverError):
    def __init__(self, message: str, t: float) -> None:
        super().__init__(message)
        self.t = t


@dataclass(frozen=True)
class Statistics:
    steps: int
    evaluations: int
    methods: list[str]
    work: float
    """A unit is about a nanosecond."""
    firings: list[Firing]


class Integrator:
    """Its memory serves any number of runs, of any discretization that it `fits`."""

    def __init__(self, system: Discretization, threads: int = 1) -> None:
        self.arena = Arena(system.plan, system.layout, len(system.fields), threads)
        self._past = DelayBuffer(self.arena, system.plan, system.limits.history_bytes)
        self._connect(system)
        self.load(system, fresh=True)

    def fits(self, system: Discretization) -> bool:
        return system.plan is self.system.plan and system.layout is self.system.layout

    def load(self, system: Discretization, fresh: bool = False) -> None:
        """Take in its numbers. A run then needs `begin` or `resume`."""
        self.system: Discretization = system
        arena, plan, level = self.arena, system.plan, system.settings.level
        if not (fresh or self._pipelines.serve(system)):
            self._connect(system)
        for part in plan.fixed:
            system.layout.padded(arena.array(plan.slots[part]))[...] = system.fixed_array(part)
        arena.constants[...] = system.constants()
        self._events = EventHandler(system, arena, self._pipelines)
        self._events.reset()
        arena.hold("leeway", system.leeway)
        arena.hold("follows_edge", system.follows_edge, np.int64)
        arena.set(
            t_start=system.t_start,
            t_end=system.time_scales.t_end,
            tolerance=system.settings.step_tolerance,
            shortest_lag=min((lags[0] for lags in system.lags.values()), default=math.inf),
            longest_lag=max((lags[1] for lags in system.lags.values()), default=0.0),
            tracked=system.tracked,
            level=math.inf if level is None else level,
            watch_from=system.watch_from,
            idle_reach=system.idle_reach,
        )
        if plan.outputs and system.watch_from < math.inf:
            arena.provide("glimpses", 3 * len(system.fields))
        self._selector = StepperSelector(system.time_scales, system.settings.step_tolerance)

    def begin(self) -> None:
        system, arena, layout = self.system, self.arena, self.system.layout
        arena.set(**dict.fromkeys(_CLOCK_FIELDS, 0) | {"stage": -1})
        arena.take_all_cells()
        self._events.reset()
        arena.extremes[...] = (np.inf, -np.inf)
        initial = [system.initial(index) for index in range(len(system.plan.scheme.variables))]
        past = InitialPast(system, initial, arena, self._pipelines.feeds)
        auxiliaries = [past.value(extra.name, 0.0) for extra in system.plan.auxiliaries]
        if system.lags:
            self._remember(past.segments(arena.clock.longest_lag))
        state = arena.register(START)
        state[: len(initial)] = 0
        for index, values in enumerate(initial):
            layout.inner(state)[index] = values + system.released(index)
        state[len(initial) :] = np.reshape(auxiliaries, (-1, layout.stride))
        arena.scales[...] = scales = abs(layout.inner(state)[:, layout.inside]).max(axis=1)
        least = scales[scales > 0].min() if scales.any() else 1.0
        arena.floors[...] = np.where(scales > 0, 0, _UNKNOWN_SCALE * least)
        waiting = np.where(system.given_initial(system.tracked) >= arena.clock.level, 0, np.inf)
        arena.arrival[...] = np.nan
        layout.inner(arena.arrival)[...] = np.where(layout.inside, waiting, np.nan)
        self._select(DORMAND_PRINCE, SelectorState())
        self._events.note_conditions()

    def finish(
        self,
        times: Reals,
        sink: Sink,
        pause: Callable[[float], bool] = lambda _: False,
        save: Callable[[], None] = lambda: None,
    ) -> Statistics:
        """Run to the end, and sample the fields at these rising `times`.

        `pause` gets the fraction done, and says whether to `save` when this step ends.
        """
        arena, clock, system = self.arena, self.arena.clock, self.system
        arena.hold("sample_times", times)
        arena.set(sample_count=len(times))
        self._milestone = (0, 0, 0.0)
        cost = system.layout.size * (
            len(system.plan.slots) + self._pipelines.taps / _TAPS_PER_ARRAY
        )
        cost += self._pipelines.entries
        budget = stages = max(1, int(_WORK_BETWEEN_PAUSES / cost))
        while (status := arena.advance(stages)) != Status.FINISHED:
            if status == Status.REVIEW:
                self._review()
            elif status == Status.SAMPLES_FULL:
                self._collect(times, sink)
            elif status == Status.PAST_FULL:
                self._past.grow()
            elif status == Status.EVENT:
                self._events.fire()
            elif status != Status.PAUSED:
                raise self._blow_up(status)
            stages = budget
            if pause(clock.t / system.time_scales.t_end):
                if clock.stage < 0 and not clock.accepted:
                    self._collect(times, sink)
                    save()
                else:
                    left = clock.stage_count - clock.stage if clock.stage >= 0 else 0
                    stages = min(budget, left)
        self._collect(times, sink)
        steps, evaluations = clock.steps, clock.evaluations
        methods = list(self._selector.state.methods)
        return Statistics(steps, evaluations, methods, evaluations * cost, self._events.firings)

    def arrival(self) -> Reals:
        """When each cell first reached the level: infinite if never, and NaN if it is masked."""
        return self.system.layout.inner(self.arena.arrival).copy()

    def extremes(self) -> Reals:
        """Indexed [field, least or largest], over the time that was watched."""
        found = self.arena.extremes
        return np.column_stack([found[..., 0].min(axis=0), found[..., 1].max(axis=0)])

    def snapshot(self) -> Snapshot:
        """Between two steps. Its arrays may be views, which the next step changes."""
        arena, selector = self.arena, self._selector
        facts = {
            "clock": {name: getattr(arena.clock, name) for name in _CLOCK_FIELDS},
            "selector": dict(vars(selector.state)),
            "method": [selector.method.name, selector.method.evaluations],
            "events": self._events.facts(),
        }
        times, coefficients = self._past.contents()
        arrays = {
            "state": arena.register(START),
            "slope": arena.register(START_SLOPE),
            "arrival": arena.arrival,
            "scales": np.array([arena.scales[0], arena.floors[0]]),
            "extremes": self.extremes(),
            "past_times": times,
            "past": coefficients,
            "breakpoints": self._events.breakpoints,
        }
        return Snapshot(facts, arrays)

    def resume(self, snapshot: Snapshot) -> None:
        arena, facts, arrays = self.arena, snapshot.facts, snapshot.arrays
        # Until an event has fired they are the system's own, whose parameters may have changed.
        fired = facts["events"]["firings"]
        self._events.restore(
            facts["events"], arrays["breakpoints"] if fired else self.system.breakpoints
        )
        clock = facts["clock"] | {"end_stale": 1, "next_event": arena.clock.next_event}
        arena.set(**clock)
        if not self.system.idle_reach:  # The cells were those of one thread.
            arena.take_all_cells()
        arena.extremes[...] = arrays["extremes"]
        self._select(method_named(*facts["method"]), SelectorState(**facts["selector"]))
        arena.register(START)[...] = arrays["state"]
        arena.register(START_SLOPE)[...] = arrays["slope"]
        arena.arrival[...] = arrays["arrival"]
        arena.scales[...], arena.floors[...] = arrays["scales"]
        self._past.fill(arrays["past_times"], arrays["past"])

    def _connect(self, system: Discretization) -> None:
        self._pipelines = pipelines = Pipelines(system)
        room = max(system.grid.shape) + 2 * pipelines.longest_radius + 2 * BLOCK
        self.arena.reserve("line_buffer", 2 * room if pipelines.taps else 0)
        self.arena.set(
            rates=pipelines.rates, outputs=pipelines.outputs, lines=pipelines.lines, line_room=room
        )

    def _remember(self, newest_first: Iterable[Segment]) -> None:
        segments = []
        for segment in newest_first:
            segments.append(segment)
            self._past.require_room(len(segments))
        starts, lengths, coefficients = zip(*reversed(segments), strict=True)
        self._past.fill(np.column_stack([starts, lengths]), np.array(coefficients))

    def _select(self, method: Method, state: SelectorState) -> None:
        self._selector.method, self._selector.state = method, state
        self.arena.use(method)

    def _review(self) -> None:
        arena, clock, selector = self.arena, self.arena.clock, self._selector
        before = selector.method
        self._require_headway(clock.attempts, clock.steps)
        arena.set(**selector.review(clock, arena))
        if selector.method is not before:
            arena.use(selector.method)

    def _require_headway(self, attempts: int, steps: int) -> None:
        """A solution that chatters across a pole or a switch takes tiny steps for ever."""
        attempts_then, steps_then, then = self._milestone
        if attempts > attempts_then + _PATIENCE:
            now, chatters = self.arena.clock.t, steps - steps_then < 0.9 * _PATIENCE
            if chatters and now < then * (1 + _LEAST_HEADWAY):
                raise self._blow_up(Status.STALLED)
            self._milestone = (attempts, steps, now)

    def _collect(self, times: Reals, sink: Sink) -> None:
        arena, layout = self.arena, self.system.layout
        if not (count := arena.clock.buffered):
            return
        first = arena.clock.next_sample - count
        batch = np.ascontiguousarray(layout.inner(arena.samples[:count]))
        counted = batch.reshape(*batch.shape[:2], -1)
        if layout.open_cells is not None:
            batch[..., ~layout.open_cells] = np.nan
            counted = batch[..., layout.open_cells]
        if not (finite := abs(counted) < UNDEFINED).all():
            sample, field = np.argwhere(~finite.all(axis=-1))[0]
            name, t = self.system.fields[field], self.system.t_start + times[first + sample]
            raise BlowUpError(
                f"The output {name} is not a finite number at t = {t:.6g}.", times[first + sample]
            )
        sink(first, batch)
        arena.set(buffered=0)

    def _blow_up(self, status: int) -> BlowUpError:
        arena, system, layout = self.arena, self.system, self.system.layout
        t, variables = arena.clock.t, system.plan.scheme.variables
        state = np.where(layout.inside, layout.inner(arena.register(START)), 0)[: len(variables)]
        index = arena.clock.worst
        if status == Status.OVERFLOWED or index >= len(variables):
            index = int(abs(state).max(axis=(1, 2)).argmax())
        row, column = np.unravel_index(abs(state[index]).argmax(), system.grid.shape)
        place = f" near x = {system.grid.mesh[0][0, column]:.6g}"
        place += f", y = {system.grid.mesh[1][row, 0]:.6g}" * (len(system.grid.axes) == 2)
        place, shown = place * (not system.is_mixed), system.t_start + t
        name, value = variables[index], state[index, row, column]
        began = abs(system.given_initial(index)[layout.inside]).max()
        if status == Status.OVERFLOWED or (t > 0 and abs(value) > 1e4 * began):
            cause = f"{name} blew up at t = {shown:.6g}: it reached {value:.3g}{place}."
        else:
            cause = (
                f"The run cannot get past t = {shown:.6g}: the rate of change of {name} becomes "
                "infinite or undefined there, as in a division by zero, or flips without end, as "
                "at a floor of a variable."
            )
        return BlowUpError(cause, t)
