"""Why a run ends badly, with the exit code that tells a script so."""

from enum import IntEnum


class ExitCode(IntEnum):
    FAILED = 1
    """The job failed, or someone else cancelled it."""
    REFUSED = 2
    """The request, a file or a flag is wrong. Trying again will not help."""
    UNAVAILABLE = 3
    """The service did not answer, or did not let this client in."""
    TIMED_OUT = 4
    INTERRUPTED = 130


class RunError(Exception):
    def __init__(self, message: str, code: ExitCode = ExitCode.REFUSED) -> None:
        super().__init__(message)
        self.code = code
