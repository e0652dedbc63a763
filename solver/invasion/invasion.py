"""A whole invasion: its threshold, where it gathers, and its speed."""

import math
from dataclasses import dataclass

from solver.errors import SolverError
from solver.invasion.gathering import Gathering, gathering_of
from solver.invasion.growth import Growth
from solver.invasion.question import Question
from solver.invasion.refinement import Refined, Refiner
from solver.invasion.speed import Speeds, find_speeds, no_growth
from solver.invasion.tails import with_doubt_of_tails
from solver.invasion.threshold import find_threshold
from solver.invasion.warnings import warnings_for
from solver.simulate.convergence.checkpoints import Host

_NEAR_SURPLUS = 0.01
"""Of a death rate, whose mean over the seasons is known only about so well."""
_ENDLESS = "Infection lasts even with no new infections, so R0 is infinite."
_NOT_COOPERATIVE = (
    "Some infected class lessens another, or its own future, so no number of new infections marks "
    "the threshold. Use growth_rate."
)


@dataclass(frozen=True)
class Invasion:
    threshold: Refined
    growth_rate: float
    r0: float | None
    no_r0: str | None
    speeds: Speeds
    gathering: Gathering
    error: float
    """The largest of the figures', each relative to its size."""
    warnings: list[str]


def invade(question: Question, host: Host) -> Invasion:
    refiner = Refiner(host)
    growth = Growth(question.growing, host.threads)
    threshold = with_doubt_of_tails(question.linear, find_threshold(growth, refiner, 0.5))
    gathering = gathering_of(question, threshold)
    _require_no_surplus(growth, threshold.delivered.figures["growth_rate"], gathering)
    figures, speeds = threshold.delivered.figures, no_growth()
    if figures["growth_rate"] > threshold.errors["growth_rate"]:
        speeds = find_speeds(
            question.problem, question.linear, question.direction, refiner, host.threads
        )
    no_r0 = _why_no_r0(question, r0 := figures.get("r0"))
    return Invasion(
        threshold=threshold,
        growth_rate=figures["growth_rate"],
        r0=None if no_r0 else r0,
        no_r0=no_r0,
        speeds=speeds,
        gathering=gathering,
        error=max(threshold.error, speeds.error),
        warnings=warnings_for(question, threshold, speeds, gathering),
    )


def _why_no_r0(question: Question, r0: float | None) -> str | None:
    if r0 is None:
        return question.linear.no_r0 or _NOT_COOPERATIVE
    return _ENDLESS if r0 == math.inf else None


def _require_no_surplus(growth: Growth, rate: float, gathering: Gathering) -> None:
    """A surplus that is only filtered out can come back, and so can its other shapes."""
    for name, stage in growth.surpluses.items():
        margin = _NEAR_SURPLUS * stage.death + 1e-6 * growth.linear.rate
        is_other = rate < -stage.death and (gathering.changes_sign or not stage.is_plain)
        if abs(rate + stage.death) <= margin or is_other:
            raise SolverError(
                f"The infection does not invade: its growth rate is at most {rate:.3g}. The rate "
                f"itself is hidden by the stage {name}, whose equation has a solution that no "
                "population has. Let that stage end at a rate, or use POST /v1/simulations."
            )
