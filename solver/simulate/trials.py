"""The runs of one simulation, one after another, with checkpoints.

Which runs are made follows from their results alone. A resumed simulation therefore asks for the
same ones, and finds those that are done.
"""

import hashlib
from dataclasses import asdict, dataclass

import numpy as np

from solver.heartbeat import heartbeat
from solver.simulate.arrays import Flags, Reals
from solver.simulate.grid import Grid
from solver.simulate.run import Run, Setup
from solver.simulate.samples import Samples
from solver.simulate.sampling import open_cells
from solver.simulate.timeline import Sampling
from solver.simulate.traits import Traits
from solver.simulate.workspace import Host, Snapshot
from solver.version import VERSION


@dataclass(frozen=True)
class Tally:
    steps: int
    evaluations: int
    methods: list[str]
    work: float
    """A unit is about a nanosecond."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A finished run."""

    setup: Setup
    grid: Grid
    open_cells: Flags | None
    samples: Samples
    ranges: Reals
    """Indexed [sample, field, least or largest]."""
    arrival: Reals
    tally: Tally


class Trials:
    def __init__(self, traits: Traits, host: Host) -> None:
        self.traits, self.host = traits, host
        problem = traits.problem
        self.sampling = Sampling(problem.t_end, problem.frames, problem.dimensions)
        self.made: list[Trial] = []
        self._progress = 0.0

    def run(self, setup: Setup, share: float) -> Trial:
        """`share` is its part of the work that is left, as far as is known."""
        grid = self.traits.grid(setup.points)
        facts = (
            VERSION,
            setup.points,
            setup.step_tolerance,
            sorted(setup.populations),
            setup.level,
        )
        stem = f"{len(self.made)}.{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"
        shape = (len(self.traits.problem.fields), *grid.shape)
        samples = Samples(self.host.workspace, stem, shape, [0])
        trial = self._restored(setup, grid, samples) or self._computed(setup, samples, share)
        self._progress += share * (1 - self._progress)
        self.made.append(trial)
        return trial

    def _computed(self, setup: Setup, samples: Samples, share: float) -> Trial:
        run = Run(self.traits, setup, samples, self.sampling.times, self.host.threads)

        def pause(fraction: float) -> bool:
            heartbeat(self._progress + share * (1 - self._progress) * fraction)
            return self.host.checkpoint_due()

        try:
            saved = next(self.host.workspace.glob(f"{samples.stem}.state.*"), None)
            if saved and (snapshot := Snapshot.load(saved)):
                samples.counts = snapshot.facts["samples"]
                run.resume(snapshot)
            else:
                run.begin()
            run.finish(pause, lambda: self._checkpoint(run))
        finally:
            run.machine.close()
        machine = run.machine
        steps, evaluations = int(machine.clock["steps"]), int(machine.clock["evaluations"])
        tally = Tally(steps, evaluations, run.pacer.findings.methods, evaluations * run.cost)
        arrival = machine.layout.inner(machine.arrival).copy()
        return Trial(setup, run.grid, machine.open_cells, samples, run.ranges, arrival, tally)

    def _restored(self, setup: Setup, grid: Grid, samples: Samples) -> Trial | None:
        path = self.host.workspace / f"{samples.stem}.done"
        if not path.exists() or (snapshot := Snapshot.load(path)) is None:
            return None
        samples.counts = snapshot.facts["samples"]
        ranges, arrival = snapshot.arrays["ranges"], snapshot.arrays["arrival"]
        inside, tally = open_cells(self.traits.problem, grid), Tally(**snapshot.facts["tally"])
        return Trial(setup, grid, inside, samples, ranges, arrival, tally)

    def _checkpoint(self, run: Run) -> None:
        folder, samples = self.host.workspace, run.samples
        names = [name for trial in self.made for name in self._files_of(trial)]
        samples.seal()
        snapshot = run.snapshot()
        snapshot.facts["samples"] = samples.counts
        name = f"{samples.stem}.state.{run.machine.clock['attempts']}"
        for stale in folder.glob("*.state.*"):
            stale.unlink()
        snapshot.save(folder / name)
        self.host.checkpoint([*names, *samples.names, name])

    def _files_of(self, trial: Trial) -> list[str]:
        path = self.host.workspace / f"{trial.samples.stem}.done"
        if not path.exists():
            facts = {"samples": trial.samples.counts, "tally": asdict(trial.tally)}
            arrays = {"ranges": trial.ranges, "arrival": np.asarray(trial.arrival)}
            Snapshot(facts, arrays).save(path)
        return [*trial.samples.names, path.name]
