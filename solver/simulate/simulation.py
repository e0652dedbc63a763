"""A whole simulation: the runs that meet the tolerance, and what is measured on the last."""

from dataclasses import dataclass

from solver.simulate.cautions import warnings_for
from solver.simulate.delivery import Delivery
from solver.simulate.experiment import Experiment
from solver.simulate.measure.front import Front, measure_fronts
from solver.simulate.measure.pattern import Pattern, measure_pattern
from solver.simulate.measure.series import Series, measure_series
from solver.simulate.problem import Problem
from solver.simulate.refinement import Refinement
from solver.simulate.traits import Traits
from solver.simulate.trials import Trial
from solver.simulate.workspace import Host


@dataclass(frozen=True)
class Simulation:
    """Its frames are files in the host's workspace."""

    traits: Traits
    delivery: Delivery
    trials: list[Trial]
    series: Series
    front: Front | None
    pattern: Pattern | None
    warnings: list[str]


def simulate(problem: Problem, host: Host) -> Simulation:
    traits = Traits(problem)
    experiment = Experiment(traits, host)
    verdict = Refinement(experiment).solve()
    delivery = Delivery(experiment, verdict)
    fronts = measure_fronts(delivery)
    invading = fronts.farthest is not None and not fronts.farthest.reached_boundary
    return Simulation(
        traits=traits,
        delivery=delivery,
        trials=experiment.trials.made,
        series=measure_series(delivery, traits),
        front=fronts.farthest,
        pattern=measure_pattern(delivery, invading),
        warnings=warnings_for(traits, verdict, delivery, fronts),
    )
