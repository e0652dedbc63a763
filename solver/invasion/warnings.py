"""What a reader of an invasion's figures should know before trusting them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from solver.errors import EpiwaveError
from solver.invasion.gathering import Gathering
from solver.invasion.ground import operators_in_space
from solver.invasion.question import Question
from solver.invasion.refinement import Refined
from solver.invasion.speed import Speeds, is_uniform
from solver.linear.spreading.assumptions import host_warnings
from solver.simulate.problem.formulas import at_centres

_MOVED = 1e-4
"""Of a host's size. One that settles nearer than this to where it started was given rightly."""
_UNSURE_SHAPE = 0.05


def warnings_for(
    question: Question, threshold: Refined, speeds: Speeds, gathering: Gathering
) -> list[str]:
    return [
        *_accuracy(question, threshold, speeds),
        *(
            f"The series {name} ends within one period, and is taken to repeat from its start. A "
            "simulation would hold its last value instead."
            for name in question.repeated
        ),
        *_hosts(question, threshold, gathering),
        *_mode(question, threshold, gathering),
        *speeds.warnings,
    ]


def _accuracy(question: Question, threshold: Refined, speeds: Speeds) -> Iterator[str]:
    tolerance = question.problem.tolerance
    for what, found in (("growth rate or R0", threshold), ("speed", speeds)):
        if found.error > tolerance:
            cause = found.shortfall or "the grid of domain.points is too coarse"
            yield (
                f"The tolerance of {tolerance:g} was not met for the {what}, where the error is "
                f"about {found.error:.1g}: {cause}."
            )
    rate, error = threshold.delivered.figures["growth_rate"], threshold.errors["growth_rate"]
    if abs(rate) <= error and threshold.error <= tolerance:
        yield "The growth rate is zero within its error, so the infection is at its threshold."


def _hosts(question: Question, threshold: Refined, gathering: Gathering) -> Iterator[str]:
    problem, linear = question.problem, question.linear
    moved = []
    for name in linear.hosts:
        found = gathering.fields[:, gathering.names.index(name)]
        given = at_centres(problem, problem.initial[problem.variables.index(name)], gathering.grid)
        if np.nanmax(abs(found - given)) > _MOVED * np.nanmax(abs(found)):
            # Hosts who die out leave round-off.
            shown = np.where(abs(found) < _MOVED**3 * np.nanmax(abs(given)), 0.0, found)
            ends = dict.fromkeys(f"{end(shown):.4g}" for end in (np.nanmin, np.nanmax))
            moved.append(f"{name} is {' to '.join(ends)}")
    if moved:
        yield (
            "Without infection the hosts do not stay at disease_free. These figures are for the "
            f"state that they settle to from it, which is among the fields: {'; '.join(moved)}."
        )
    doubts: list[str] = []
    if is_uniform(problem, linear):
        numbers = {name: problem.numbers[name] for name in problem.model.parameters}
        with suppress(EpiwaveError):  # The figures stand without them.
            doubts = host_warnings(problem.model, numbers, question.direction)
    if not doubts and threshold.delivered.figures.get("r0") == 0:
        doubts = [
            "No infection leads to another at the disease-free state. Check that disease_free "
            "gives every host: a variable that it leaves out is zero."
        ]
    yield from doubts


def _mode(question: Question, threshold: Refined, gathering: Gathering) -> Iterator[str]:
    linear, figures = question.linear, threshold.delivered.figures
    if gathering.changes_sign or (figures["frequency"] and not linear.is_cooperative):
        yield (
            "The disturbance that grows fastest changes sign, so these equations do not keep the "
            "infected classes positive. growth_rate is that of its envelope."
        )
    elif not (question.is_flat or operators_in_space(linear)):
        yield (
            "Rare infection does not move, so each place grows by itself. The figures are those "
            "of the best place, at which the infection gathers ever more narrowly."
        )
    elif gathering.error > _UNSURE_SHAPE:
        yield (
            "Where the infection gathers is uncertain, since it changed with the grid. Places "
            "far apart may be almost equally good."
        )
