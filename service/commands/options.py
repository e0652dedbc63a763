"""From flags and the environment to settings, with a plain message when they are wrong."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from solver.errors import suggest
from workers.startup import gc_frozen

if TYPE_CHECKING:
    from workers.settings import Settings

Host = Annotated[
    str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
]
Port = Annotated[int | None, typer.Option(help="0 picks a free one.", show_default="8000")]
DataDir = Annotated[
    Path | None,
    typer.Option(help="Where jobs and results are kept.", show_default="~/.local/share/epiwave"),
]
Concurrency = Annotated[
    int | None, typer.Option(help="How many jobs run at once.", show_default="one for each core")
]

CLIENT_VARIABLES = ("EPIWAVE_URL", "EPIWAVE_API_KEY")


def read_settings(**flags: Any) -> "Settings":
    """A flag that was given wins over its environment variable. Raises ValueError."""
    with gc_frozen():  # Here, since `--help` and `run --url` need no settings.
        from pydantic import ValidationError

        from workers.settings import Limits, Settings

    limits = [f"limit_{field.name}" for field in fields(Limits)]
    _warn_of_unknown_variables([*Settings.model_fields, *limits])
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as refusal:
        told = [
            f"EPIWAVE_{'_'.join(map(str, error['loc'])).upper()}: "
            + error["msg"].removeprefix("Value error, ")
            for error in refusal.errors()
        ]
        raise ValueError("; ".join(told) + ".") from None


@contextmanager
def explained() -> Iterator[None]:
    """End the command with the message of a ValueError, and exit code 2."""
    try:
        yield
    except ValueError as error:
        typer.echo(f"epiwave: {error}", err=True)
        raise typer.Exit(2) from None


def _warn_of_unknown_variables(names: list[str]) -> None:
    """Only a warning, since Kubernetes sets names like EPIWAVE_SERVICE_HOST by itself."""
    known = [f"EPIWAVE_{name.upper()}" for name in names]
    for name in os.environ:
        if name.startswith("EPIWAVE_") and name not in (*known, *CLIENT_VARIABLES):
            typer.echo(f"epiwave: {name} is not a setting.{suggest(name, known)}", err=True)
