"""What routes work with, and how a route gets it for the caller at hand."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Annotated, TypeVar

from anyio import CapacityLimiter
from fastapi import Depends, Path, Request

from service.completions import CompletionListener
from service.compute.children import Child
from service.compute.processes import AnalysisPool
from service.compute.threads import ComputePool
from service.http.download import OpenFiles
from service.http.problems import HttpError
from service.metrics import Metrics
from service.readiness import StoreProbe
from workers.context import OwnerContext
from workers.failures import failure
from workers.ledger.connection import Connection
from workers.ledger.jobs import Jobs, Record
from workers.maintenance import maintaining
from workers.settings import Limits, Settings
from workers.store.files import open_store
from workers.store.reading import ResultFile, read_result

T = TypeVar("T")

READING_THREADS = 128
"""Results are read in threads of their own, so that a frozen store holds up no other route."""


class Services:
    """One for each app. Nothing connects until it is used, so the API starts without Redis."""

    def __init__(self, settings: Settings, children: Sequence[Child] = ()) -> None:
        self.settings = settings
        self.ledger = Connection(settings)
        self.jobs = Jobs(self.ledger, settings.limit)
        self.store = open_store(settings)
        self.store_probe = StoreProbe(self.store, settings.store_timeout_seconds)
        self.reading_threads = CapacityLimiter(READING_THREADS)
        self.compute_pool = ComputePool(settings.limit.analysis_seconds)
        self.analysis_pool = AnalysisPool(settings, children)
        self.completions = CompletionListener(self.ledger)
        self.metrics = Metrics(self.ledger)

    @contextmanager
    def running(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.callback(self.ledger.close)
            stack.callback(self.compute_pool.close)
            stack.enter_context(maintaining(self.settings, self.ledger, self.store))
            stack.enter_context(self.completions.listening())
            yield


@dataclass(frozen=True)
class Caller:
    """The service as one request sees it. Methods that are not async block: call them from a
    plain `def` route or a thread."""

    request: Request
    services: Services

    @property
    def owner(self) -> str:
        return str(self.request.state.owner)

    @property
    def limits(self) -> Limits:
        return self.services.settings.limit

    @property
    def context(self) -> OwnerContext:
        return OwnerContext(self.limits, self.services.jobs, self.services.store, self.owner)

    async def compute(self, work: Callable[[], T], advice: str) -> T:
        """Run `work` in a thread, within the limit `analysis_seconds`."""
        return await self.services.compute_pool.run(work, self.request, advice)

    def open_files(self) -> OpenFiles:
        return OpenFiles(self.services.reading_threads)

    def record(self, job_id: str) -> Record:
        if (record := self.services.jobs.read(job_id, self.owner)) is None:
            raise no_such_job(job_id)
        return record

    def result_key(self, job_id: str) -> str:
        """Where the job's result is in the store; 409 if it has none."""
        record = self.record(job_id)
        if record.result is None:
            job = record.job
            cause = f" {job.error.detail}" if job.error else ""
            advice = "" if job.ended else " Ask again when it has succeeded."
            detail = f"Job {job.id} has no result: its status is {job.status}.{cause}{advice}"
            raise HttpError(409, failure("no-result", detail))
        return record.result

    @contextmanager
    def open_result(self, job_id: str) -> Iterator[ResultFile]:
        with ExitStack() as stack:
            try:
                key = self.result_key(job_id)
                result = stack.enter_context(read_result(self.services.store, key))
            except FileNotFoundError:
                detail = f"The result of job {job_id} is no longer in the store."
                raise HttpError(404, failure("not-found", detail)) from None
            yield result


def no_such_job(job_id: str) -> HttpError:
    detail = f"There is no job {job_id[:64]!r}. It may have expired, or been deleted."
    return HttpError(404, failure("not-found", detail))


async def _caller(request: Request) -> Caller:
    return Caller(request, request.app.state.services)


CurrentCaller = Annotated[Caller, Depends(_caller)]
JobId = Annotated[str, Path(description="The `id` that submitting the job returned.")]
