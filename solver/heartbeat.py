"""How long computations report progress and let themselves be stopped.

Solver loops call `heartbeat` at least every tenth of a second. Whoever started the work installs
a watcher, which stops it by raising: a route when its time is up, a worker on a cancel.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[float | None], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def heartbeat(progress: float | None = None) -> None:
    """Tell the watcher that work goes on and, if known, which fraction of it is done."""
    if (watcher := _watcher.get()) is not None:
        watcher(progress)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
