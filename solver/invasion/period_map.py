"""The Floquet exponent: the log of the leading eigenvalue of one period's run, over the period.

A state holds every variable at the start of a period, and the past that its delays will read. Its
rows are a variable at one time, and its columns the open cells.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from solver.arrays import Integers, Reals
from solver.errors import LimitError, SolverError
from solver.heartbeat import heartbeat
from solver.invasion.damping import FADING
from solver.invasion.krylov import FRESH, MOST_VECTORS, dominant, fixed_point
from solver.invasion.linearised import TILT
from solver.invasion.on_grid import Mode, OnGrid
from solver.invasion.reweighting import reweighted
from solver.invasion.stages import Stage
from solver.model.expression import walk
from solver.simulate.engine.integrator import BlowUpError
from solver.simulate.engine.snapshot import Snapshot
from solver.simulate.steppers.contract import DEGREE

_NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
"""Chebyshev's points on each segment of the past."""
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))
_SEGMENT = 8.0
"""A segment of this times tolerance^(1/5)/rate holds exp(rate*t) to about the tolerance."""
_MOST_FOLDS = 30.0
"""Of the past that are resolved. A faster class only follows the others."""
_PIECE_FOLDS = 25.0
"""A run is rescaled after so many e-folds at the typical rate, long before it overflows."""
_WINDOW_FOLDS = 4.0
"""The same with a window, which is a difference of totals and loses digits as infection falls."""
_MOST_PIECES = 400
_PER_RUN = 200
"""Evaluations on a short line that take as long as starting a run does."""
_VANISHED = (
    "The infection does not invade: within one period it falls below the smallest number, so it "
    "has no growth rate. Check the units of the period."
)
_NO_TIMES = np.zeros(0)


