"""The API's socket. `serve` opens it too, and would start slowly if this imported FastAPI."""

import socket
from ipaddress import ip_address

from workers.settings import Settings

BACKLOG = 2048
"""Uvicorn's default. Connections wait here while the API starts again."""


def listen(settings: Settings) -> socket.socket:
    """Raises ValueError, with what to do, if the address cannot or should not be used."""
    check_exposure(settings)
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family, backlog=BACKLOG)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise ValueError(
            f"Cannot listen on {settings.host}, port {settings.port}: {cause}. "
            "Choose another with --host or --port."
        ) from None


def check_exposure(settings: Settings) -> None:
    """Raise ValueError if the service would be open to the network by accident."""
    if not (settings.api_keys or settings.allow_open_access or _is_loopback(settings.host)):
        raise ValueError(
            f"Listening on {settings.host} would let anyone who can reach this machine run jobs. "
            "Set EPIWAVE_API_KEYS, or EPIWAVE_ALLOW_OPEN_ACCESS=true if that is what you want."
        )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.casefold() == "localhost"


def url_of(listener: socket.socket) -> str:
    """The address at which this machine reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
