"""How large a run on a given grid would be, worked out before anything is allocated."""

import math
from dataclasses import dataclass

from solver.errors import LimitError
from solver.simulate.engine.records import DEGREE, REGISTERS
from solver.simulate.methods import chebyshev
from solver.simulate.methods.ketcheson import KETCHESON
from solver.simulate.scheme import plan_on
from solver.simulate.timeline import lags
from solver.simulate.traits import Traits

_SECOND_DERIVATIVE_SYMBOL = 6.5
_STEPS_PER_FOLD = 8
_CELLS_LIMIT_PLANES = 80
"""The limit on cells is meant for models of up to this many arrays; larger ones get fewer."""


@dataclass(frozen=True)
class Size:
    cells: int
    memory_bytes: int
    history_bytes: int
    output_bytes: int
    seconds: float


def require_within_limits(traits: Traits, points: tuple[int, ...]) -> Size:
    problem, cells = traits.problem, math.prod(points)
    limits = problem.limits
    where = "domain.points" if problem.points else "domain"
    if cells > limits.cells:
        raise LimitError("cells", limits.cells, f"The grid has {cells:,} cells", where)
    output = 8 * cells * problem.frames * len(problem.fields)
    if output > limits.output_bytes:
        excess = f"{problem.frames:,} frames of {cells:,} cells take {output:,} bytes"
        raise LimitError("output_bytes", limits.output_bytes, excess, "frames")
    grid = traits.grid(points)
    plan = plan_on(traits, grid)
    planes = REGISTERS * len(plan.names) + len(plan.planes)
    if (weighted := cells * planes // _CELLS_LIMIT_PLANES) > limits.cells:
        excess = f"With {len(plan.names)} variables, {cells:,} cells count as {weighted:,}"
        raise LimitError("cells", limits.cells, excess, where)
    step, evaluations = _step(traits, [axis.spacing for axis in grid.axes])
    longest = min(max(lags(problem, plan), default=0.0), problem.t_end)
    history = int(8 * cells * len(plan.stored) * (DEGREE + 1) * (2 + longest / step))
    if history > limits.history_bytes:
        excess = f"On {cells:,} cells the delays need about {history:,} bytes"
        raise LimitError("history_bytes", limits.history_bytes, excess, where)
    contacts = sum(len(level.contacts) for level in plan.rates.levels)
    seconds = 1e-9 * problem.t_end / step * evaluations * cells * (len(plan.planes) + 8 * contacts)
    return Size(cells, 8 * cells * planes + history, history, output, seconds + 2e-9 * output)


def _step(traits: Traits, spacings: list[float]) -> tuple[float, float]:
    """A likely step, and the evaluations in it."""
    radius = max(
        sum(
            _SECOND_DERIVATIVE_SYMBOL * motion.most_diffusivity / h**2 + 5 * motion.drift / h
            for motion, h in zip(motions, spacings, strict=True)
        )
        for motions in traits.motions
    )
    radius = max(radius, traits.fastest_rate)
    accurate = 1 / max(_STEPS_PER_FOLD * traits.growth_rate, 100 / traits.problem.t_end)
    accurate = min(accurate, 1 / traits.slowest_rate or math.inf)
    explicit = min(accurate, KETCHESON.real_reach / max(radius, 1e-300))
    stabilised = chebyshev.PARTS * max(5, math.sqrt(radius * accurate / chebyshev.REACH))
    options = [(explicit, float(KETCHESON.evaluations)), (accurate, stabilised)]
    return min(options, key=lambda option: option[1] / option[0])
