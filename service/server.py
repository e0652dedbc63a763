"""One API process."""

import socket
import sys

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.app import create_app
from service.compute.children import fork_children
from workers.logs import configure_logging
from workers.settings import Settings

CLOSING_SECONDS = 5
"""For replies under way. It is within the 10 s after which `serve` kills the API."""
HEAD_BYTES = 256_000
"""Several times what proxies let through."""
SWITCH_SECONDS = 0.001
"""How long a computing thread may keep the event loop waiting; Python's default is 0.005."""


class _BoundedHead(HttpToolsProtocol):
    """httptools would gather a request's line and headers without end."""

    _head_bytes: int | None = 0
    """None within a body."""

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        super().data_received(data)
        if (self._head_bytes or 0) > HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response(f"The headers are past the limit of {HEAD_BYTES:,} bytes.")

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI) -> None:
        self._completions = app.state.services.completions
        config = uvicorn.Config(
            app,
            http=_BoundedHead,
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            # Longer than clients keep an idle connection, so that none is closed under them.
            timeout_keep_alive=75,
            timeout_graceful_shutdown=CLOSING_SECONDS,
        )
        super().__init__(config)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._completions.release_all()
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Answer requests until SIGTERM or SIGINT."""
    configure_logging(settings)
    server = _Server(create_app(settings, fork_children(settings, listener)))
    sys.setswitchinterval(SWITCH_SECONDS)
    server.run([listener])
