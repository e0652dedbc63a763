"""Following a front along the axes through the place where the outbreak began."""

import math
from dataclasses import dataclass

import numpy as np

from solver.arrays import Integers, Reals
from solver.simulate.convergence.solution import Solution
from solver.simulate.diagnostics.summit import summit
from solver.simulate.diagnostics.theory import accelerates, is_seasonal
from solver.simulate.grid import Axis
from solver.simulate.interpolation import neighbours
from solver.simulate.problem.formulas import depends_on

DIRECTIONS = {(0, 1): "right", (0, -1): "left", (1, 1): "up", (1, -1): "down"}
"""By axis and sign."""
_EDGE = 0.01
"""A front feels the boundary once this share of its level has come within two cells of it."""
_FEWEST_POSITIONS = 7
"""The later span that checks a fit of three terms must still hold four of them."""
_FEWEST_SURGES = 3
"""The first starts from the seed, and two more give a speed."""
_LEAP = 5
"""A stride this many times those before and after it is not one front's."""
_SUBDIVISIONS = 16
"""Of a cell. The crossing is read linearly within one, so errs 256 times less than by cells."""


@dataclass(frozen=True)
class Front:
    axis: int
    sign: int
    t: Reals
    position: Reals
    raw_speed: float
    speed: float
    speed_error: float
    reached_boundary: bool
    accelerates: bool = False
    """Then `speed` is `raw_speed`, and `speed_error` how much the speed changed over that span."""


@dataclass(frozen=True)
class Fronts:
    farthest: Front | None
    """The one that travelled farthest."""
    boundary_time: float | None
    """When one first came near a boundary that it was moving toward."""


def measure_fronts(solution: Solution) -> Fronts:
    level = solution.run.settings.level
    origin = None if level is None else _origin(solution, level)
    if level is None or origin is None:
        return Fronts(None, None)
    times = solution.schedule.times[solution.schedule.checks]
    error = float((solution.errors * solution.scales)[solution.problem.tracked])
    problem, fronts, contacts = solution.problem, [], []
    seasonal = is_seasonal(problem)
    uneven = (
        seasonal
        or solution.run.cut is not None
        or any(depends_on(one) & {"x", "y"} for one in problem.equations)
    )
    for axis, lines in enumerate(_lines_through(solution, origin)):
        line, lines = _open_stretch(solution.run.grid.axes[axis], lines, origin[axis], level)
        for sign in (1, -1):
            is_speeding = accelerates(problem, axis, sign)
            ray = _Ray(line, lines, sign, level, seasonal)
            if ray.meets_wall is not None:
                contacts.append(float(times[ray.meets_wall]))
            if len(ray.followed) >= _FEWEST_POSITIONS:
                front = _front(ray, axis, times[ray.followed], error, uneven, is_speeding)
                # Any contour of a changing state moves a little.
                steady = front.speed_error < abs(front.speed) / 4 or (
                    is_speeding and front.speed > 0
                )
                fronts += [front] * bool(steady or np.ptp(front.position) > line.length / 5)
    # Mirror images differ only by round-off, and then the first is taken.
    travel = [
        round(float(np.ptp(front.position)) / max(solution.problem.lengths), 3) for front in fronts
    ]
    best = fronts[int(np.argmax(travel))] if max(travel, default=0) > 0 else None
    return Fronts(best, min(contacts, default=None))


def _origin(solution: Solution, level: float) -> tuple[int, int] | None:
    """The column and row in the middle of the highest ground, when the level is first reached."""
    checks, tracked = solution.schedule.checks, solution.problem.tracked
    reached = checks[solution.run.ranges[checks, tracked, 1] >= level]
    if not len(reached):
        return None
    return summit(solution.read(reached[:1], tracked)[0, 0])


