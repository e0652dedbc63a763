"""Where and when rare infection gathers: the eigenfunction as it is delivered, and its peak."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Reals
from solver.invasion.question import Question
from solver.invasion.refinement import Refined, Trial
from solver.invasion.seasons import season_times
from solver.simulate.diagnostics.summit import summit
from solver.simulate.grid import FEWEST_CELLS, Axis, Grid

_ABSENT = 1e-12
"""Of the largest class. One below this is another strain, which the leading one leaves behind."""
_NEGATIVE = 1e-2
"""Of a class's size: more than any stencil rings by."""
_LEVEL = 1e-5
"""A field that varies by less along an axis has no peak on it."""


@dataclass(frozen=True)
class Gathering:
    names: tuple[str, ...]
    """The infected classes, and the hosts whose state had to be found."""
    times: Reals
    grid: Grid
    fields: Reals
    """Indexed [time, name, y, x], and NaN where masked. The `marker` peaks at 1."""
    totals: Reals
    """Indexed [time, name]."""
    marker: str
    peak: dict[str, float]
    """Its x, y and t, of those along which it varies."""
    peak_errors: dict[str, float]
    error: float
    """Of the classes, relative to the largest value of each."""
    changes_sign: bool


def gathering_of(question: Question, threshold: Refined) -> Gathering:
    linear, problem, trial = question.linear, question.problem, threshold.delivered
    count, times = len(linear.classes), season_times(linear.period)
    fields, means = np.array(trial.arrays["fields"]), np.array(trial.arrays["means"])
    sizes = np.nanmax(abs(fields[:, :count]), axis=(0, 2, 3))
    present = [n for n in range(count) if sizes[n] > _ABSENT * sizes.max()]
    ranks = {name: rank for rank, name in enumerate(problem.infected)}
    marker = max(present, key=lambda n: ranks.get(linear.classes[n], -1))
    own = fields[:, marker].ravel()
    top = float(own[np.nanargmax(abs(own))])
    fields[:, :count] /= top
    means[:, :count] /= top
    other = threshold.trials[-2 if trial is threshold.trials[-1] else 1]
    peak, before = (_peak(question, one, marker) for one in (trial, other))
    undershoot = min(np.nanmin(fields[:, n]) / np.nanmax(abs(fields[:, n])) for n in present)
    if linear.is_cooperative and not linear.stages:
        fields[:, :count] = np.maximum(fields[:, :count], 0)
    grid = _grid(question, trial)
    if question.is_flat:
        fields = np.broadcast_to(fields[..., :1], (*fields.shape[:2], *grid.shape))
    return Gathering(
        names=linear.problem.variables,
        times=times,
        grid=grid,
        fields=fields,
        totals=means * problem.measure,
        marker=linear.classes[marker],
        peak={name: place for name, (place, _) in peak.items()},
        peak_errors={
            name: max(abs(place - before.get(name, (place,))[0]), doubt)
            for name, (place, doubt) in peak.items()
        },
        error=(trial if trial is not threshold.trials[0] else other).figures["shape_error"],
        changes_sign=bool(undershoot < -_NEGATIVE),
    )


def _grid(question: Question, trial: Trial) -> Grid:
    problem, points = question.problem, trial.points
    if question.is_flat:
        points = problem.points or (FEWEST_CELLS,) * problem.dimensions
    return Grid(tuple(Axis(*ends, n) for ends, n in zip(problem.extent, points, strict=True)))


def _peak(question: Question, trial: Trial, marker: int) -> dict[str, tuple[float, float]]:
    """Along each axis, the top of a parabola through the highest value, and how far it may err."""
    values, period = abs(trial.arrays["fields"][:, marker]), question.linear.period
    frame = int(np.nanmax(values, axis=(1, 2)).argmax())
    column, row = summit(values[frame])
    found = {}
    if not (question.is_flat or _is_level(values[frame])):
        lines = ((values[frame, row], column), (values[frame, :, column], row))
        for index, axis in enumerate(_grid(question, trial).axes):
            line, cell = lines[index]
            if top := _top(line, cell, question.problem.is_periodic(index)):
                place = axis.lower + (top[0] + 0.5) % axis.cells * axis.spacing
                found["xy"[index]] = place, top[1] * axis.spacing
    course = values[:-1, row, column]
    if period and (top := _top(course, frame % len(course), True)):
        found["t"] = top[0] * period / len(course) % period, top[1] * period / len(course)
    return found


def _is_level(values: Reals) -> bool:
    return bool(np.nanmin(values) >= (1 - _LEVEL) * np.nanmax(values))


def _top(line: Reals, cell: int, wraps: bool) -> tuple[float, float] | None:
    """In cells. The third differences say how far the parabola can be trusted."""
    if np.isfinite(line).all() and _is_level(line):
        return None
    padded = np.pad(line, 2, "wrap") if wraps else np.pad(line, 2, constant_values=np.nan)
    near = padded[cell : cell + 5]
    bend = 2 * near[2] - near[1] - near[3]
    if not bend > _LEVEL**2 * near[2]:
        return cell, 0.5
    doubt = np.nan_to_num(abs(np.diff(near, 3)).max() / (2 * bend), nan=0.5)
    return cell + float(np.clip((near[3] - near[1]) / (2 * bend), -0.5, 0.5)), float(min(doubt, 1))
