"""`run` sends one request to a service, its own if need be, and saves the result."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from schemas.kinds import JOB_KINDS
from service.client.failures import ExitCode, RunError
from service.commands.options import read_settings
from service.commands.serving import stop_on_signals
from workers.startup import gc_frozen

_PARTS = "Parts of the result"

File = Annotated[Path, typer.Argument(help="A request in JSON, YAML or TOML; - is standard input.")]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output", "-o", help="A file to save: .json .nc .npz .csv .png .svg .gif. Repeatable."
    ),
]
Format = Annotated[
    str | None,
    typer.Option(help="What to print on standard output.", show_default="json, without --output"),
]
Kind = Annotated[
    str | None,
    typer.Option(
        help=f"{', '.join(JOB_KINDS)}, or an analysis such as wave-speed.",
        show_default="from the file's name or its fields",
    ),
]
Url = Annotated[
    str | None,
    typer.Option(
        envvar="EPIWAVE_URL",
        help="A running service. Its key, if any, is read from EPIWAVE_API_KEY.",
        show_default="a service started for this run",
    ),
]
Timeout = Annotated[float | None, typer.Option(min=0, help="Cancel after so many seconds.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors and the result.")]
Variable = Annotated[str | None, typer.Option(help="Such as S,I.", rich_help_panel=_PARTS)]
Frame = Annotated[str | None, typer.Option(help="Such as -1 or ::10.", rich_help_panel=_PARTS)]
Stride = Annotated[int | None, typer.Option(min=1, help="Every nth point.", rich_help_panel=_PARTS)]
Table = Annotated[str | None, typer.Option(help="Which CSV table.", rich_help_panel=_PARTS)]
View = Annotated[str | None, typer.Option(help="Which picture.", rich_help_panel=_PARTS)]


def run(
    file: File,
    output: Outputs = None,
    format: Format = None,
    kind: Kind = None,
    url: Url = None,
    timeout: Timeout = None,
    quiet: Quiet = False,
    variable: Variable = None,
    frame: Frame = None,
    stride: Stride = None,
    table: Table = None,
    view: View = None,
) -> None:
    """Run the request in a file, and save its result or its picture.

    Exit codes: 0 done, 1 the job failed, 2 bad input, 3 no service, 4 timed out, 130 interrupted.
    """
    with gc_frozen():
        from rich.console import Console

        from service.client.connection import Connection
        from service.client.outputs import plan_outputs
        from service.client.request_file import read_request, request_kind
        from service.client.session import Session

    given = {"variable": variable, "frame": frame, "stride": stride, "table": table, "view": view}
    options = {name: value for name, value in given.items() if value is not None}
    with _exit_codes(), ExitStack() as stack:
        request = read_request(file)
        kind = request_kind(request, file, kind)
        outputs = plan_outputs(output or [], format, kind, file)
        if options and kind not in JOB_KINDS:
            raise RunError(f"--{next(iter(options))} is for jobs, and {kind} is an analysis.")
        stop_on_signals()
        key = os.environ.get("EPIWAVE_API_KEY", "").strip() if url else None
        connection = Connection(url or stack.enter_context(_own_service(kind)), key)
        stack.enter_context(closing(connection))
        console = Console(stderr=True, quiet=quiet)
        Session(connection, console, outputs, options, timeout, not url).run(kind, request)


@contextmanager
def _own_service(kind: str) -> Iterator[str]:
    """Private and on loopback, whatever the environment says of another deployment."""
    from service.embedded.stack import running_stack
    from workers.folders import temporary_folder

    with ExitStack() as stack:
        folder = stack.enter_context(temporary_folder(Path(tempfile.gettempdir()))) / "data"
        for name in ("REDIS_URL", "STORE_URL", "API_KEYS", "HOST"):
            os.environ.pop(f"EPIWAVE_{name}", None)
        try:
            slots = None if kind == "sweep" else 1
            settings = read_settings(
                port=0, data_dir=folder, log_level="error", concurrency=slots, analysis_processes=1
            )
            url = stack.enter_context(running_stack(settings)).url
        except ValueError as error:
            raise RunError(str(error), ExitCode.UNAVAILABLE) from None
        yield url


@contextmanager
def _exit_codes() -> Iterator[None]:
    try:
        yield
    except RunError as error:
        typer.echo(f"epiwave: {error}", err=True)
        raise typer.Exit(error.code) from None
    except KeyboardInterrupt:
        typer.echo("epiwave: interrupted.", err=True)
        raise typer.Exit(ExitCode.INTERRUPTED) from None
