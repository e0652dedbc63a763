"""Who may use /v1, and whose jobs they see."""

import hashlib
import socket
from functools import lru_cache
from ipaddress import ip_address

from starlette.datastructures import Headers

from service.http.problems import HttpError
from workers.failures import failure
from workers.settings import Settings

EVERYONE = "open"
"""The owner of all jobs on a service without keys."""


class Access:
    def __init__(self, settings: Settings) -> None:
        self._owners = frozenset(map(_owner_of, settings.api_keys))
        self._origins = frozenset(settings.allowed_origins)
        names = (*settings.allowed_hosts, settings.host, socket.gethostname())
        self._hosts = frozenset(map(str.casefold, names))

    def owner(self, method: str, headers: Headers) -> str:
        """The name under which the sender's jobs are kept, unless the sender is refused."""
        if self._owners:
            return self._key_holder(headers)
        self._check_host(headers.get("host", "localhost"))
        self._check_origin(method, headers)
        return EVERYONE

    def _key_holder(self, headers: Headers) -> str:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        key = token if scheme.casefold() == "bearer" else headers.get("x-api-key", "")
        # Digests are compared, so the time that it takes says nothing about a key.
        if (owner := _owner_of(key.strip())) in self._owners:
            return owner
        cause = "That API key is not known here." if key else "This service needs an API key."
        detail = f"{cause} Send it as 'Authorization: Bearer KEY' or 'X-API-Key: KEY'."
        raise HttpError(401, failure("unauthorized", detail), {"WWW-Authenticate": "Bearer"})

    def _check_host(self, host: str) -> None:
        """A page that points its own domain at this machine would pass for the same origin."""
        name = host.casefold() if host.endswith("]") else host.casefold().rsplit(":", 1)[0]
        if not (name in self._hosts or "*" in self._hosts or _needs_no_dns(name)):
            raise _forbidden(
                f"Without API keys, this service does not answer to the name {name[:100]!r}. "
                "Add it to EPIWAVE_ALLOWED_HOSTS."
            )

    def _check_origin(self, method: str, headers: Headers) -> None:
        if (origin := headers.get("origin")) is not None:
            same = origin.partition("://")[2].casefold() == headers.get("host", "").casefold()
            welcome = same or origin in self._origins or "*" in self._origins
        else:
            # Images and scripts are fetched with no Origin. Following a link is harmless.
            followed = method == "GET" and headers.get("sec-fetch-dest") == "document"
            welcome = followed or headers.get("sec-fetch-site") not in ("cross-site", "same-site")
        if not welcome:
            raise _forbidden(
                "Without API keys, a web page on another origin cannot use this service. "
                "Add its origin to EPIWAVE_ALLOWED_ORIGINS."
            )


@lru_cache(maxsize=64)
def _needs_no_dns(name: str) -> bool:
    try:
        ip_address(name.strip("[]"))
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")
    return True


def _owner_of(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:32]


def _forbidden(detail: str) -> HttpError:
    return HttpError(403, failure("forbidden", detail))
