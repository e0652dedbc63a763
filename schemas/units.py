"""Names for the units of place and time."""

from typing import Annotated

from pydantic import StringConstraints

from schemas.base import Request

_Label = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=32, pattern=r"^[^\x00-\x1f\x7f]*$"
    ),
]


class Units(Request):
    """Labels for results, files and plots. No number is converted."""

    x: _Label | None = None
    """Of length, along every axis."""
    t: _Label | None = None
