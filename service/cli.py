"""The `epiwave` command."""

from typing import Annotated

import typer

from service.commands.run import run
from service.commands.serving import api, serve, worker
from solver.version import VERSION

# A pretty traceback would show local variables, and so keys.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (serve, run, api, worker):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"epiwave {VERSION}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Travelling waves in spatial epidemics, as an HTTP service."""
