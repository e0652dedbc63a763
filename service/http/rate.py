"""The limit on requests per minute: a token bucket for each client."""

import math
import time

from service.http.problems import HttpError
from solver.errors import LimitError
from workers.failures import describe

MINUTE = 60


class RateLimit:
    """For the event loop's thread alone."""

    def __init__(self, per_minute: int) -> None:
        self._per_minute = per_minute
        self._full_at: dict[str, float] = {}
        self._next_pruning = 0.0

    def admit(self, client: str) -> None:
        now = time.monotonic()
        self._prune(now)
        debt = max(self._full_at.get(client, now) - now, 0) + MINUTE / self._per_minute
        if debt > MINUTE:
            refusal = LimitError("requests_per_minute", self._per_minute, "Too many requests")
            raise HttpError(429, describe(refusal), {"Retry-After": str(math.ceil(debt - MINUTE))})
        self._full_at[client] = now + debt

    def _prune(self, now: float) -> None:
        if now > self._next_pruning:
            self._full_at = {client: at for client, at in self._full_at.items() if at > now}
            self._next_pruning = now + MINUTE
