"""Log lines that carry their request and job ids, and never a secret."""

import json
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType

from workers.settings import Settings

_context: ContextVar[Mapping[str, object]] = ContextVar("log", default=MappingProxyType({}))


@contextmanager
def log_context(**fields: object) -> Iterator[None]:
    """Add `fields` to every line logged inside."""
    token = _context.set({**_context.get(), **fields})
    try:
        yield
    finally:
        _context.reset(token)


def redact(text: str, secrets: Sequence[str]) -> str:
    for secret in secrets:
        text = text.replace(secret, "***")
    return text


class Formatter(logging.Formatter):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._secrets = settings.secrets()
        self._as_json = settings.log_format == "json"

    def format(self, record: logging.LogRecord) -> str:
        fields = {"message": record.getMessage(), **_context.get(), **vars(record).get("data", {})}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        for name, value in fields.items():
            if self._secrets and isinstance(value, str):
                fields[name] = redact(value, self._secrets)
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        if self._as_json:
            head = {"time": time, "level": level, "logger": record.name, "pid": record.process}
            return json.dumps(head | fields, default=str)
        message, trace = fields.pop("message"), fields.pop("exception", "")
        rest = " ".join(f"{name}={json.dumps(v, default=str)}" for name, v in fields.items())
        return f"{time} {level:7} {message} {rest}\n{trace}".rstrip()


def configure_logging(settings: Settings) -> None:
    """Our own lines at the chosen level; from libraries, warnings and worse."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Formatter(settings))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("service", "workers", "solver"):
        logging.getLogger(package).setLevel(settings.log_level.upper())
