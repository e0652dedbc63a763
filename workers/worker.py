"""A worker's main process: it feeds the pool, and watches the children as they cannot."""

import logging
import os
import signal
import socket
import time
import warnings
from contextlib import suppress
from typing import Any

from celery import signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning

from workers.broker import NORMAL_QUEUE, URGENT_QUEUE, celery_app
from workers.celery_internals import (
    ReconnectingConsumer,
    RespawningPool,
    RunningTask,
    propagate_pool_logs,
    running_tasks,
    set_pool_temporary_folder,
)
from workers.cores import THREAD_VARIABLES
from workers.ledger.claims import abandon, holds
from workers.ledger.connection import Connection, LedgerDownError
from workers.ledger.stats import report_worker
from workers.logs import configure_logging
from workers.maintenance import ROUNDS_PER_LEASE, maintaining, repeating
from workers.scratch import Scratch, worker_scratch
from workers.settings import Settings
from workers.store.files import open_store

log = logging.getLogger(__name__)

CLOSING_SECONDS = 20
"""How long children get to hand their work back."""


def worker_name(pid: int) -> str:
    return f"{pid}@{socket.gethostname()}"


class _Supervisor:
    def __init__(self, settings: Settings, ledger: Connection, scratch: Scratch) -> None:
        self._settings = settings
        self._ledger = ledger
        self._scratch = scratch
        self._ready = False
        self._closing_since: float | None = None
        self._unclaimed_since: dict[str, float] = {}

    def on_ready(self, **_: object) -> None:
        self._ready = True
        log.info("worker ready", extra={"data": {"slots": self._settings.concurrency}})

    def on_closing(self, **_: object) -> None:
        self._closing_since = self._closing_since or time.monotonic()
        self._scratch.announce_closing()

    def on_child_lost(self, task_id: str, args: list[str], exception: object, **_: object) -> None:
        reason = f"the worker's process died ({str(exception).rstrip('.')})"
        log.warning("attempt lost: %s", reason, extra={"data": {"job_id": args[0].split("/")[0]}})
        self._scratch.remove(task_id)
        with suppress(LedgerDownError):
            abandon(self._ledger, args[0], task_id, reason)

    def inspect(self) -> None:
        if self._closing_since and time.monotonic() > self._closing_since + CLOSING_SECONDS:
            for task in running_tasks():
                _kill(task)
        if self._ready:
            self.report(alive=self._closing_since is None)
        self._kill_stuck_children()

    def report(self, alive: bool) -> None:
        report_worker(self._ledger, worker_name(os.getpid()), self._settings.concurrency, alive)

    def _kill_stuck_children(self) -> None:
        """A child that runs on without its claim is frozen, or in code that will not stop."""
        now, before, self._unclaimed_since = time.monotonic(), self._unclaimed_since, {}
        for task in running_tasks():
            message = task.message_id
            if not holds(self._ledger, task.part, message):
                since = self._unclaimed_since[message] = before.get(message, now)
                # A third of a lease is for a sound child to hear of the loss, and to clean up.
                if now - since > self._settings.lease_seconds / 3:
                    del self._unclaimed_since[message]
                    _kill(task)


def _kill(task: RunningTask) -> None:
    log.warning("killing pool child %s, which does not stop", task.pid)
    with suppress(ProcessLookupError):
        os.kill(task.pid, signal.SIGKILL)


def run_worker(settings: Settings) -> int:
    """Take jobs until SIGTERM or SIGINT, then hand running ones back. Returns the exit code."""
    configure_logging(settings)
    os.environ.update(settings.environment())
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, str(settings.job_threads))
    # Children start as `python -c`, which would import from the user's working directory.
    os.environ["PYTHONSAFEPATH"] = "1"
    ledger = Connection(settings)
    with worker_scratch(settings.data_dir) as scratch:
        scratch.take_temporary_files()
        set_pool_temporary_folder(scratch.path)
        supervisor = _Supervisor(settings, ledger, scratch)
        signals.worker_ready.connect(supervisor.on_ready)
        signals.worker_shutting_down.connect(supervisor.on_closing)
        signals.task_failure.connect(supervisor.on_child_lost)
        with (
            maintaining(settings, ledger, open_store(settings)),
            repeating(supervisor.inspect, settings.lease_seconds / ROUNDS_PER_LEASE),
        ):
            worker = _celery_worker(settings)
            worker.start()
        with suppress(LedgerDownError):
            supervisor.report(alive=False)
    return int(worker.exitcode or 0)


def _celery_worker(settings: Settings) -> Any:
    app = celery_app(settings.redis_url or "")
    app.set_default()
    app.set_current()
    # Messages are JSON, so Celery's warning about unpickling as root does not apply.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    worker = app.Worker(
        hostname=worker_name(os.getpid()),
        concurrency=settings.concurrency,
        queues=[URGENT_QUEUE, NORMAL_QUEUE],
        pool_cls=RespawningPool,
        consumer_cls=ReconnectingConsumer,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    # Making the worker resets this filter. It concerns late acknowledgement, which is off.
    warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)
    propagate_pool_logs()
    return worker
