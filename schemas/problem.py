"""How a refusal or a failure is told: RFC 9457 problem documents."""

from pydantic import Field

from schemas.base import Result


class FieldError(Result):
    """One thing wrong with one field."""

    field: str
    """A dotted path into the request, such as `model.equations.S`."""
    message: str
    position: int | None = None
    """The character of the field's text at fault, counted from 1."""


class Failure(Result):
    """Why a request, a job or a point of a sweep has no answer."""

    type: str
    """A stable name for the kind of failure, such as `urn:epiwave:invalid-request`."""
    title: str
    detail: str
    """The cause, and what to do."""
    errors: list[FieldError] = Field(default_factory=list)
    limit: str | None = None
    """The entry of `/v1/limits` that was passed, if that is the cause."""


class Problem(Failure):
    """The body of every error reply, sent as `application/problem+json`."""

    status: int
    request_id: str
    """Finds this request in the service's log."""
