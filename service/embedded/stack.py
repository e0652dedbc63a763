"""Starting the parts, keeping them running, and stopping them in order."""

import http.client
import json
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import NoReturn
from urllib.parse import urlsplit

from service.embedded.launching import module_command, module_environment
from service.embedded.part import Part
from service.embedded.valkey import embedded_server
from service.listening import listen, url_of
from workers.folders import locked
from workers.scratch import unusable
from workers.settings import Settings

STARTING_SECONDS = 120
"""Only a start that hangs should reach this: a part that dies is noticed at once."""
SUPERVISION_SECONDS = 0.2
"""How long a dead part may go unnoticed."""


@dataclass(frozen=True)
class Stack:
    url: str
    parts: list[Part]

    def supervise(self) -> NoReturn:
        """Start again whichever part ends, until an exception such as KeyboardInterrupt."""
        while True:
            time.sleep(SUPERVISION_SECONDS)
            for part in self.parts:
                part.revive()


@contextmanager
def running_stack(settings: Settings) -> Iterator[Stack]:
    """A service that is ready. No process outlasts the block, or the thread that entered it.

    Raises ValueError, with what to do, if it cannot start.
    """
    with ExitStack() as stack:
        listener = stack.enter_context(listen(settings))
        _claim_folder(settings, stack)
        parts: list[Part] = []
        if settings.redis_url is None:
            server, redis_url = stack.enter_context(embedded_server(settings.data_dir))
            settings = settings.model_copy(update={"redis_url": redis_url})
            _start([server], stack)
            _wait_until(partial(_answers_ping, urlsplit(redis_url).path), [server], settings)
            parts.append(server)
        parts += _start(_api_and_worker(settings, listener), stack)
        _wait_until(partial(_is_up, url_of(listener), settings), parts, settings)
        yield Stack(url_of(listener), parts)


def _claim_folder(settings: Settings, stack: ExitStack) -> None:
    folder = settings.data_dir
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        if settings.redis_url is None:
            stack.enter_context(locked(folder))
    except OSError as error:
        cause = "another epiwave has it" if isinstance(error, BlockingIOError) else error.strerror
        raise ValueError(unusable(folder, cause)) from None


def _api_and_worker(settings: Settings, listener: socket.socket) -> list[Part]:
    """The socket stays open here, so requests wait rather than fail while the API restarts."""
    command, environment = module_command("service"), module_environment(settings)
    descriptor = listener.fileno()
    return [
        Part("API", [*command, "api", "--fd", str(descriptor)], 10, environment, [descriptor]),
        Part("worker", [*command, "worker"], 30, environment),
    ]


def _start(parts: list[Part], stack: ExitStack) -> list[Part]:
    """They will stop together, before those that were started earlier."""
    for part in parts:
        stack.callback(part.wait_or_kill)
    for part in parts:
        stack.callback(part.ask_to_stop)
        part.start()
    return parts


def _wait_until(ready: Callable[[], bool], parts: list[Part], settings: Settings) -> None:
    deadline = time.monotonic() + STARTING_SECONDS
    while not ready():
        for part in parts:
            if part.exit_code is not None:
                raise ValueError(
                    f"The {part.name} ended with code {part.exit_code} as it started. The cause "
                    f"is above, or in {settings.data_dir / 'ledger' / 'server.log'}."
                )
        if time.monotonic() > deadline:
            raise ValueError(f"The service was not ready after {STARTING_SECONDS} s.")
        time.sleep(0.02)


def _answers_ping(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):
        probe.settimeout(1)
        probe.connect(path)
        probe.sendall(b"PING\r\n")
        return probe.recv(5) == b"+PONG"
    return False


def _is_up(url: str, settings: Settings) -> bool:
    patience = settings.store_timeout_seconds + 5  # /readyz takes that long on a frozen store.
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=patience)
    with closing(connection), suppress(OSError, http.client.HTTPException):
        connection.request("GET", "/readyz")
        # With Redis or the store away, analysis still answers, and /readyz tells the rest.
        return bool(json.load(connection.getresponse()).get("workers", True))
    return False
