"""One API process."""

import socket
import sys

import uvicorn
from fastapi import FastAPI

from service.app import create_app
from workers.logs import configure_logging
from workers.settings import Settings

CLOSING_SECONDS = 5
SWITCH_SECONDS = 0.001
"""How long a computing thread may keep the event loop waiting; Python's default is 0.005."""


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI) -> None:
        self._endings = app.state.services.endings
        config = uvicorn.Config(
            app,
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
        self._endings.release_all()
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Answer requests until SIGTERM or SIGINT."""
    configure_logging(settings)
    server = _Server(create_app(settings))
    sys.setswitchinterval(SWITCH_SECONDS)
    server.run([listener])
