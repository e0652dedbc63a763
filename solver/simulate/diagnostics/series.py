"""Figures for each frame: probes and totals."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Reals
from solver.simulate.convergence.error import probe_reader
from solver.simulate.convergence.solution import Solution
from solver.simulate.problem.formulas import value_at


@dataclass(frozen=True)
class Series:
    probes: Reals
    """Indexed [probe, field, frame]."""
    totals: Reals
    """Indexed [field, frame]."""


def measure_series(solution: Solution) -> Series:
    problem, run = solution.problem, solution.run
    reader = probe_reader(problem, run) if problem.probes else None
    weights = run.weights(problem)
    probes, totals = [], []
    for batch in run.samples.batches(solution.schedule.frames):
        # Undershoots stay in, since the scheme conserves the total with them.
        values = run.samples.read(batch)
        probes.append(reader(values) if reader else np.zeros((*values.shape[:2], 0)))
        if run.open_cells is not None:
            values[..., ~run.open_cells] = 0
        totals.append(np.tensordot(values, weights, 2))
    at_probes = np.concatenate(probes).T
    for index, (x, y) in enumerate(problem.probes):
        place = np.full((1, 1), x), np.full((1, 1), y)
        for field, initial in enumerate(problem.initial):
            exact = np.ravel(value_at(problem, initial, *place))[0]
            at_probes[index, field, 0] = exact if np.isfinite(exact) else at_probes[index, field, 0]
    floors = solution.floors[:, np.newaxis]
    return Series(np.maximum(at_probes, floors), np.maximum(np.concatenate(totals).T, floors))
