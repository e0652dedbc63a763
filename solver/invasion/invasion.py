"""A whole invasion: its threshold, where it gathers, and its speed."""

import math
from dataclasses import dataclass

from solver.errors import SolverError
from solver.invasion.gathering import Gathering, gathering_of
from solver.invasion.growth import Growth
from solver.invasion.question import Question
from solver.invasion.refinement import Refined, Refiner
from solver.invasion.speed import Speeds, find_speeds, no_growth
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
    threshold = find_threshold(Growth(question.growing, host.threads), refiner, 0.5)
    figures, speeds = threshold.delivered.figures, no_growth()
    if figures["growth_rate"] > threshold.errors["growth_rate"]:
        speeds = find_speeds(
            question.problem, question.linear, question.direction, refiner, host.threads
        )
    r0 = figures.get("r0")
    no_r0 = (
        _ENDLESS
        if r0 == math.inf
        else None
        if r0 is not None
        else question.linear.no_r0 or _NOT_COOPERATIVE
    )
    gathering = gathering_of(question, threshold)
    _require_no_surplus(question, figures["growth_rate"], gathering)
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


def _require_no_surplus(question: Question, rate: float, gathering: Gathering) -> None:
    """A stage's surplus is taken out only where it has one shape and one rate."""
    for name, stage in question.growing.stages.items():
        is_hidden = rate <= -stage.death * (1 - _NEAR_SURPLUS) + 1e-6 * question.linear.rate
        if is_hidden and (not stage.is_plain or (stage.moves and gathering.changes_sign)):
            raise SolverError(
                f"The infection does not invade: its growth rate is at most {rate:.3g}. The rate "
                f"itself is hidden by the stage {name}, which has a fixed length and which moves "
                "or dies unevenly. Give that flow a rate, or use POST /v1/simulations."
            )
