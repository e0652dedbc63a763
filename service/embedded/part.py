"""One child process that is kept running."""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from service.embedded.launching import tied_to_us

log = logging.getLogger(__name__)

RESTART_SECONDS = 1
"""The shortest time between two starts."""


@dataclass
class Part:
    name: str
    command: Sequence[str]
    closing_seconds: float
    environment: Mapping[str, str] = field(default_factory=dict)
    descriptors: Sequence[int] = ()
    _process: subprocess.Popen[bytes] | None = None
    _started: float = 0

    @property
    def exit_code(self) -> int | None:
        return None if self._process is None else self._process.poll()

    def start(self) -> None:
        """Call this from a thread that outlives the part, which is killed when that thread ends."""
        self._started = time.monotonic()
        self._process = subprocess.Popen(
            tied_to_us(self.command),
            env={**os.environ, **self.environment},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=self.descriptors,
            # Ctrl-C then reaches the supervisor alone, which stops the parts in order.
            start_new_session=True,
        )

    def revive(self) -> None:
        if self.exit_code is not None and time.monotonic() > self._started + RESTART_SECONDS:
            log.warning("the %s ended with code %s; starting it again", self.name, self.exit_code)
            self._kill_group()
            self.start()

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def wait_or_kill(self) -> None:
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(self.closing_seconds)
            self._kill_group()
            self._process.wait()

    def _kill_group(self) -> None:
        if self._process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
