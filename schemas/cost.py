"""What a job would take."""

from schemas.base import Result


class Cost(Result):
    """A rough forecast, made without running anything."""

    seconds: float
    """Time on one worker; good to about a factor of ten."""
    memory_bytes: int
    output_bytes: int
    cells: int | None = None
    """Cells of the grid that a simulation is expected to need."""
