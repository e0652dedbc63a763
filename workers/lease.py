"""Keeping a claim alive while its work runs, and stopping the work when it should stop."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from solver.errors import LimitError
from workers.ledger.claims import Claim
from workers.ledger.connection import LedgerDownError

RENEW_SECONDS = 0.25
"""A refused renewal is how a cancel arrives, so this is far shorter than the lease."""
LAST_CHECKPOINT_SECONDS = 2
"""How long work may go on, once its worker is closing, to reach a checkpoint."""
HARD_LIMIT_GRACE_SECONDS = 60
"""Work that outruns its time by this much loses its lease, and so has its process killed."""


class Stop(BaseException):
    """Ends an attempt. Not an Exception, so that no handler in a solver swallows it."""


class Revoked(Stop):
    """The job was cancelled, or given to another attempt."""


class HandBack(Stop):
    """The work should go on in another attempt: at once if `urgent`, or else in its turn."""

    def __init__(self, urgent: bool) -> None:
        self.urgent = urgent


class OutOfTime(Stop):
    def __init__(self, allowed: float) -> None:
        self.error = LimitError("run_seconds", allowed, "The job ran for too long")


class Lease:
    """While Redis is away the work goes on: if another attempt took over, its writes will fail."""

    def __init__(self, claim: Claim, run_seconds: float, closing: Callable[[], bool]) -> None:
        self.progress = 0.0
        self.closing_since: float | None = None
        self._claim = claim
        self._run_seconds = run_seconds
        self._deadline = time.monotonic() + run_seconds - claim.seconds
        self._closing = closing
        self._stop: Stop | None = None
        self._done = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def watch(self, progress: float | None) -> None:
        """The watcher for `solver.heartbeat`."""
        if progress is not None and self.progress < progress <= 1:
            self.progress = float(progress)
        if self._stop is not None:
            raise self._stop

    def confirm(self) -> None:
        """Raise `Revoked` if the claim is gone, without waiting for the next renewal."""
        with suppress(LedgerDownError):
            if not self._claim.renew(self.progress):
                raise Revoked

    def _keep(self) -> None:
        while not self._done.wait(RENEW_SECONDS):
            now = time.monotonic()
            if self.closing_since is None and self._closing():
                self.closing_since = now
            if self.closing_since and now > self.closing_since + LAST_CHECKPOINT_SECONDS:
                self._stop = HandBack(urgent=True)
            if now > self._deadline:
                self._stop = OutOfTime(self._run_seconds)
            if now > self._deadline + HARD_LIMIT_GRACE_SECONDS:
                return
            try:
                self.confirm()
            except Revoked as revoked:
                self._stop = revoked
                return
