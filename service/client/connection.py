"""Calls to a service, which outlast its restarts and end in messages for people."""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import httpx

from service.client.failures import ExitCode, RunError

Job = dict[str, Any]

_PATIENCE_SECONDS = 60
"""How long a service that has answered before may stay away."""
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class Connection:
    def __init__(self, url: str, key: str | None) -> None:
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL as error:
            raise RunError(f"--url is no address of a service: {error}.") from None
        if key and not (key.isascii() and key.isprintable()):
            raise RunError("EPIWAVE_API_KEY holds a character that no key has.")
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self._has_answered = False
        self._client = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(600, connect=10),
            trust_env=base.host not in _LOOPBACK,
        )

    def close(self) -> None:
        self._client.close()

    def submit(self, kind: str, body: bytes) -> Job:
        once = {"Idempotency-Key": str(uuid.uuid4())}
        return self._document("POST", f"/v1/{kind}s", content=body, headers=once)

    def states(self, job: Job) -> Iterator[Job]:
        """The job about twice a second, until it has ended."""
        yield job
        while not job["finished"]:
            job = self._document("GET", job["links"]["self"], headers={"Prefer": "wait=0.5"})
            yield job

    def cancel(self, job: Job) -> None:
        with suppress(httpx.HTTPError):
            self._client.post(job["links"]["cancel"], timeout=5)

    def download(self, method: str, path: str, **options: Any) -> Iterator[bytes]:
        reply = self._send(method, path, **options)
        try:
            yield from reply.iter_bytes()
        except httpx.HTTPError as error:
            message = f"The download from {self.url} broke off: {error}"
            raise RunError(message, ExitCode.UNAVAILABLE) from None
        finally:
            reply.close()

    def _document(self, method: str, path: str, **options: Any) -> Job:
        document = _json_object(b"".join(self.download(method, path, **options)))
        if "links" not in document:
            raise RunError(f"{self.url} does not answer as epiwave does.", ExitCode.UNAVAILABLE)
        return document

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                reply = self._client.send(
                    self._client.build_request(method, path, **options), stream=True
                )
                if reply.is_success:
                    self._has_answered = True
                    return reply
                error = self._refusal(reply)
                passing = reply.status_code in (429, 502, 503, 504)
            except httpx.HTTPError as failure:
                error = RunError(f"{self.url} does not answer: {failure}", ExitCode.UNAVAILABLE)
                passing = True
            if not (passing and self._has_answered and time.monotonic() < deadline):
                raise error
            time.sleep(1)

    def _refusal(self, reply: httpx.Response) -> RunError:
        problem, status = _json_object(reply.read()), reply.status_code
        if "request_id" not in problem:
            message = f"{self.url} does not answer as epiwave does: HTTP {status}."
            return RunError(message, ExitCode.UNAVAILABLE)
        advice = " Put the key in EPIWAVE_API_KEY." if status == 401 else ""
        code = ExitCode.REFUSED if status in (400, 413, 422) else ExitCode.UNAVAILABLE
        if problem.get("type", "").endswith(":no-solution"):
            code = ExitCode.FAILED
        return RunError(describe(problem) + advice, code)


def describe(problem: dict[str, Any]) -> str:
    """The detail, and the place of each fault that it does not name."""
    detail = str(problem.get("detail", ""))
    places = [error.get("field", "") for error in problem.get("errors") or []]
    missing = [place for place in places if place and not f" {detail}".count(f" {place}:")]
    return detail + (f" (in {', '.join(missing)})" if missing else "")


def _json_object(content: bytes) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(document := json.loads(content), dict):
            return document
    return {}
