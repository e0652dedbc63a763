"""Everything an operator can set, read from EPIWAVE_* environment variables."""

import json
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    with_config,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from solver.limits import SolverLimits
from workers.cores import available_cores
from workers.redis_url import checked_url, passwords_in

SHORTEST_KEY = 16
"""Keeps out a word or a name. Sixteen random characters of base64 are 96 bits."""


@with_config(ConfigDict(extra="forbid", json_schema_serialization_defaults_required=True))
@dataclass(frozen=True)
class Limits(SolverLimits):
    """What this service will take. Each is set by EPIWAVE_LIMIT_ and its name in capitals."""

    body_bytes: int = 32_000_000
    """Size of a request's body."""
    analysis_seconds: float = 10
    """Processor time for a request that is answered at once."""
    run_seconds: float = 7 * 24 * 3600
    """Running time of a job, or of one batch of a sweep, over all its attempts."""
    sweep_points: int = 250_000
    """Points in a sweep."""
    queue_length: int = 10_000
    """Jobs that are queued or running."""
    requests_per_minute: int = 120_000
    """Requests to /v1 from one key, or without keys one address, to one API process."""
    json_values: int = 2_000_000
    """Numbers in the fields of a JSON result."""
    wait_seconds: float = 300
    """How long `Prefer: wait` holds a reply."""
    retention_seconds: float = 30 * 24 * 3600
    """How long a finished job and its result are kept."""


def _user_folder(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / default) / "epiwave"


def _split(value: object) -> object:
    return tuple(value.replace(",", " ").split()) if isinstance(value, str) else value


def _hard_to_guess(keys: tuple[str, ...]) -> tuple[str, ...]:
    if any(len(key) < SHORTEST_KEY for key in keys):
        raise ValueError(f"each key needs at least {SHORTEST_KEY} characters")
    return keys


def _store_address(url: str) -> str:
    if "://" in url and not url.startswith(("file://", "s3://")):
        raise ValueError("it must be a folder, file://FOLDER or s3://BUCKET/PREFIX")
    return url


def _known_limits(given: object) -> object:
    """Read as floats, so that 2e10 will do for a number of bytes."""
    if not isinstance(given, dict):
        return given
    known = {field.name for field in fields(Limits)}
    return _POSITIVE.validate_python({name: given[name] for name in given.keys() & known})


_POSITIVE = TypeAdapter(dict[str, Annotated[float, Field(gt=0, lt=1e18)]])

Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Folder = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]


class Settings(BaseSettings):
    """docs/deployment.md describes each of these."""

    model_config = SettingsConfigDict(
        env_prefix="EPIWAVE_",
        env_nested_delimiter="_",
        env_nested_max_split=1,
        env_ignore_empty=True,
        hide_input_in_errors=True,
        frozen=True,
    )

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Folder = Field(default_factory=lambda: _user_folder("XDG_DATA_HOME", ".local/share"))
    cache_dir: Folder = Field(default_factory=lambda: _user_folder("XDG_CACHE_HOME", ".cache"))
    cache_bytes: float | None = Field(default=None, gt=0, lt=1e18)
    redis_url: Annotated[str, AfterValidator(checked_url)] | None = Field(default=None, repr=False)
    store_url: Annotated[str, AfterValidator(_store_address)] | None = Field(
        default=None, repr=False
    )
    store_timeout_seconds: float = Field(default=5, gt=0, le=3600)

    api_keys: Annotated[Words, AfterValidator(_hard_to_guess)] = Field(default=(), repr=False)
    allow_open_access: bool = False
    allowed_hosts: Words = ()
    allowed_origins: Words = ()

    analysis_processes: PositiveInt = Field(default_factory=available_cores)
    concurrency: PositiveInt = Field(default_factory=available_cores)
    threads: PositiveInt | None = None
    lease_seconds: float = Field(default=15, ge=1)
    checkpoint_seconds: PositiveFloat = 10
    limit: Annotated[Limits, BeforeValidator(_known_limits)] = Limits()

    log_format: Literal["json", "text"] = "json"
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)
    ] = "info"

    @property
    def job_threads(self) -> int:
        return self.threads or max(1, available_cores() // self.concurrency)

    def secrets(self) -> list[str]:
        """Text that no log or error may show, longest first."""
        found = [*self.api_keys]
        found += [os.environ.get(f"AWS_{name}") or "" for name in _AWS_SECRETS]
        for url in filter(None, (self.redis_url, self.store_url)):
            found += passwords_in(url)
        return sorted(set(filter(None, found)), key=len, reverse=True)

    def environment(self) -> dict[str, str]:
        """The variables that give another process these same settings."""
        values = self.model_dump(mode="json", exclude_none=True)
        values |= {f"limit_{name}": value for name, value in values.pop("limit").items()}
        return {f"EPIWAVE_{name.upper()}": _as_text(value) for name, value in values.items()}


_AWS_SECRETS = ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN")


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(value)
    return value if isinstance(value, str) else json.dumps(value)
