"""Every failure that the solver reports on purpose.

EpiwaveError
├── InputError      the request is wrong; nothing was computed
│   └── LimitError  the request is past a configured limit
└── SolverError     the request was sound, and no trustworthy answer was reached
"""

from collections.abc import Iterable
from difflib import get_close_matches


class EpiwaveError(Exception):
    """A failure whose message is written for the user: the cause, and what to do."""


class InputError(EpiwaveError):
    """`field` is a dotted path into the request; `position` counts characters from 1."""

    def __init__(self, message: str, field: str = "", position: int | None = None) -> None:
        super().__init__(message)
        self.field = field
        self.position = position


class LimitError(InputError):
    """`limit` is the name under which the limit is configured and listed."""

    def __init__(self, limit: str, allowed: float, excess: str, field: str = "") -> None:
        super().__init__(f"{excess}, past the limit {limit} = {allowed:,}.", field)
        self.limit = limit


class SolverError(EpiwaveError):
    """A run blew up, or a solve did not converge."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence to follow an 'unknown name' message: the nearest name, or else the known ones."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    if nearest := get_close_matches(name[:100].casefold(), folded, n=1):
        return f" Did you mean '{folded[nearest[0]]}'?"
    return f" Known: {', '.join(names[:30])}." if names else ""