def _lines_through(solution: Solution, origin: tuple[int, int]) -> list[Reals]:
    """For each axis, values indexed [check, cell]."""
    checks, grid = solution.schedule.checks, solution.run.grid
    lines = [np.empty((len(checks), cells)) for cells in grid.points]
    for batch in solution.run.samples.batches(checks):
        values = solution.read(batch, solution.problem.tracked)[:, 0]
        for line, part in zip(lines, (values[:, origin[1]], values[:, :, origin[0]]), strict=False):
            line[np.searchsorted(checks, batch)] = part
    return lines


def _open_stretch(axis: Axis, lines: Reals, origin: int, level: float) -> tuple[Axis, Reals]:
    """The unmasked cells around the origin. A loop is cut where infection comes last."""
    first = 0
    if axis.periodic:
        peaks = np.maximum.accumulate(np.nan_to_num(lines, nan=-np.inf), axis=0)
        waits = (peaks < _EDGE * level).sum(axis=0)
        last = np.flatnonzero(waits == waits.max())
        cut = int(last[np.argsort(peaks[-1, last], kind="stable")[0]])
        first = cut if cut <= origin else cut - axis.cells
        lines, origin = np.roll(lines, -cut, axis=1), origin - first
    closed = np.flatnonzero(np.isnan(lines[0]))
    low = int(closed[closed < origin].max(initial=-1)) + 1
    high = int(closed[closed > origin].min(initial=axis.cells))
    ends = axis.lower + axis.spacing * (first + np.array([low, high]))
    return Axis(ends[0], ends[1], high - low), lines[:, low:high]


class _Ray:
    """The outermost crossing of the level toward one end of a line."""

    def __init__(self, line: Axis, lines: Reals, sign: int, level: float, seasonal: bool) -> None:
        self.line, self.sign, self.level = line, sign, level
        self.lines = lines[:, ::sign]
        ahead = max(float(self.lines[0, -3:].min()), 0.0)
        ahead = ahead if ahead < level else 0.0
        at_wall = (self.lines[:, -3:] >= ahead + _EDGE * (level - ahead)).any(axis=1)
        present = np.asarray((self.lines >= level).any(axis=1))
        (free,) = np.nonzero(present & ~at_wall)
        self.meets_wall: int | None = None
        self.followed = self.surges = free[:0]
        """Checks; and under seasons, the places among those where each advance ends."""
        if len(free):
            later = np.flatnonzero(at_wall & (np.arange(len(lines)) > free[0]))
            self.meets_wall = int(later[0]) if len(later) else None
            end = self.meets_wall or len(lines)
            # An outbreak may sink below the level for a while before it takes off.
            start = int(np.flatnonzero(~present[:end]).max(initial=-1)) + 1
            self.followed = self._without_leaps(free[(free >= start) & (free < end)])
            if seasonal:
                self._follow_seasons(free[free < end], end)

    def _follow_seasons(self, checks: Integers, end: int) -> None:
        """A front that stalls, falls back or sinks below its level every year is followed through
        all that, and timed where it has got furthest."""
        cells = self._last_cells(checks)
        ahead = checks[cells >= np.maximum.accumulate(cells)]
        lasts = ahead[np.diff(ahead, append=end) > 1]
        if len(lasts) >= _FEWEST_SURGES:
            self.followed, self.surges = checks, np.searchsorted(checks, lasts)

    def _without_leaps(self, checks: Integers) -> Integers:
        """The longest span in which no separate outbreak takes over the lead, or gives it up."""
        if len(checks) < _FEWEST_POSITIONS:
            return checks
        strides = abs(np.diff(self._last_cells(checks)))
        padded = np.pad(strides, 1)
        leaps = strides > _LEAP * (1 + np.maximum(padded[:-2], padded[2:]))
        return max(reversed(np.split(checks, np.flatnonzero(leaps) + 1)), key=len)

    def _last_cells(self, checks: Integers) -> Integers:
        reached = (self.lines >= self.level)[checks, ::-1]
        return np.asarray(self.line.cells - 1 - reached.argmax(axis=1))

    def crossings(self) -> tuple[Reals, Reals]:
        """Positions, and how steeply the variable falls there."""
        line = self.line
        behind = self._last_cells(self.followed)
        places = behind[:, np.newaxis] + np.linspace(0, 1, _SUBDIVISIONS + 1)
        cells, weights = neighbours(Axis(-0.5, line.cells - 0.5, line.cells), places.ravel())
        near = self.lines[self.followed[:, np.newaxis], cells.reshape(len(behind), -1)]
        curves = (near.reshape(cells.shape) * weights).sum(axis=1).reshape(places.shape)
        last = _SUBDIVISIONS - 1 - (curves[:, -2::-1] >= self.level).argmax(axis=1)
        above, below = (curves[np.arange(len(last)), last + n] for n in (0, 1))
        drop = np.maximum(above - below, 1e-300)
        offsets = behind + 0.5 + (last + np.clip((above - self.level) / drop, 0, 1)) / _SUBDIVISIONS
        start = line.lower if self.sign > 0 else line.upper
        return start + self.sign * offsets * line.spacing, drop * _SUBDIVISIONS / line.spacing


