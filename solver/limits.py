"""Bounds on the size of a problem, checked before anything large is allocated."""

from dataclasses import dataclass

_RESULTS_IN_SCRATCH = 4
"""Ever finer runs of a line add up to three times the last, and a checkpoint comes on top."""


@dataclass(frozen=True)
class SolverLimits:
    expression_length: int = 4_000
    """Characters in one expression."""
    expression_depth: int = 100
    """Levels of brackets in one expression."""
    expression_size: int = 100_000
    """Operations in a model, with its definitions written out."""
    variables: int = 40
    """Equations in a model."""
    parameters: int = 200
    """Parameters in a model, and separately its definitions."""
    operators: int = 200
    """Distinct uses of lap, delay, conv and the like in a model."""
    kernels: int = 20
    """Kernels that a model defines."""
    kernel_size: int = 1_000
    """Operations in the formula of one kernel."""
    cells: int = 20_000_000
    """Grid cells in a simulation."""
    history_bytes: int = 4_000_000_000
    """Memory for the past that delays need."""
    output_bytes: int = 8_000_000_000
    """Size of one result."""
    frames: int = 100_000
    """Saved times in a simulation."""
    series_values: int = 10_000_000
    """Numbers in a simulation's probes and totals. A reader of the result holds them all."""
    series_times: int = 200_000
    """Times in all the time series of a request together."""
    events: int = 200
    """Events in a simulation, and separately its releases."""
    event_firings: int = 10_000
    """Times that events fire in one run."""
    setup_bytes: int = 500_000_000
    """Size of a simulation's noise, of its contact kernels, and of the survey of its equations."""
    scratch_bytes: int = 0
    """Disk for a job's work in progress. Unless it is set, four times `output_bytes`."""

    def __post_init__(self) -> None:
        if not self.scratch_bytes:
            object.__setattr__(self, "scratch_bytes", _RESULTS_IN_SCRATCH * self.output_bytes)
