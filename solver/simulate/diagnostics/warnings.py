"""What a reader should know before trusting a simulation."""

from collections.abc import Iterator

import numpy as np

from solver.simulate.convergence.error import SCAR
from solver.simulate.convergence.solution import Solution
from solver.simulate.diagnostics.front import Fronts
from solver.simulate.diagnostics.seeds import misplaced_seed
from solver.simulate.diagnostics.troughs import DEPTH, ESTABLISHED, Trough, shown_time
from solver.simulate.survey.symbol import linear_terms

_SETTLED = 0.02
"""Of a front's speed. A larger uncertainty shows in the two digits that a reader will quote."""
_INVADING = 3
"""E-folds of growth over the run. With fewer, a moving contour is spreading, not invading."""


def warnings_for(solution: Solution, fronts: Fronts) -> list[str]:
    if solution.problem.is_mixed:
        return [*_about_accuracy(solution), *_about_events(solution), *_about_infection(solution)]
    return [
        *_about_accuracy(solution),
        *_about_events(solution),
        *_about_releases(solution),
        *_about_walls(solution),
        *_about_mixed_derivatives(solution),
        *_about_fronts(fronts, _expects_front(solution, fronts), solution.problem.t_start),
        *_about_seeds(solution),
        *_about_infection(solution),
    ]


def _about_accuracy(solution: Solution) -> Iterator[str]:
    problem, errors = solution.problem, solution.errors
    if errors.max() <= problem.tolerance:
        return
    reached = (
        f"The tolerance {problem.tolerance:g} was not met: the error of "
        f"{problem.fields[errors.argmax()]} is about {errors.max():.2g} of its largest value"
    )
    if problem.points and solution.shortfall:
        yield (
            f"The tolerance {problem.tolerance:g} was not met: the error is unknown, and is given "
            f"as 1, because {solution.shortfall}. Do not rely on this result."
        )
    elif problem.points:
        yield f"{reached}. The grid is too coarse: raise domain.points, or leave it out."
    elif solution.shortfall:
        yield f"{reached}. Refinement stopped because {solution.shortfall}."
    else:
        yield (
            f"{reached}, in frames between the fixed times that choose the grid. That happens "
            "just after a jump in the data; ask for a smaller tolerance if those frames matter."
        )


def _about_events(solution: Solution) -> Iterator[str]:
    fired = {position for _, position, _ in solution.run.statistics.firings}
    for position, event in enumerate(solution.problem.events):
        if position not in fired and event.index is not None:
            cause = "it has no time from the start until just before the end"
            if event.condition:
                cause = "its condition never went from false to true"
            yield f"events.{event.index} never fired: {cause}."


def _about_releases(solution: Solution) -> Iterator[str]:
    survey, problem = solution.survey, solution.problem
    if survey.scarred:
        reach = SCAR * max(survey.spread_of(one) for one in problem.releases if not one.spread)
        yield (
            "A release at a point can leave a cusp in what does not diffuse, so the error estimate "
            f"leaves out the fields of {', '.join(problem.fields[n] for n in survey.scarred)} "
            f"within {reach:.2g} of it. Give it a spread to have them checked too."
        )


