"""What a pool child does with a message: claim the part, run it, and record how it ended."""

import json
import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from schemas.problem import Failure
from solver.heartbeat import watched_by
from workers.attempt import Attempt
from workers.context import OwnerContext
from workers.failures import describe
from workers.kinds import JOB_OPERATIONS
from workers.lease import HandBack, Lease, OutOfTime, Revoked
from workers.ledger.claims import Claim, abandon, claim
from workers.ledger.connection import Connection, LedgerDownError
from workers.ledger.jobs import Jobs
from workers.logs import log_context
from workers.scratch import Scratch
from workers.settings import Settings
from workers.store.files import open_store
from workers.store.outages import StoreDownError, waiting_for_store
from workers.store.writing import Contents, write_result
from workers.sweeps.batch import run_batch
from workers.sweeps.gather import gather
from workers.validation import validate

log = logging.getLogger(__name__)

T = TypeVar("T")
RETRY_SECONDS = 0.25
"""Between calls to a Redis that is away. A slot stands idle up to this long after it is back."""
STORE_PATIENCE_LEASES = 8
"""How long work waits for a store that is away, before the attempt is given up."""


class Runner:
    def __init__(self, settings: Settings, scratch: Scratch) -> None:
        self._settings = settings
        self._scratch = scratch
        self._ledger = Connection(settings)
        self._jobs = Jobs(self._ledger, settings.limit)
        self._store = open_store(settings)
        self._terminated = False

    def run(self, name: str, holder: str) -> None:
        """If Redis stays away until the worker closes, the reaper recovers the part later."""
        with self._catching_sigterm(), suppress(LedgerDownError):
            if self._closing():
                return
            held = self._retrying(lambda: claim(self._ledger, name, holder))
            if held is None:
                return
            ids = {"job_id": held.job_id, "request_id": held.request_id, "attempt": held.attempt}
            with (
                log_context(**ids, **({"batch": held.batch} if held.batch else {})),
                Lease(held, self._settings.limit.run_seconds, self._closing) as lease,
            ):
                log.log(_level(held), "job started", extra={"data": {"kind": held.kind}})
                self._attempt(held, lease, holder)

    def _attempt(self, held: Claim, lease: Lease, holder: str) -> None:
        try:
            key = self._produce(held, lease, holder)
        except Revoked:
            log.info("job stopped: cancelled, or taken over")
        except HandBack as back:
            urgent = back.urgent
            self._retrying(lambda: held.hand_back(lease.progress, urgent))
            log.log(logging.INFO if urgent else logging.DEBUG, "job handed back")
        except OutOfTime as late:
            self._fail(held, describe(late.error))
        except (StoreDownError, LedgerDownError) as error:
            reason = f"storage could not be reached ({error})"
            log.warning("attempt lost: %s", reason)
            self._retrying(lambda: abandon(self._ledger, held.name, holder, reason))
        except Exception as error:
            self._fail(held, describe(error))
        else:
            if self._retrying(lambda: held.succeed(key)):
                log.log(_level(held), "batch finished" if held.batch else "job succeeded")
            else:
                log.info("result discarded: the job was cancelled, or taken over")
                self._discard(key)

    def _produce(self, held: Claim, lease: Lease, holder: str) -> str:
        """Run the part, and return the key of its output. Its folder is gone either way."""
        context = OwnerContext(self._settings.limit, self._jobs, self._store, held.owner)
        attempt = Attempt(held, lease, context, self._settings, self._scratch.folder(holder))
        key = attempt.key("points.jsonl" if held.batch else "result.nc")
        patience = STORE_PATIENCE_LEASES * self._settings.lease_seconds
        try:
            with watched_by(lease.watch), waiting_for_store(patience):
                attempt.restore()
                self._keep(_compute(attempt), key)
        except Exception:
            # An ended job's files and records are removed at once, from under its attempt.
            lease.confirm()
            raise
        finally:
            self._scratch.remove(holder)
        return key

    def _keep(self, output: Path, key: str) -> None:
        try:
            self._store.put(output, key)
        except OSError:
            self._discard(key)
            raise

    def _discard(self, key: str) -> None:
        with suppress(OSError), waiting_for_store(0):
            self._store.remove([key])

    def _fail(self, held: Claim, failure: Failure) -> None:
        log.warning("job failed", extra={"data": {"detail": failure.detail}})
        self._retrying(lambda: held.fail(failure))

    def _retrying(self, call: Callable[[], T]) -> T:
        """Hours of work should not be lost to a restart of Redis, so wait for it."""
        while True:
            try:
                return call()
            except LedgerDownError:
                if self._closing():
                    raise
                time.sleep(RETRY_SECONDS)

    def _closing(self) -> bool:
        return self._terminated or self._scratch.closing()

    @contextmanager
    def _catching_sigterm(self) -> Iterator[None]:
        """A service manager may signal the children too, and that is no reason to lose work."""
        self._terminated = False
        before = signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_terminated", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, before)


def _level(held: Claim) -> int:
    return logging.DEBUG if held.batch else logging.INFO


def _compute(attempt: Attempt) -> Path:
    held = attempt.claim
    if held.batch:
        return run_batch(attempt)
    path = attempt.folder / "result.nc"
    write_result(path, gather(attempt) if held.batches else _run_operation(attempt))
    return path


def _run_operation(attempt: Attempt) -> Contents:
    held = attempt.claim
    operation = JOB_OPERATIONS[held.kind]
    outcome = operation.run(validate(operation.request, json.loads(held.request)), attempt)
    document = outcome.document.model_dump_json(by_alias=True)
    return Contents(
        held.kind, held.request, document, outcome.coordinates, outcome.fields, outcome.maps
    )
