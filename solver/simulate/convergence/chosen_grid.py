"""Choosing the grid: finer runs with tighter steps, until two agree."""

from dataclasses import replace

from solver.errors import LimitError
from solver.simulate.convergence.error import FIRST_ORDER, ErrorEstimate, ratio_of, safe_factor
from solver.simulate.convergence.grids import (
    CHEAP_WORK,
    MODEST_WORK,
    MOST_WORK,
    RATIO,
    GridSequence,
    tightened,
)
from solver.simulate.convergence.runs import Run
from solver.simulate.convergence.study import ConvergenceStudy
from solver.simulate.engine.integrator import BlowUpError

_HIGH_ORDER = 3.5
"""Errors from the steps fall faster than this, so a lower order is the grid's doing."""
_LARGEST_RATIO = {1: 2.5, 2: 2.0}
"""From one grid to the next, by dimensions. Either makes a run 16 times as dear."""
_MOST_STALLS = 3
"""Refinements in a row that gain nothing. One or two may only be early, before an order shows."""
_LEAST_ORDER, _STENCIL_ORDER = 0.5, 8
"""An observed order is held between these: beyond them it is chance, not convergence."""
_EDGE_ORDER = 6
"""The fastest that errors at located edges truly fall."""
_CORNER_ORDER = 2
"""How they fall at a corner, on the whole. From one grid to the next they vary with how the tip is
cut, so a lower order that is seen there does not call for a leap to a far finer grid."""
_SURE = 0.8
"""Of the progress that is left, what the runs that are planned may take. More may be needed."""
_UNRESOLVED = 0.1
"""Runs further apart than this show no order, so the model's own forecast is followed."""
_CHAOS = "finer runs agree no better, as in chaos or where round-off is amplified"
_TOO_LONG = "a fine enough grid would take over an hour; fix domain.points to run one"
_SLOW = (
    "the error falls only slowly with the grid, as it does in data too fine to locate, at a sharp "
    "front or in chaos; fix domain.points to go finer"
)


def on_chosen_grid(study: ConvergenceStudy) -> ErrorEstimate:
    grids = GridSequence(study.survey)
    run = _first_stable(study, grids)
    estimate: ErrorEstimate | None = None
    ratio = step_ratio = grids.ratio
    stalls, still = 0, grids.short_by(grids.scaled(run.settings.points, ratio))
    while True:
        points, steps = run.settings.points, run.settings.step_tolerance
        try:
            finer = study.run(
                grids.scaled(points, ratio), tightened(steps, step_ratio), _share(grids, still)
            )
        except LimitError as excess:
            reason = f"a finer grid is too large ({str(excess).rstrip('.')})"
            return replace(estimate or _with_coarser(study, grids, run), shortfall=reason)
        estimate, order = _judged(ErrorEstimate.of(study, finer, run, 1.0), estimate)
        if estimate.excess <= 1:
            return estimate
        stalled = order < _LEAST_ORDER and estimate.is_resolved()
        stalls = stalls + 1 if stalled else 0
        if stalls == _MOST_STALLS:
            return replace(estimate, shortfall=_CHAOS)
        ratio, wanted = _next_ratio(estimate, order, grids)
        still = wanted * grids.ratio / ratio if wanted > 1 else 1.0
        if ratio < grids.ratio:
            return replace(estimate, shortfall=_TOO_LONG if order > _HIGH_ORDER else _SLOW)
        run, step_ratio = finer, ratio if order > _HIGH_ORDER or stalled else grids.ratio**0.5
        if estimate.distance > _UNRESOLVED:  # The grid is to blame, not the steps.
            step_ratio = min(step_ratio, grids.ratio**0.5)


def _share(grids: GridSequence, still: float) -> float:
    """A run's part of the work that is left, if the last grid is to be `still` times as fine."""
    if still < 1.1:
        return _SURE
    last = grids.work_factor(min(still, 1e9))
    return _SURE / (
        1 + last + (last / grids.work_factor(grids.ratio) if still > 1.1 * grids.ratio else 0)
    )


def _judged(estimate: ErrorEstimate, earlier: ErrorEstimate | None) -> tuple[ErrorEstimate, float]:
    """With the order that three runs show, or else that of the stencils."""
    order = _STENCIL_ORDER if earlier is None else estimate.order_since(earlier)
    factor = safe_factor(estimate.study.survey, estimate.run, estimate.reference, _plausible(order))
    if earlier and estimate.run.cut and order > _EDGE_ORDER:  # The last two agree by chance.
        factor *= ratio_of(estimate.reference, earlier.reference) ** min(order - _EDGE_ORDER, 4)
    return replace(estimate, factor=factor), order


def _plausible(order: float) -> float:
    return min(max(order, _LEAST_ORDER), _STENCIL_ORDER)


def _next_ratio(estimate: ErrorEstimate, order: float, grids: GridSequence) -> tuple[float, float]:
    """As far as is needed and can be afforded; and how far is needed for the coarser of the last
    two runs, which must meet the tolerance to show that the finer does."""
    survey, work = estimate.study.survey, estimate.run.statistics.work
    largest, expected = (
        _LARGEST_RATIO[len(grids.varying)],
        grids.short_by(estimate.run.settings.points) / grids.ratio,
    )
    if estimate.distance > _UNRESOLVED and expected > grids.ratio:
        return min(expected, largest**2, grids.ratio_within(MOST_WORK / work)), expected
    hoped = max(order, _CORNER_ORDER) if estimate.run.cut and not survey.is_rough else order
    needed = min(estimate.excess, 1e30) ** (1 / _plausible(hoped))
    needed /= ratio_of(estimate.run, estimate.reference)
    budget = MOST_WORK if order > _HIGH_ORDER else MODEST_WORK
    if work * grids.work_factor(min(max(needed, 1), 1e9) * grids.ratio) > budget:
        # Far from resolved, a smooth problem shows no order yet.
        budget = CHEAP_WORK if survey.is_rough or estimate.is_resolved() else MODEST_WORK
    affordable = grids.ratio_within(budget / work)
    ratio = max(1.05 * needed, grids.ratio)
    return float(min(ratio, largest, affordable)), needed


def _first_stable(study: ConvergenceStudy, grids: GridSequence) -> Run:
    """A blow-up is the model's own only if finer grids have it too, at about the same time."""
    points, steps = grids.first(), study.survey.step_tolerance
    times: list[float] = []
    while True:
        try:
            return study.run(points, steps, _share(grids, grids.short_by(points)))
        except BlowUpError as error:
            if len(times) == 3 or any(abs(error.t - t) <= 0.02 * t for t in times):
                raise
            times.append(error.t)
            points, steps = grids.scaled(points, 2), tightened(steps, RATIO)


def _with_coarser(study: ConvergenceStudy, grids: GridSequence, run: Run) -> ErrorEstimate:
    points = grids.scaled(run.settings.points, 1 / RATIO)
    steps = tightened(run.settings.step_tolerance, 1 / RATIO)
    coarser = study.run(points, steps, 0.1, needed=True)
    return ErrorEstimate.of(study, run, coarser, FIRST_ORDER)