def _about_walls(solution: Solution) -> Iterator[str]:
    survey, problem = solution.survey, solution.problem
    for index, name in enumerate(problem.variables):
        asked = problem.boundary[index]
        sides = [
            side
            for side in survey.sides
            if asked[side].type == "no-flux" and survey.transport[index][side // 2].drift
        ]
        if not sides or not _touches(solution, index, sides):
            continue
        if any(survey.applied(index, side) != asked[side] for side in sides):
            yield (
                f"Drift carries {name} through the no-flux boundary, which acts as zero-gradient: "
                "a closed wall needs diffusion, and the drift written as dx(speed*u)."
            )
        else:
            yield (
                f"Nothing crosses a no-flux boundary, so drift piles {name} up against one side "
                "and draws it from the other. Choose zero-gradient to let the drift carry through."
            )


def _touches(solution: Solution, field: int, sides: list[int]) -> bool:
    noticeable = solution.problem.tolerance * solution.scales[field]
    for batch in solution.run.samples.batches(solution.schedule.checks):
        values = solution.read(batch, field)
        if any((abs(values.take(-(s % 2), -1 - s // 2)) > noticeable).any() for s in sides):
            return True
    return False


def _about_mixed_derivatives(solution: Solution) -> Iterator[str]:
    survey, problem = solution.survey, solution.problem
    for index, terms in enumerate(linear_terms(problem.equations, problem.dimensions)):
        sides = [side for side in survey.sides if problem.boundary[index][side].type == "no-flux"]
        if any(term.orders == (1, 1) for term in terms) and (
            problem.mask or problem.barriers or _touches(solution, index, sides)
        ):
            yield (
                f"The equation of {problem.variables[index]} has a mixed derivative, and its "
                "spelling decides which flux a closed wall stops: dx(dy(u)) is a flux along x, and "
                "dy(dx(u)) one along y. For a symmetric diffusion tensor, write half of each."
            )


def _expects_front(solution: Solution, fronts: Fronts) -> bool:
    """Any contour of a spreading or shifting state moves. A front also needs growth."""
    problem, front = solution.problem, fronts.farthest
    if problem.infected or problem.level is not None:
        return True
    if front is None:
        return solution.survey.growth_rate * problem.t_end > _INVADING
    return bool(np.ptp(front.position) > problem.lengths[front.axis] / 5) and (
        solution.survey.growth_rate * problem.t_end > _INVADING
        or front.speed_error < _SETTLED * abs(front.speed)
    )


def _about_seeds(solution: Solution) -> Iterator[str]:
    problem = solution.problem
    seeded = problem.infected or problem.variables[problem.tracked :][:1]
    released = {problem.variables[release.variable] for release in problem.releases}
    seeded = tuple(name for name in seeded if name not in released)
    lost = {name: where for name in seeded if (where := misplaced_seed(problem, name))}
    for name, where in lost.items():
        yield f"The seed of {name} lies {where}, so next to none of it is on open ground."
    name = problem.variables[problem.tracked]
    if name in problem.infected and not (solution.scales[problem.tracked] or lost):
        yield f"{name} is zero throughout. If it was seeded, the seed is too narrow for any grid."


def _about_fronts(fronts: Fronts, is_expected: bool, start: float) -> Iterator[str]:
    if not is_expected:
        return
    if fronts.boundary_time is not None:
        yield (
            f"The front reached the boundary by t = {shown_time(start, fronts.boundary_time)}. Its "
            "speed is measured before that; use a larger domain to follow it longer."
        )
    front = fronts.farthest
    if (
        front is not None
        and not front.accelerates
        and front.speed_error > _SETTLED * abs(front.speed)
    ):
        yield (
            f"The front's speed has not settled: it is {front.speed:.4g} give or take "
            f"{front.speed_error:.2g}. Run longer, on a larger domain."
        )


def _about_infection(solution: Solution) -> Iterator[str]:
    problem = solution.problem
    for name, (least, _) in zip(problem.fields, solution.ranges(), strict=True):
        if name in problem.infected and least < 0:
            yield f"{name} goes negative, down to {least:.3g}: the model or its data allow that."
    name = problem.variables[problem.tracked]
    if name not in problem.infected:
        return
    if (trough := _deepest_trough(solution)) is not None:
        yield trough.warning(problem)


def _deepest_trough(solution: Solution) -> Trough | None:
    """One that infection returns from at some place, or else one over the whole domain."""
    checks, tracked = solution.schedule.checks, solution.problem.tracked
    peak = solution.scales[tracked]
    highest = solution.run.ranges[checks, tracked, 1]
    times = solution.schedule.times[checks]
    if not peak:
        return None
    # For each cell, the least value since infection was first well established there.
    least = np.full(solution.run.grid.shape, np.inf)
    for batch in solution.run.samples.batches(checks):
        for index, values in zip(batch, solution.read(batch, tracked)[:, 0], strict=True):
            thriving = values > ESTABLISHED * peak
            if (returned := least[thriving].min(initial=np.inf)) < DEPTH * peak:
                return Trough(float(returned / peak), float(solution.schedule.times[index]), True)
            np.minimum(least, values, out=least, where=thriving | (least < np.inf))
    sunk = np.flatnonzero((highest < DEPTH * peak) & (times > times[highest.argmax()]))
    return (
        Trough(max(0.0, highest[sunk].min() / peak), times[sunk[0]], False) if len(sunk) else None
    )
