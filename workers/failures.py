"""From an exception to what the user is told, alike for a route, a job and a point of a sweep."""

import errno
import logging
from collections.abc import Sequence

from schemas.problem import Failure, FieldError
from solver.errors import InputError, LimitError, SolverError
from workers.validation import InvalidFieldsError

log = logging.getLogger(__name__)

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def failure(
    name: str, detail: str, errors: Sequence[FieldError] = (), limit: str | None = None
) -> Failure:
    """`name` is the last part of the problem type, such as `not-found`."""
    title = name.replace("-", " ").capitalize()
    return Failure(
        type=f"urn:epiwave:{name}",
        title=title,
        detail=_encodable(detail),
        errors=list(errors),
        limit=limit,
    )


def describe(error: Exception) -> Failure:
    """An exception that is not ours is logged, and its text kept from the user."""
    match error:
        case InvalidFieldsError():
            return failure("invalid-request", str(error), error.errors)
        case LimitError():
            return failure("limit-exceeded", str(error), _pointed_at(error), error.limit)
        case InputError():
            return failure("invalid-request", str(error), _pointed_at(error))
        case SolverError():
            return failure("no-solution", str(error))
        case MemoryError():
            return failure("out-of-memory", "Memory ran out. Use a smaller grid or fewer frames.")
        case OSError() if error.errno in NO_ROOM:
            log.error("no room to write: %s", error)
            return failure(
                "disk-full",
                f"The result could not be written: the disk is full ({error.strerror}). "
                "Delete old jobs or ask for fewer frames, then submit again.",
            )
    log.error("unexpected failure", exc_info=error)
    return failure(
        "internal-error",
        f"epiwave failed unexpectedly ({type(error).__name__}). The request is not at fault; "
        "the service's log has the details.",
    )


def worker_lost(reason: str) -> Failure:
    """Told when the last attempt has gone the way of the others."""
    return failure(
        "worker-lost",
        f"Gave up after three attempts. In the last, {reason}. If the job was too large for "
        "the worker's memory, use a smaller grid.",
    )


def _pointed_at(error: InputError) -> list[FieldError]:
    field, message = _encodable(error.field), _encodable(str(error))
    return [FieldError(field=field, message=message, position=error.position)] if field else []


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
