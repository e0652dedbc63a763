"""How long a simulation will take, from the grids and steps that the model suggests.

The constants are nanoseconds on one core of the machine in docs/performance.md.
"""

import math

from solver.model.expression import walk
from solver.model.operators import is_contact
from solver.model.operators.contact import GaussianMixture
from solver.model.operators.own.kernel import OwnKernel
from solver.simulate.convergence.grids import GridSequence, tightened
from solver.simulate.discretize.contact import RECURSION_TAPS
from solver.simulate.discretize.discretization import LONG_LINE
from solver.simulate.discretize.layout import Layout
from solver.simulate.discretize.plan import Plan
from solver.simulate.discretize.scheme import plan_on
from solver.simulate.discretize.time_scales import time_scales
from solver.simulate.grid import Grid
from solver.simulate.problem.geometry import shapely
from solver.simulate.problem.kernels import kernel_for
from solver.simulate.problem.schedule import Schedule
from solver.simulate.steppers.dormand_prince import DORMAND_PRINCE
from solver.simulate.steppers.selection import StepLimits, cheapest, longest_step
from solver.simulate.survey.survey import Survey

_PER_EVALUATION, _PER_ARRAY, _PER_STENCIL, _PER_TAP = 600, 0.7, 0.6, 0.12
"""The last three are for each cell."""
_PER_CUT, _PER_CUT_AT_FIRST = 200, 100_000
"""For each cell that an edge crosses: in every term of an evaluation, and in setting up."""
_PER_SAMPLED, _PER_RUN = 25, 8e6
"""For each value that is stored and compared, and for all else in a run."""
_PER_FORCED_STEP = 7
"""Evaluations: a step must end at each time that a series or an event names."""
_REPEATS = 1.5
"""For the runs that are made beyond those foreseen, as about one job in three needs one."""
_OWN_TERMS = 15
"""Products that a kernel of one's own typically takes on a plane."""
_TAIL = 1400
"""In decay lengths: the width of a front, from where it underflows to where it has settled."""


def likely_steps(survey: Survey, grid: Grid, step_tolerance: float) -> tuple[float, float]:
    """A typical step, and the evaluations for each unit of time."""
    problem = survey.problem
    scales = time_scales(survey, plan_on(survey, grid), grid)
    spacings = [axis.spacing for axis in grid.axes]
    radius = max(survey.transport_radius(spacings), survey.fastest_rate, 1e-3 / problem.t_end)
    change = max(
        1.5 * survey.growth_rate,
        min(survey.slowest_rate, survey.fastest_rate),
        10 / problem.t_end,
        scales.drift / 4,
    )
    limits = StepLimits(step_tolerance, change, radius, scales, longest_step(scales))
    method = cheapest(limits, DORMAND_PRINCE, may_factor=not survey.edges or _is_contrasted(survey))
    step = min(
        limits.accurate_step(method.error_constant, method.error_order), limits.stable_step(method)
    )
    return step, limits.cost(method)


def _is_contrasted(survey: Survey) -> bool:
    """The factored method copes with strong jumps in a diffusivity, and seldom with weak ones."""
    return any(3 * row[0].least_diffusivity < row[0].most_diffusivity for row in survey.transport)


def forecast(survey: Survey) -> tuple[tuple[int, ...], float]:
    """The grid that is likely to be delivered, and the seconds that all runs take."""
    grids, steps = GridSequence(survey), survey.step_tolerance
    if fine := survey.problem.points:
        coarse = grids.scaled(fine, 1 / grids.ratio)
    else:
        fine = grids.scaled(coarse := grids.expected(), grids.ratio)
    runs = ((coarse, steps), (fine, tightened(steps, grids.ratio)))
    return fine, 1e-9 * _REPEATS * sum(_nanoseconds(survey, survey.grid(n), tol) for n, tol in runs)


def _nanoseconds(survey: Survey, grid: Grid, step_tolerance: float) -> float:
    problem, plan = survey.problem, plan_on(survey, grid)
    cells = Layout(grid, plan.ghosts).size
    stencils = sum(part.kind == "stencil" for part in walk(plan.rates.results))
    arrays = len(plan.slots) + len(plan.names) + 4 * len(plan.lagged)
    each = _PER_ARRAY * arrays + _PER_STENCIL * stencils + _PER_TAP * _taps(survey, plan, grid)
    cut = 0.0
    if survey.edges:
        sides = 1 + (problem.mask is None)
        cut = (
            sides
            * shapely.length(survey.edges.lines).sum()
            / grid.axes[0].spacing ** (len(grid.axes) - 1)
        )
    terms = sum(part.kind == "edge" for part in plan.sums)
    evaluation = (
        _PER_EVALUATION + cells * _busy_share(survey, plan, grid) * each + _PER_CUT * cut * terms
    )
    sampled = len(Schedule.of(problem).times) * len(problem.fields) * grid.cells
    evaluations = likely_steps(survey, grid, step_tolerance)[1] * problem.t_end
    stepping = (evaluations + _PER_FORCED_STEP * problem.forced_steps) * evaluation
    return float(stepping + _PER_SAMPLED * sampled + _PER_CUT_AT_FIRST * cut + _PER_RUN)


def _taps(survey: Survey, plan: Plan, grid: Grid) -> float:
    total = 0.0
    for part in filter(is_contact, plan.sums):
        kernel = kernel_for(survey.problem, part)
        if len(grid.axes) == 1 and kernel.poles:
            total += RECURSION_TAPS
            continue
        reach = kernel.reach(60)
        if isinstance(kernel, OwnKernel):
            terms = _OWN_TERMS if len(grid.axes) == 2 else 1
            total += terms * sum(2 * min(reach / a.spacing, a.cells) + 30 for a in grid.axes)
            continue
        if len(grid.axes) == 2 and isinstance(kernel.on_plane, GaussianMixture):
            reach *= 5  # Its terms, of which most are far narrower.
        total += sum(2 * min(reach / axis.spacing, 5 * axis.cells) + 30 for axis in grid.axes)
    return total


def _busy_share(survey: Survey, plan: Plan, grid: Grid) -> float:
    """On a long line, a single variable is idle both ahead of its front and behind it."""
    if len(grid.axes) > 1 or grid.cells < LONG_LINE or plan.contacts or plan.lagged:
        return 1.0
    spread = max(row[0].most_diffusivity for row in survey.transport)
    width = _TAIL * math.sqrt(spread / survey.growth_rate) if survey.growth_rate else math.inf
    return min(1.0, width / grid.axes[0].length + 0.5 * (len(plan.names) > 1))