class PeriodMap:
    """The period is the problem's `t_end`, whether or not anything changes with it."""

    def __init__(self, on: OnGrid) -> None:
        self.on, self.period = on, on.linear.problem.t_end
        self._begin(on.numbers(1.0, 0.0))
        self._knots = self._past_knots()
        self._lay_out()
        self.state = self._read(self._start, 0.0)
        """The hosts are as they start, until they are settled; the infection is the last mode."""
        # With a past like its present, infection in a stage would be all surplus.
        self.state[len(self._infected) :][self._is_infected[len(self._infected) :]] = 0

    @property
    def present(self) -> Reals:
        """The variables of `state`, without their past."""
        return np.asarray(self.state[: len(self.on.linear.problem.variables)])

    def settle_hosts(self) -> None:
        """Raises SolverError unless they come to repeat with the period."""
        hosts = ~self._is_infected

        def later(values: Reals) -> Reals:
            state = np.zeros_like(self.state)
            state[hosts] = values.reshape(-1, state.shape[1])
            return np.ravel(self._run(state)[0][hosts])

        def scales(values: Reals) -> Reals:
            sizes = self._sizes(values.reshape(hosts.sum(), -1), self._owners[hosts])
            return np.repeat(sizes, self.state.shape[1])

        try:
            found = fixed_point(later, self.state[hosts].ravel(), scales, 10 * self.on.tolerance)
        except BlowUpError:
            found = None
        if found is None:
            kind = "a state with that period" if self.on.linear.period else "a steady state"
            raise SolverError(
                f"disease_free does not solve the equations of {', '.join(self.on.linear.hosts)}, "
                f"and from it they do not settle to {kind}: they may grow without bound, or cycle "
                "by themselves. Correct disease_free, or use POST /v1/simulations."
            )
        self.state[hosts] = found.reshape(hosts.sum(), -1)

    def mode(self, share: float = 1.0, tilt: float = 0.0) -> Mode:
        on, rows = self.on, self._is_infected
        self._begin(on.numbers(share, tilt), share)
        last = self.state[rows]
        fresh = FRESH * self._sizes(last, self._owners[rows])[:, np.newaxis]
        fresh[self._infected.sum() :] = 0
        start, folds = self._grown(last + fresh)
        spurious = {stage.death * self.period for stage in self._stages()}
        for decay in spurious:  # P - exp(-decay) leaves no surplus in the stage.
            image, folds = self._grown(start)
            start = image * math.exp(min(folds + decay, 0)) - start * math.exp(
                min(-folds - decay, 0)
            )
            start, folds = self._grown(start if start.any() else image)
        ignored = [math.exp(min(-decay - folds, 700)) for decay in spurious]
        units = self._sizes(start, self._owners[rows])[:, np.newaxis]
        tolerance = 10 * on.tolerance * min(1.0, on.linear.rate * self.period)

        def solve(weights: Reals) -> tuple[complex, Reals]:
            nonlocal start
            scales = units * weights

            def apply(vector: Reals) -> Reals:
                image, gained = self._grown(vector.reshape(scales.shape) * scales)
                return np.ravel(image / scales) * math.exp(min(gained - folds, 300))

            value, vector = dominant(apply, np.ravel(start / scales), tolerance, ignored)
            start = vector.reshape(scales.shape) * scales
            return value, abs(start / units).max(axis=0)

        multiplier = reweighted(on, solve)
        self.state[rows] = start
        rate = (folds + math.log(max(abs(multiplier), 1e-300))) / self.period
        return Mode(rate, abs(float(np.angle(multiplier))) / self.period)

    def course(self, rate: float, times: Reals) -> Reals:
        """The last mode without its growth, and the hosts, indexed [time, variable, open cell]."""
        inside, classes = self.on.system.layout.inside, len(self.on.linear.classes)
        values, logs = np.empty((len(times), *self.present.shape)), np.empty(len(times))

        def keep(first: int, batch: Reals, folds: float) -> None:
            chosen = slice(first, first + len(batch))
            values[chosen], logs[chosen] = batch[..., inside], folds - rate * times[chosen]

        self._run(self.state, times, keep)
        values[:, :classes] *= np.exp(logs - logs.max())[:, np.newaxis, np.newaxis]
        return values

    def _stages(self) -> list[Stage]:
        """Those that keep their surplus. One that moves loses it to a tilt or through a wall."""
        problem, is_tilted = self.on.linear.problem, bool(self.on.system.number(TILT))

        def has_open_wall(name: str) -> bool:
            return any(wall.has_value for wall in problem.boundary[problem.variables.index(name)])

        return [
            stage
            for name, stage in self.on.linear.stages.items()
            if stage.is_plain and not (stage.moves and (is_tilted or has_open_wall(name)))
        ]

    def _begin(self, numbers: dict[str, float], share: float = 1.0) -> None:
        on = self.on
        on.load(numbers)
        folds = on.linear.rate * max(share, 1.0) * self.period
        pieces = min(
            math.ceil(folds / (_WINDOW_FOLDS if on.system.plan.windows else _PIECE_FOLDS)),
            _MOST_PIECES,
        )
        stops = on.system.breakpoints
        ends = self.period * np.arange(1, pieces) / pieces
        # An end that nearly meets a breakpoint would make a useless step.
        nearest = stops[abs(stops - ends[:, np.newaxis]).argmin(axis=1)]
        ends = np.where(abs(nearest - ends) < 1e-6 * self.period, nearest, ends)
        self._ends = np.union1d(ends, stops[-1:])
        self._jumps, on.system.breakpoints = stops, np.union1d(stops, ends)
        on.integrator.begin()
        self._start = on.integrator.snapshot().copy()

    def _past_knots(self) -> Reals:
        """The ends of its segments, which meet wherever the equations jump."""
        on, span = self.on, self.on.integrator.arena.clock.longest_lag
        if not on.system.plan.stored:
            return np.zeros(1)
        rate = on.linear.rate + (4 * math.pi / self.period if on.linear.period else 0.0)
        folds = min(max(rate * span, 1.0), _MOST_FOLDS * max(1.0, span / self.period))
        count = math.ceil(folds / (_SEGMENT * on.tolerance**0.2))
        earlier = self.period * np.arange(1, 2 + span // self.period)[:, np.newaxis]
        jumps = np.ravel(self._jumps - earlier) if on.linear.period else np.zeros(0)
        knots = np.union1d(np.linspace(-span, 0, count + 1), jumps[jumps > -span])
        return np.asarray(knots[np.append(np.diff(knots) > 1e-9 * span, True)])

    def _lay_out(self) -> None:
        system, limits = self.on.system, self.on.system.limits
        names = system.plan.names
        self._stored = np.array([names.index(name) for name in system.plan.stored], int)
        past = np.tile(np.repeat(self._stored, len(_NODES)), len(self._knots) - 1)
        self._owners = np.concatenate([np.arange(len(names)), past])
        """The variable of each row."""
        self._infected = np.isin(names, [*system.infected])
        self._is_infected = self._infected[self._owners]
        totals = [extra.name for extra in system.plan.auxiliaries if extra.rate is extra.operand]
        self._fading = np.ones(len(names))
        """Turns a total of g*exp(death*t) into that of the next period, where t starts anew."""
        for extra in system.plan.auxiliaries:
            for part in walk([extra.operand]):
                if part.name.startswith(FADING):
                    self._fading[names.index(extra.name)] = math.exp(
                        -system.number(part) * self.period
                    )
        self._totals = np.flatnonzero(np.isin(names, totals))
        if (
            size := 8 * MOST_VECTORS * len(self._owners) * system.grid.cells
        ) > limits.history_bytes:
            excess = (
                f"On {system.grid.cells:,} cells the states that are compared take {size:,} bytes"
            )
            raise LimitError("history_bytes", limits.history_bytes, excess, "domain")

    @staticmethod
    def _sizes(rows: Reals, owners: Integers) -> Reals:
        """For each row, the largest value of its variable; or of any, if that one is absent."""
        largest = np.zeros(int(owners.max()) + 1)
        np.maximum.at(largest, owners, abs(rows).max(axis=1))
        return np.asarray(np.where(largest > 0, largest, largest.max() or 1.0)[owners])

    def _grown(self, infection: Reals) -> tuple[Reals, float]:
        """The infected rows a period later, and the e-folds by which they have been scaled down."""
        state = self.state.copy()
        state[self._is_infected] = infection
        state, folds = self._run(state)
        if not state[self._is_infected].any():
            raise SolverError(_VANISHED)
        return state[self._is_infected], folds

    def _run(
        self,
        state: Reals,
        times: Reals = _NO_TIMES,
        keep: Callable[[int, Reals, float], None] = lambda *_: None,
    ) -> tuple[Reals, float]:
        integrator, folds = self.on.integrator, 0.0
        snapshot = self._written(state)
        for end in self._ends:
            integrator.resume(snapshot)
            integrator.arena.set(t_end=end)
            statistics = integrator.finish(times, lambda n, batch: keep(n, batch, folds), _go_on)  # noqa: B023
            snapshot = integrator.snapshot()
            folds += self._rescale(snapshot)
        self.on.evaluations += statistics.evaluations + _PER_RUN * len(self._ends)
        return self._read(snapshot, self.period) * self._fading[self._owners, np.newaxis], folds

    def _rescale(self, snapshot: Snapshot) -> float:
        """To a size of 1. A window reads only differences of its total, which starts again at 0."""
        arrays, layout = snapshot.arrays, self.on.system.layout
        state, past = arrays["state"], arrays["past"]
        for total in self._totals:
            past[:, self._stored == total, 0] -= state[total]
            state[total] = 0
        size = abs(layout.inner(state)[self._infected][:, layout.inside]).max()
        if not size > 0:
            return 0.0
        for values in (state, arrays["slope"], arrays["scales"].T):
            values[self._infected] /= size
        for index in np.flatnonzero(self._infected[self._stored]):
            past[:, index] /= size
        return math.log(size)

    def _written(self, state: Reals) -> Snapshot:
        layout, count = self.on.system.layout, len(self._infected)
        on_grid = np.zeros((len(state), *layout.grid.shape))
        on_grid[:, layout.inside] = state
        rows = np.zeros((len(state), layout.stride))
        cells = layout.extend(np.arange(layout.grid.cells).reshape(layout.grid.shape))
        rows[:, : layout.size] = on_grid.reshape(len(state), -1)[:, cells.astype(int).ravel()]
        shape = (len(self._knots) - 1, len(self._stored), len(_NODES), layout.stride)
        sizes = self._sizes(state, self._owners)[:count]
        arrays = {
            "state": rows[:count],
            "scales": np.array(
                [sizes, np.where(abs(state[:count]).max(axis=1) > 0, 0, 1e-9 * sizes)]
            ),
            "past_times": np.column_stack([self._knots[:-1], np.diff(self._knots)]),
            "past": _TO_POWERS @ rows[count:].reshape(shape),
        }
        return Snapshot(self._start.facts, {**self._start.arrays, **arrays})

    def _read(self, snapshot: Snapshot, now: float) -> Reals:
        layout, arrays = self.on.system.layout, snapshot.arrays
        rows = arrays["state"]
        if len(self._stored):
            starts, lengths = arrays["past_times"].T
            times = (
                now + self._knots[:-1, np.newaxis] + np.diff(self._knots)[:, np.newaxis] * _NODES
            )
            # The ends are read from within, since the past may jump where a period began.
            within = times + 1e-9 * (times.mean(axis=1, keepdims=True) - times)
            segments = np.maximum(np.searchsorted(starts, within, "right") - 1, 0)
            powers = polynomial.polyvander((times - starts[segments]) / lengths[segments], DEGREE)
            past = np.einsum("knp,knspc->ksnc", powers, arrays["past"][segments])
            rows = np.concatenate([rows, past.reshape(-1, layout.stride)])
        return np.array(layout.inner(rows)[:, layout.inside])


def _go_on(_: float) -> bool:
    heartbeat()
    return False
