"""What is done to a simulation: releases and events, and the record of those that fired."""

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from schemas.base import Request, Result
from schemas.model import Expression
from schemas.numbers import Number


class Introduction(Request):
    """A release at one place, added to the initial state."""

    variable: str
    count: Expression
    """What it adds to the variable's total: a number, or an expression in parameters."""
    x: Number | None = None
    y: Number | None = None
    spread: Number | None = Field(None, gt=0)
    """A standard deviation along each axis, in place of a point."""


def _times_form(value: object) -> str:
    return "<list>" if isinstance(value, list) else "<number>"


_Times = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Field(min_length=1), Tag("<list>")],
    Discriminator(_times_form),
]


class Event(Request):
    """Sets variables or parameters, `at` given times or `when` a condition becomes true."""

    at: _Times | None = None
    """A time, or a rising list of them."""
    every: Number | None = Field(None, gt=0)
    """Repeats it from `at` on."""
    until: Number | None = None
    """The latest time of a repeat."""
    when: Expression | None = None
    """A comparison that is the same at all places, such as `integral(I) > 0.05`."""
    set: dict[str, Expression] = Field(min_length=1)
    """New values, all worked out from the state just before."""


class FiredEvent(Result):
    t: float
    event: int
    """Its place in the request's `events`, from 0."""
    variables: list[str]
    """Those that it set."""
    parameters: dict[str, float]
    """Those that it set, with their new values."""
