"""What the API and an analysis process say to each other, over a socket that only they hold."""

import asyncio
import pickle
import struct
from typing import Any, BinaryIO, NamedTuple

from pydantic import BaseModel

from schemas.problem import Failure

_LENGTH = struct.Struct("!Q")


class Question(NamedTuple):
    kind: str
    request: BaseModel
    format: str
    request_id: str


class Refusal(NamedTuple):
    status: int
    cause: Failure


Answer = bytes | Refusal

READY = 0
"""A message is a number and a question or an answer. A process first sends this number. After that,
None in place of a question abandons it, and in place of an answer says that it has stopped."""


def encode(number: int, content: Question | Answer | None) -> bytes:
    body = pickle.dumps((number, content))
    return _LENGTH.pack(len(body)) + body


def read(stream: BinaryIO) -> Any:
    """Raises EOFError when the other side has gone."""
    (length,) = _LENGTH.unpack(_exactly(stream, _LENGTH.size))
    return pickle.loads(_exactly(stream, length))


async def receive(stream: asyncio.StreamReader) -> Any:
    """Raises EOFError when the other side has gone."""
    (length,) = _LENGTH.unpack(await stream.readexactly(_LENGTH.size))
    return pickle.loads(await stream.readexactly(length))


def _exactly(stream: BinaryIO, count: int) -> bytes:
    if len(found := stream.read(count)) < count:
        raise EOFError
    return found
