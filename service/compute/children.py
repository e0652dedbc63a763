"""Starting and ending analysis processes. Each dies with the API, however that ends.

The first are forked, which takes milliseconds and shares the memory of the libraries. Forking is
not safe once the API has threads, so a replacement is a new interpreter.
"""

import os
import signal
import socket
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from service.compute.answering import answer_questions
from service.embedded.launching import module_command, module_environment, tied_to_us
from service.embedded.pdeathsig import die_with_parent
from workers.settings import Settings


@dataclass(frozen=True)
class Child:
    pid: int
    channel: socket.socket
    wait: Callable[[], int]
    """Gives the exit code."""

    def kill(self) -> None:
        """Only before `wait`, after which the id may be another process's."""
        with suppress(ProcessLookupError):
            os.kill(self.pid, signal.SIGKILL)


def fork_children(settings: Settings, listener: socket.socket) -> list[Child]:
    """Call this before the first thread starts."""
    children: list[Child] = []
    for _ in range(settings.analysis_processes):
        children.append(_fork(settings, [listener, *(child.channel for child in children)]))
    return children


def _fork(settings: Settings, inherited: Sequence[socket.socket]) -> Child:
    ours, theirs = socket.socketpair()
    if (pid := os.fork()) == 0:
        die_with_parent()
        for other in (ours, *inherited):
            other.close()
        answer_questions(theirs, settings.limit)
    theirs.close()
    return Child(pid, ours, lambda: os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


def spawn_child(settings: Settings) -> Child:
    """Call this from the main thread, since the child is killed when the calling thread ends."""
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            tied_to_us(module_command("service.compute")),
            env={**os.environ, **module_environment(settings)},
            stdin=theirs.fileno(),
            # Ctrl-C would otherwise interrupt its imports, with a traceback.
            process_group=0,
        )
    return Child(process.pid, ours, process.wait)
