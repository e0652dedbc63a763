"""`serve` runs the whole service; `api` and `worker` run one part each."""

import os
import signal
import socket
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from service.commands.options import Concurrency, DataDir, Host, Port, explained, read_settings
from workers.cores import THREAD_VARIABLES
from workers.startup import gc_frozen

if TYPE_CHECKING:
    from workers.settings import Settings

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def serve(
    host: Host = None, port: Port = None, data_dir: DataDir = None, concurrency: Concurrency = None
) -> None:
    """Start the API, a worker and, unless EPIWAVE_REDIS_URL is set, an embedded Redis server."""
    with gc_frozen():
        from service.embedded.stack import running_stack
        from workers.logs import configure_logging

    stop_on_signals()
    with explained(), suppress(KeyboardInterrupt):
        settings = read_settings(host=host, port=port, data_dir=data_dir, concurrency=concurrency)
        configure_logging(settings)
        with running_stack(settings) as stack:
            _announce(stack.url)
            typer.echo(f"Jobs and results are kept in {settings.data_dir}. Ctrl-C stops it.")
            stack.supervise()


def api(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Start one API process, on the Redis server at EPIWAVE_REDIS_URL."""
    # Its matrices are small, and a library's idle threads would spin on the workers' cores.
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    with gc_frozen():
        from service.listening import listen, url_of

    with explained():
        settings = _with_redis(read_settings(host=host, port=port, data_dir=data_dir))
        listener = listen(settings) if fd is None else socket.socket(fileno=fd)
        with gc_frozen():
            from service.server import run_api

        if fd is None:
            _announce(url_of(listener))
        run_api(settings, listener)


def worker(data_dir: DataDir = None, concurrency: Concurrency = None) -> None:
    """Start one worker, on the Redis server at EPIWAVE_REDIS_URL."""
    with explained():
        settings = _with_redis(read_settings(data_dir=data_dir, concurrency=concurrency))
        with gc_frozen():
            from workers.worker import run_worker

        raise typer.Exit(run_worker(settings))


def stop_on_signals() -> None:
    """The first signal to stop raises KeyboardInterrupt."""
    for number in STOP_SIGNALS:
        # nohup ignores SIGHUP on purpose.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt_once)


def _with_redis(settings: "Settings") -> "Settings":
    if settings.redis_url is None:
        raise ValueError(
            "Set EPIWAVE_REDIS_URL, say to redis://127.0.0.1:6379, or use `epiwave serve`, "
            "which brings its own server."
        )
    return settings


def _announce(url: str) -> None:
    typer.echo(f"epiwave is at {url} and its API docs are at {url}/docs")


def _interrupt_once(*_: object) -> None:
    """A second signal would cut short the handing back of running jobs."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
