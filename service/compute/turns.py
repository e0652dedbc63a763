"""Which query of a process computes next: the one that has had the least time.

Python threads share one interpreter, so one query runs at a time, and gives way at a heartbeat.
Nobody knows a query's length beforehand, so it sinks a level each time that its processor time
doubles, and within a level the oldest goes first. This is a multilevel feedback queue.
"""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from solver.errors import LimitError
from solver.heartbeat import watched_by

T = TypeVar("T")

THREADS = 256
"""Queries under way at once in a process. All but one only wait, so many cost little."""
TURN_SECONDS = 0.002
"""How long a newcomer waits for the query that runs. Looking this often costs under 1%."""
FIRST_LEVEL_SECONDS = 0.004
"""Enough for a wave speed, so that a crowd of those is served in order."""
OVERDUE_SECONDS = 10 * TURN_SECONDS
"""The oldest query gets a turn this often, so that no stream of short ones starves it."""
WATCH_SECONDS = 0.5
"""How often a query that gave way looks for a blocked holder. Each look takes the interpreter."""


class Abandoned(BaseException):
    """Not an Exception, so that no handler in a solver swallows it."""


class _OverBudget(BaseException):
    pass


class _Ticket:
    def __init__(self) -> None:
        self.called = threading.Event()
        self.last_called = time.monotonic()
        self.level = 0


class Turns:
    """A holder may be blocked on a lock or a socket, or be far from its next heartbeat. If it has
    been silent for `patience` seconds, the next in line goes ahead."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._guard = threading.Lock()
        self._line: list[_Ticket] = []
        """Those that wait and the holder, oldest first."""
        self._overtaken: set[_Ticket] = set()
        self._holder: _Ticket | None = None

    def enter(self, ticket: _Ticket) -> None:
        with self._guard:
            self._line.append(ticket)
            if self._holder is None:
                self._call_next()
        self._wait(ticket, self._patience)

    def give_way(self, ticket: _Ticket) -> None:
        with self._guard:
            ticket.called.clear()
            self._overtaken.discard(ticket)
            if self._holder in (ticket, None):
                self._call_next()
        self._wait(ticket, WATCH_SECONDS)

    def leave(self, ticket: _Ticket) -> None:
        with self._guard:
            self._line.remove(ticket)
            self._overtaken.discard(ticket)
            if self._holder is ticket:
                self._call_next()

    def _wait(self, ticket: _Ticket, seconds: float) -> None:
        while not ticket.called.wait(seconds):
            with self._guard:
                holder = self._holder
                silent = holder and time.monotonic() > holder.last_called + self._patience
                if holder and silent and holder is not ticket:
                    self._overtaken.add(holder)
                    self._call_next()

    def _call_next(self) -> None:
        waiting = [ticket for ticket in self._line if ticket not in self._overtaken]
        if not waiting:
            self._holder = None
            return
        now, chosen = time.monotonic(), waiting[0]
        # After a long turn of its own the oldest is not overdue: it has only just stopped.
        if chosen is self._holder or now < chosen.last_called + OVERDUE_SECONDS:
            chosen = min(waiting, key=lambda ticket: ticket.level)
        self._holder, chosen.last_called = chosen, now
        chosen.called.set()


class Query:
    """One piece of work, with `seconds` of processor time."""

    def __init__(self, turns: Turns, seconds: float, advice: str) -> None:
        self._turns, self._seconds, self._advice = turns, seconds, advice
        self._ticket = _Ticket()
        self._abandoned = False

    def run(self, work: Callable[[], T]) -> T:
        """The answer of `work`, or a LimitError that ends in the advice, or `Abandoned`."""
        self._started = time.thread_time()
        self._turns.enter(self._ticket)
        try:
            self._begin_turn()
            with watched_by(self._watch):
                return work()
        except _OverBudget:
            refusal = LimitError("analysis_seconds", self._seconds, "This needs more time")
            refusal.args = (f"{refusal} {self._advice}",)
            raise refusal from None
        finally:
            self._turns.leave(self._ticket)

    def abandon(self) -> None:
        """From any thread. It goes to the front, since all that it has left to do is stop."""
        self._abandoned = True
        self._ticket.level = 0

    def _begin_turn(self) -> None:
        if self._abandoned:
            raise Abandoned
        self._turn_ends = time.monotonic() + min(TURN_SECONDS, self._seconds)

    def _watch(self, _: float | None) -> None:
        if time.monotonic() < self._turn_ends:
            return
        # Processor time, so that a busy machine neither refuses a query nor calls it slow.
        used = time.thread_time() - self._started
        if used > self._seconds:
            raise _OverBudget
        if not self._abandoned:
            self._ticket.level = int(used / FIRST_LEVEL_SECONDS).bit_length()
            self._turns.give_way(self._ticket)
        self._begin_turn()