def _front(
    ray: _Ray, axis: int, times: Reals, error: float, uneven: bool, is_speeding: bool
) -> Front:
    positions, slopes = ray.crossings()
    t, x, fewest = times, ray.sign * positions, _FEWEST_POSITIONS - 1
    if len(ray.surges):
        t, x, fewest = t[ray.surges], x[ray.surges], _FEWEST_SURGES
    half = min(int(np.searchsorted(t, t[-1] / 2)), len(t) - fewest)
    t, x = t[half:], x[half:]
    raw_speed, later = _fitted_speed(t, x, 2), slice(len(t) // 3, None)
    speed, doubt = raw_speed, math.inf
    if len(t) >= _FEWEST_POSITIONS - 1:
        speed = _fitted_speed(t, x, 3)
        # The next term of a pulled front's approach, and a later span, show how settled it is.
        doubt = max(
            abs(_fitted_speed(t, x, 4) - speed), abs(_fitted_speed(t[later], x[later], 3) - speed)
        )
    if uneven:
        # That fit magnifies the wobbles of uneven ground or seasons. The plain slope lacks the
        # term in ln(t), which is about 3/2 decay lengths over the time.
        lag = 1.5 * ray.level / float(np.median(slopes)) / float(t.mean())
        spans = (slice(len(t) // 2, None), slice(len(t) // 2 + 1))
        plain = lag + max(abs(_fitted_speed(t[s], x[s], 2) - raw_speed) for s in spans)
        speed, doubt = (raw_speed, plain) if plain < doubt else (speed, doubt)
    if is_speeding:
        speeds = np.diff(x) / np.diff(t)
        speed, doubt = raw_speed, float(np.ptp(speeds))
    from_grid = error / float(np.median(slopes)) / times[-1]
    return Front(
        axis=axis,
        sign=ray.sign,
        t=times,
        position=positions,
        raw_speed=raw_speed,
        speed=speed,
        speed_error=min(doubt + from_grid, 1e300),
        reached_boundary=ray.meets_wall is not None,
        accelerates=is_speeding,
    )


def _fitted_speed(t: Reals, x: Reals, terms: int) -> float:
    """The c of the first `terms` of b + c*t + a*ln(t) + d/sqrt(t).

    That is how a pulled front advances (Ebert and van Saarloos 2000, Physica D 146). Their
    a = -3/(2*decay_rate) is not imposed, so the speed owes nothing to linear theory.
    """
    scaled = t / t[-1]
    columns = np.column_stack([np.ones_like(t), scaled, np.log(scaled), scaled**-0.5])
    return float(np.linalg.lstsq(columns[:, :terms], x, rcond=None)[0][1] / t[-1])
