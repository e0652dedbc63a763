"""The keys of flows, such as "S -> I"."""

import re
from functools import lru_cache

from solver.errors import InputError
from solver.model.names import MAX_NAME_LENGTH, canonical_name, is_name
from solver.model.spelling import plain_signs

_ARROW = re.compile(r"-{1,2} ?>|=>|[→⟶⇒]")
_OUTSIDE = ("", "0", "∅")
_LONGEST_KEY = 3 * MAX_NAME_LENGTH


@lru_cache(maxsize=1024)
def ends_of(key: str) -> tuple[str | None, str | None]:
    """The source and the target. None is the world outside the model."""
    sides = [canonical_name(side) for side in _ARROW.split(plain_signs(key[:_LONGEST_KEY]))]
    ends = [None if side in _OUTSIDE else side for side in sides]
    if (
        len(key) > _LONGEST_KEY
        or len(ends) != 2
        or not any(ends)
        or not all(map(is_name, filter(None, ends)))
    ):
        raise InputError(
            f'{key[:_LONGEST_KEY]!r} is not a flow. Write "S -> I" from one class to another, '
            '"-> S" for births, or "I ->" for deaths.',
            "model.flows",
        )
    if ends[0] == ends[1]:
        raise InputError(f"{key!r} ends where it starts, so it does nothing.", f"model.flows.{key}")
    return ends[0], ends[1]
