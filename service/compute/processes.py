"""The API's side of the analysis processes: which one gets a question, and what if it dies."""

import asyncio
import itertools
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from contextvars import Context

from fastapi import Request

from service.compute.children import Child, spawn_child
from service.compute.clients import while_connected
from service.compute.messages import READY, Answer, Question, Refusal, encode, receive
from service.http.problems import HttpError
from workers.failures import failure
from workers.settings import Settings

log = logging.getLogger(__name__)

ATTEMPTS = 2
"""A question may have been lost through no fault of its own, or may kill every process it meets."""

_numbers = itertools.count(READY + 1)


class _Link:
    """One process, and the questions that it has."""

    def __init__(self, child: Child) -> None:
        self.child = child
        self.ready = False
        self.asked: dict[int, asyncio.Future[Answer | None]] = {}
        """An abandoned question stays until the process says that it has stopped."""
        self._writer: asyncio.StreamWriter | None = None
        self._unsent: list[bytes] = []

    def burden(self) -> tuple[bool, int, int]:
        """Between equal counts, the process with the oldest question is likelier to stay busy."""
        return not self.ready, len(self.asked), -next(iter(self.asked), 0)

    async def ask(self, question: Question, request: Request) -> Answer | None:
        """None if the process died first."""
        number = next(_numbers)
        self._send(encode(number, question))
        self.asked[number] = asyncio.get_running_loop().create_future()
        try:
            return await while_connected(self.asked[number], request)
        finally:
            if number in self.asked:
                self._send(encode(number, None))

    async def listen(self) -> None:
        """Hand out answers until the process has gone."""
        reader, self._writer = await asyncio.open_unix_connection(sock=self.child.channel)
        try:
            while self._unsent:
                self._send(self._unsent.pop(0))
            with suppress(EOFError, OSError):
                await receive(reader)
                self.ready = True
                while True:
                    self._settle(*await receive(reader))
        finally:
            self._writer.close()

    def give_up(self) -> None:
        for number in list(self.asked):
            self._settle(number, None)

    def _settle(self, number: int, answer: Answer | None) -> None:
        if not (waiting := self.asked.pop(number)).cancelled():
            waiting.set_result(answer)

    def _send(self, message: bytes) -> None:
        if self._writer is None:
            self._unsent.append(message)
        elif not self._writer.is_closing():
            self._writer.write(message)


class AnalysisPool:
    """All but the constructor run on the event loop."""

    def __init__(self, settings: Settings, children: Sequence[Child] = ()) -> None:
        self._settings = settings
        self._first = children
        self._links: dict[_Link, asyncio.Task[None]] = {}
        self._closing = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        for child in self._first:
            self._adopt(child)
        self._fill()
        try:
            yield
        finally:
            self._closing = True
            for link in self._links:
                link.child.kill()
            await asyncio.gather(*self._links.values())

    async def answer(self, question: Question, request: Request) -> bytes:
        """The body of the reply. Raises HttpError."""
        for _ in range(ATTEMPTS):
            self._fill()
            if not self._links:
                break
            # The first of equals, so that light use keeps one process warm and the others small.
            link = min(self._links, key=_Link.burden)
            match await link.ask(question, request):
                case bytes(content):
                    return content
                case Refusal(status, cause):
                    raise HttpError(status, cause)
        detail = (
            "No process lived to finish this analysis. It may need more memory than there is; "
            "the service's log has the details."
        )
        raise HttpError(500, failure("internal-error", detail))

    def _fill(self) -> None:
        try:
            while len(self._links) < self._settings.analysis_processes and not self._closing:
                self._adopt(spawn_child(self._settings))
        except OSError as error:
            log.error("cannot start an analysis process: %s", error)

    def _adopt(self, child: Child) -> None:
        link = _Link(child)
        # A context of its own, or its log lines would bear the id of some request.
        self._links[link] = asyncio.create_task(self._attend(link), context=Context())

    async def _attend(self, link: _Link) -> None:
        try:
            await link.listen()
        finally:
            del self._links[link]
            link.give_up()
            link.child.kill()
            code = link.child.wait()
        if not self._closing:
            log.warning("analysis process %s ended with code %s", link.child.pid, code)
            # One that cannot start is tried again by the next question, and not in a loop.
            if link.ready:
                self._fill()
