"""How far apart two runs are."""

import numpy as np

from solver.simulate.arrays import Integers, Reals
from solver.simulate.interpolation import Reader
from solver.simulate.problem import Problem
from solver.simulate.timeline import Sampling
from solver.simulate.trials import Trial


def field_scales(trial: Trial, sampling: Sampling) -> Reals:
    """Each field's largest size."""
    return np.asarray(abs(trial.ranges[sampling.checks]).max(axis=(0, 2)))


def probe_reader(problem: Problem, trial: Trial) -> Reader:
    places = np.array(problem.probes).reshape(-1, 2).T
    return Reader(trial.grid, trial.open_cells, list(places[: problem.dimensions]), mesh=False)


def differences(problem: Problem, one: Trial, other: Trial, indices: Integers) -> Reals:
    """The largest for each field, at the coarser run's cells and at the probes.

    The initial state is left out, since it is given.
    """
    coarse, fine = sorted((one, other), key=lambda trial: trial.grid.cells)
    centres = [axis.centres for axis in coarse.grid.axes]
    on_coarse = Reader(fine.grid, fine.open_cells, centres, mesh=True)
    probes = [probe_reader(problem, trial) for trial in (coarse, fine) if problem.probes]
    largest = np.zeros(len(problem.fields))
    for batch in fine.samples.batches(indices[indices > 0]):
        rough, close = coarse.samples.read(batch), fine.samples.read(batch)
        if probes:
            gaps = abs(probes[0](rough) - probes[1](close))
            largest = np.fmax(largest, np.fmax.reduce(gaps, axis=(0, 2)))
        rough -= close if coarse.grid == fine.grid else on_coarse(close)
        largest = np.fmax(largest, np.fmax.reduce(np.abs(rough, out=rough), axis=(0, 2, 3)))
    return largest


def relative(amounts: Reals, scales: Reals) -> Reals:
    """A field that is zero throughout has no error."""
    return np.asarray(np.divide(amounts, scales, out=np.zeros_like(amounts), where=scales > 0))
