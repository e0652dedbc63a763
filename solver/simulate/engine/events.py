"""Firing events between steps. Compiled code finds when, and works out the new values."""

import math
from typing import Any

import numpy as np

from solver.arrays import Reals
from solver.errors import SolverError
from solver.simulate.discretize.breakpoints import merged
from solver.simulate.discretize.discretization import Discretization
from solver.simulate.discretize.regular import UNDEFINED
from solver.simulate.engine.arena import Arena
from solver.simulate.engine.compiled.records import SPARE
from solver.simulate.engine.tables import Pipelines
from solver.simulate.steppers.contract import START

_BURST, _INSTANT = 100, 1e-5
"""So many firings on conditions, within this share of the run, are taken to have no end."""

Firing = tuple[float, int, list[float]]
"""Its time, its event's place in the problem, and the values that it gave to parameters."""


class EventHandler:
    """All that it knows follows from its `firings` and the flags of the conditions."""

    def __init__(self, system: Discretization, arena: Arena, pipelines: Pipelines) -> None:
        self._system, self._arena, self._pipelines = system, arena, pipelines
        self._t_end = system.time_scales.t_end
        self._slack = system.timetable.slack
        self._timetable = system.timetable.firings
        self._conditional = [n for n, event in enumerate(system.events) if event.condition]
        self._holds = arena.reserve("holds", 2 * len(self._conditional))
        self._breakpoints = system.breakpoints
        self._timed = 0
        self._settings: dict[str, int] = {}
        self.firings: list[Firing] = []
        arena.set(
            conditions=pipelines.conditions,
            condition_count=len(self._conditional),
            same_time=2 * self._slack,
        )

    def reset(self) -> None:
        """To the start, when none has fired."""
        self.firings, self._timed = [], 0
        for name, series in self._system.series.items():
            if series.start is not None:
                self._pipelines.series[name].times[:] = np.inf
                self._settings[name] = 0
                self._set(name, -math.inf, self._system.number(series.start))
        self._land_on(self._system.breakpoints)
        self._await_next()

    def note_conditions(self) -> None:
        """One that holds at the start has not become true."""
        self._holds[:, : len(self._conditional)] = self._conditions()

    def facts(self) -> dict[str, Any]:
        return {"firings": list(self.firings), "holds": self._holds[0].tolist()}

    @property
    def breakpoints(self) -> Reals:
        return self._breakpoints

    def restore(self, facts: dict[str, Any], breakpoints: Reals) -> None:
        self.reset()
        for t, position, values in facts["firings"]:
            self._record(t, position, values)
        self._holds[...] = facts["holds"]
        self._land_on(breakpoints)
        self._await_next()

    def fire(self) -> None:
        """Those that are due by the clock, and then any that they or the step have set off."""
        arena, now, before = self._arena, self._arena.clock.t, len(self.firings)
        while now >= arena.clock.next_event:
            self._apply(self._timetable[self._timed][1])
            self._await_next()
        holds = self._holds[:, : len(self._conditional)]
        while (new := (true := self._conditions()) & (holds[0] == 0)).any():
            holds[...] = true
            for index in np.flatnonzero(new):
                self._apply(self._conditional[index])
                self._require_an_end()
        holds[...] = true
        arena.set(event_due=0, slope_known=0)
        if len(self.firings) > before and len(echoes := self._system.echoes(now)):
            self._land_on(merged([self._breakpoints, echoes], self._t_end, now))
            arena.set(next_breakpoint=0)

    def _land_on(self, breakpoints: Reals) -> None:
        self._breakpoints = breakpoints
        self._arena.hold("breakpoints", breakpoints)

    def _await_next(self) -> None:
        """The breakpoint that stands for its time may be a neighbour's."""
        t = self._timetable[self._timed][0] if self._timed < len(self._timetable) else math.inf
        self._arena.set(next_event=t - 2 * self._slack)

    def _evaluate(self, pipeline: int) -> Reals:
        """Just after now, so that it sees a jump at this same time, now or a delay ago."""
        self._arena.evaluate(
            pipeline, START, SPARE, self._arena.clock.t + self._system.timetable.after
        )
        return self._system.layout.inner(self._arena.spare)

    def _conditions(self) -> Any:
        if not self._conditional:
            return np.zeros(0, bool)
        return self._evaluate(self._pipelines.conditions)[: len(self._conditional), 0, 0] > 0

    def _apply(self, position: int) -> None:
        system, arena, inside = self._system, self._arena, self._system.layout.inside
        event, scheme, t = system.events[position], system.plan.scheme, arena.clock.t
        found = self._evaluate(self._pipelines.assignments[scheme.assignments.index(event.values)])
        numbers = []
        for (name, _), array in zip((*event.variables, *event.parameters), found, strict=False):
            if not (abs(values := array[inside]) < UNDEFINED).all():
                raise SolverError(
                    f"At t = {system.t_start + t:.6g}, events.{event.index} sets {name} to "
                    "something that is not a finite number."
                )
            if name not in scheme.variables:
                numbers.append(float(values[0]))
                continue
            slot = scheme.variables.index(name)
            system.layout.inner(arena.array(slot))[inside] = values
            arena.scales[:, slot] = np.maximum(arena.scales[:, slot], abs(values).max())
            if t >= system.watch_from:
                least, most = arena.extremes[0, slot]
                arena.extremes[0, slot] = min(least, values.min()), max(most, values.max())
        self._record(t, position, numbers)

    def _record(self, t: float, position: int, values: list[float]) -> None:
        event = self._system.events[position]
        self.firings.append((t, position, values))
        self._timed += event.condition is None
        for (name, _), value in zip(event.parameters, values, strict=True):
            self._set(name, t, value)

    def _set(self, name: str, t: float, value: float) -> None:
        table, used = self._pipelines.series[name], self._settings[name]
        table.times[used], table.values[used] = t, value
        self._settings[name] = used + 1

    def _require_an_end(self) -> None:
        system, now = self._system, self._arena.clock.t
        recent, allowed = self.firings[-_BURST:], system.limits.event_firings
        awaited = len(self._timetable) - self._timed
        if len(self.firings) + awaited > allowed:
            cause = f"fire too often, past the limit event_firings = {allowed:,}"
        elif (
            len(self.firings) - self._timed >= _BURST
            and now - recent[0][0] < _INSTANT * self._t_end
        ):
            cause = "fire without end"
        else:
            return
        indices = sorted({system.events[position].index or 0 for _, position, _ in recent})
        raise SolverError(
            f"At t = {system.t_start + now:.6g} the events {cause}: "
            f"{', '.join(f'events.{index}' for index in indices)}. Leave a gap between the "
            "condition that switches something on and the one that switches it off."
        )
