"""The way to a server: through a proxy, or to the addresses that the system gives for its name.

gRPC's own resolver skips the system's name services, and with them `.local` names. After a
failure it also waits for up to two minutes. So names are looked up here.
"""

import asyncio
import ipaddress
import os
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from time import monotonic
from typing import NamedTuple
from urllib.parse import urlsplit

from digitwire_client.connection import Security, check_files, split_address
from digitwire_client.text import printable
from digitwire_client.transport.failures import NO_NAME, unavailable

_PROXY_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")  # gRPC's, in its order
_LOOKUP_SECONDS = 8.0
_FRESH_SECONDS = 1.0  # for which an answer is shared


class Proxy(NamedTuple):
    url: str  # may hold a password
    name: str  # for messages


class Route:
    """Use on one event loop. Any number of links may share it."""

    def __init__(self, address: str, security: Security) -> None:
        self.address, self.security = address, security
        self._host = split_address(address)[0]
        check_files(security)
        self.proxy = _proxy_for(self._host)
        self._hosts: list[str] = []
        self._lookup: asyncio.Future[list[str]] | None = None
        self._looked_up_at = 0.0

    async def hosts(self) -> list[str]:
        """IP addresses; none if the name is one, or is for the proxy to look up."""
        if self.proxy or _is_number(self._host):
            return []
        stale = monotonic() - self._looked_up_at > _FRESH_SECONDS
        if not self._lookup or (self._lookup.done() and stale):
            self._lookup, self._looked_up_at = _look_up(self._host), monotonic()
        lookup = self._lookup
        await asyncio.wait([lookup], timeout=_LOOKUP_SECONDS)
        # The last addresses outlive a failure of the name service.
        self._hosts = (lookup.done() and lookup.result()) or self._hosts
        if not self._hosts:
            raise unavailable(NO_NAME)
        return self._hosts.copy()


def _look_up(host: str) -> "asyncio.Future[list[str]]":
    """On a thread that nobody has to wait for, unlike asyncio's."""
    answer: Future[list[str]] = Future()

    def ask() -> None:
        hosts = []
        with suppress(OSError, UnicodeError):
            for *_, found in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM):
                zone = found[3] if len(found) == 4 else 0  # of a link-local IPv6 address
                hosts.append(f"{found[0]}%{zone}" if zone else str(found[0]))
        answer.set_result(list(dict.fromkeys(hosts)))

    threading.Thread(target=ask, name="digitwire-lookup", daemon=True).start()
    return asyncio.wrap_future(answer)


def _is_number(host: str) -> bool:
    with suppress(ValueError):
        ipaddress.ip_address(host)
        return True
    return False


def _is_loopback(host: str) -> bool:
    """No proxy can reach it."""
    return host in ("localhost", "::1") or host.startswith("127.")


def _proxy_for(host: str) -> Proxy | None:
    variable = next((name for name in _PROXY_VARIABLES if name in os.environ), None)
    exempt = os.environ.get("no_grpc_proxy", os.environ.get("no_proxy", ""))  # noqa: SIM112
    if not variable or _is_loopback(host) or any(_covers(e, host) for e in exempt.split(",")):
        return None
    with suppress(ValueError):
        url = urlsplit(os.environ[variable])
        if url.scheme == "http" and url.netloc:  # gRPC ignores any other
            place = printable(url.netloc.rpartition("@")[2])
            return Proxy(os.environ[variable], f"the proxy at {place} (from ${variable})")
    return None


def _covers(entry: str, host: str) -> bool:
    """`entry` is a domain, an address, a network or *."""
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry.strip(), strict=False)
    domain = entry.strip().lstrip(".").lower()
    return domain == "*" or (bool(domain) and f".{host.lower()}".endswith(f".{domain}"))
