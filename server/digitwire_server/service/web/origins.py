"""Which web pages may use the port. A browser lets any page open a WebSocket or send a POST."""

import ipaddress
import re
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from grpc import StatusCode

from digitwire_server.service.calls.statuses import RefusalError
from digitwire_shared.errors import InputError

_ORIGIN = re.compile(r"([a-z][a-z0-9+.-]*)://([a-z0-9._-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?/?")
_USUAL_PORTS = (("http", ":80"), ("https", ":443"))


def checked_origin(text: str) -> str:
    """Returns the origin as a browser would send it."""
    if text == "*":
        return text
    if not (match := _ORIGIN.fullmatch(text.lower())):
        raise InputError(
            f"--allow-origin takes SCHEME://HOST[:PORT], such as https://example.com, or *, "
            f"not {text!r:.80}"
        )
    scheme, host, port = match.groups("")
    return f"{scheme}://{host}{'' if (scheme, port) in _USUAL_PORTS else port}"


class Origins:
    def __init__(self, allowed: Sequence[str], private: bool) -> None:
        """A `private` port listens on loopback. Only a proxy, or a page whose own name was pointed
        there (DNS rebinding), calls such a port by another name."""
        self._allowed, self._any = set(allowed), "*" in allowed
        self._names = set(map(_name_in, allowed))
        self._private = private

    def check(self, origin: str | None, host: str | None) -> None:
        """Takes the two headers, and raises RefusalError."""
        if self._any:
            return
        if self._private and host and not self._is_own(_name_in(f"//{host}")):
            raise RefusalError(
                StatusCode.PERMISSION_DENIED,
                f"the server is on loopback, and not known as {host!r:.80}: "
                "if a proxy serves it by that name, name its origin with --allow-origin",
                "origin",
            )
        if origin is None or origin in self._allowed:
            return
        # The scheme is not compared, since a proxy may have ended the TLS.
        if not host or origin.lower().partition("://")[2] != host.lower():
            raise RefusalError(
                StatusCode.PERMISSION_DENIED,
                f"pages of {origin!r:.80} may not use this server: "
                "name that origin with the server's --allow-origin",
                "origin",
            )

    def _is_own(self, name: str) -> bool:
        with suppress(ValueError):
            return ipaddress.ip_address(name).is_loopback or name in self._names
        return f".{name}".endswith(".localhost") or name in self._names


def _name_in(url: str) -> str:
    with suppress(ValueError):
        return urlsplit(url).hostname or ""
    return ""
