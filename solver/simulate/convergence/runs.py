"""The runs of one simulation, one after another, with checkpoints.

Which runs are made follows from their results alone. A resumed simulation therefore asks for the
same ones, and finds those that are done.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass

import numpy as np

from solver.arrays import Flags, Reals
from solver.errors import EpiwaveError
from solver.heartbeat import heartbeat
from solver.simulate.convergence.checkpoints import Host, RunFiles, remove_foreign
from solver.simulate.convergence.samples import Samples
from solver.simulate.discretize.cut_cells.cells import CutCells
from solver.simulate.discretize.cut_cells.reading import SidedReader
from solver.simulate.discretize.discretization import Discretization, RunSettings
from solver.simulate.discretize.quadrature import cell_weights
from solver.simulate.engine.integrator import Integrator, Statistics
from solver.simulate.engine.snapshot import Snapshot
from solver.simulate.grid import Grid
from solver.simulate.interpolation import WIDTH, Reader
from solver.simulate.problem.problem import Problem
from solver.simulate.problem.schedule import Schedule
from solver.simulate.survey.survey import Survey


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run."""

    settings: RunSettings
    grid: Grid
    open_cells: Flags | None
    cut: CutCells | None
    samples: Samples
    ranges: Reals
    """Indexed [sample, field, least or largest]."""
    extremes: Reals
    """The same between the samples, indexed [field, least or largest]; infinite if not sought."""
    arrival: Reals
    statistics: Statistics

    def reader(
        self, places: list[Reals], mesh: bool, leans: tuple[int, ...] = (0, 0), width: int = WIDTH
    ) -> Callable[[Reals], Reals]:
        """As `Reader` takes them."""
        if self.cut is None:
            return Reader(self.grid, self.open_cells, places, mesh, leans, width)
        return SidedReader(self.cut, Reader(self.grid, None, places, mesh, leans, width))

    def weights(self, problem: Problem) -> Reals:
        """Of each cell in a total."""
        return cell_weights(problem, self.grid, self.open_cells, self.cut)

    def snapshot(self) -> Snapshot:
        arrays = {"ranges": self.ranges, "extremes": self.extremes, "arrival": self.arrival}
        return Snapshot({"statistics": asdict(self.statistics)}, arrays)


class Runner:
    def __init__(self, survey: Survey, times: Reals, host: Host) -> None:
        self._survey, self._times, self._host = survey, times, host
        self.made: list[Run] = []
        self._files: list[RunFiles] = []
        self._progress = 0.0
        remove_foreign(host.workspace)

    def run(self, settings: RunSettings, share: float) -> Run:
        """`share` is its part of the work that is left, as far as is known."""
        system = Discretization(self._survey, settings)
        shape = (len(system.fields), *system.grid.shape)
        files = RunFiles(self._host.workspace, len(self.made), settings, shape)

        def finished(ranges: Reals, extremes: Reals, arrival: Reals, statistics: Statistics) -> Run:
            ground = (system.grid, system.layout.open_cells, system.cut)
            return Run(settings, *ground, files.samples, ranges, extremes, arrival, statistics)

        def restored(done: Snapshot) -> Run:
            statistics = Statistics(**done.facts["statistics"])
            ranges, extremes, arrival = (done.arrays[n] for n in ("ranges", "extremes", "arrival"))
            return finished(ranges, extremes, arrival, statistics)

        try:
            run = files.recover("done", restored) or finished(*self._compute(system, files, share))
        except EpiwaveError:
            files.discard()  # Other runs may follow, and need the room.
            raise
        self._progress += share * (1 - self._progress)
        self.made.append(run)
        self._files.append(files)
        return run

    def _compute(
        self, system: Discretization, files: RunFiles, share: float
    ) -> tuple[Reals, Reals, Reals, Statistics]:
        ranges = np.zeros((len(self._times), len(system.fields), 2))
        integrator = Integrator(system, self._host.threads)

        def resume(snapshot: Snapshot) -> bool:
            integrator.resume(snapshot)
            ranges[...] = snapshot.arrays["ranges"]
            return True

        def keep(first: int, batch: Reals) -> None:
            for end, extreme in enumerate((np.fmin, np.fmax)):  # These pass over masked cells.
                ranges[first : first + len(batch), :, end] = extreme.reduce(batch, axis=(2, 3))
            files.samples.append(batch)

        def pause(fraction: float) -> bool:
            heartbeat(self._progress + share * (1 - self._progress) * fraction)
            return self._host.checkpoint_due()

        def save() -> None:
            state = integrator.snapshot()
            self._checkpoint(files, Snapshot(state.facts, {**state.arrays, "ranges": ranges}))

        with closing(integrator.arena):
            if not files.recover("state.*", resume):
                files.discard()  # Samples may have outlived their snapshot.
                integrator.begin()
            statistics = integrator.finish(self._times, keep, pause, save)
        if self._survey.problem.has_point_release:  # A point is as high as the grid is fine.
            ranges[0] = ranges[Schedule.of(self._survey.problem).checks[1]]
        return ranges, integrator.extremes(), integrator.arrival(), statistics

    def _checkpoint(self, files: RunFiles, state: Snapshot) -> None:
        names = []
        for run, earlier in zip(self.made, self._files, strict=True):
            names += earlier.save("done", run.snapshot())
        for stale in self._host.workspace.glob("*.state.*"):
            stale.unlink()
        names += files.save(f"state.{state.facts['clock']['attempts']}", state)
        self._host.checkpoint(names)
