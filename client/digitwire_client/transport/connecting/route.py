"""The way to a server: through a proxy, or to the addresses that the system gives for its name.

gRPC's own resolver skips the system's name services, and with them `.local` names. After a
failure it also waits for up to two minutes. So names are looked up here.
"""

import asyncio
import ipaddress
import os
import re
import socket
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from time import monotonic
from typing import NamedTuple
from urllib.parse import quote, urlsplit

import grpc
from grpc import StatusCode

from digitwire_client.errors import ServerError
from digitwire_client.text import printable
from digitwire_client.transport.connecting.failures import (
    CLOSED,
    NO_NAME,
    REFUSED,
    plain_cause,
    unavailable,
)
from digitwire_client.transport.connecting.security import Security, tls_credentials
from digitwire_shared.errors import DigitwireError, InputError, LimitError, UnknownModelError

_PROXY_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")  # gRPC's, in its order
_LOOKUP_SECONDS = 8.0
_FRESH_SECONDS = 1.0  # for which an answer is shared
_CHANNEL_OPTIONS: dict[str, int | str] = {
    # Calls watch their own server, so on a healthy link no ping is ever due. These are for what
    # else may hang, such as an enrolment. Between calls nothing is sent.
    "grpc.keepalive_time_ms": 10_000,
    "grpc.keepalive_timeout_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.initial_reconnect_backoff_ms": 250,
    "grpc.max_reconnect_backoff_ms": 2000,
    "grpc.min_reconnect_backoff_ms": 8000,  # in spite of its name, the time allowed for connecting
    "grpc.http2.bdp_probe": 0,  # it would add a ping to most responses
    "grpc.enable_retries": 0,
    "grpc.service_config_disable_resolution": 1,
    "grpc.use_local_subchannel_pool": 1,  # a new channel is a new connection
    "grpc.enable_channelz": 0,
}
_ADDRESS = re.compile(r"(?P<host>\[[0-9A-Za-z:.%]+\]|[\w.-]+):(?P<port>[0-9]{1,5})")
_INPUT_ERRORS = {
    StatusCode.INVALID_ARGUMENT: InputError,
    StatusCode.NOT_FOUND: UnknownModelError,
    StatusCode.OUT_OF_RANGE: LimitError,
}


class Proxy(NamedTuple):
    url: str  # may hold a password
    name: str  # for messages


class Route:
    """Use on one event loop. Any number of links may share it."""

    def __init__(self, address: str, security: Security) -> None:
        self.address, self.security = address, security
        self._host = split_address(address)[0]
        self.uses_tls = tls_credentials(security) is not None  # a bad file is refused now
        self.has_connected = False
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

    def error_of(self, code: StatusCode, message: str) -> DigitwireError:
        """What a failed call means to the user."""
        message, address = printable(message[:400]), self.address
        if code in _INPUT_ERRORS:
            return _INPUT_ERRORS[code](message)
        if code is StatusCode.UNAVAILABLE:
            cause, place = plain_cause(message), f"a server at {address}"
            if cause == CLOSED and not self.has_connected:
                cause += f" (does it need {'a client certificate' if self.uses_tls else 'TLS'}?)"
            if self.proxy:
                # Only the proxy is looked up and connected to from here.
                at_fault = cause in (REFUSED, NO_NAME) or "connect to remote host" in cause
                place = self.proxy.name if at_fault else f"{place} through {self.proxy.name}"
            return ServerError(f"cannot reach {place}: {cause}")
        if code is StatusCode.UNIMPLEMENTED:
            return ServerError(f"{address} is not a digitwire server")
        return ServerError(f"the server at {address} answered {code.name}: {message}")


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 65536:
        raise InputError(f"the server's address must be HOST:PORT, not {address!r:.80}")
    return match["host"].strip("[]"), int(match["port"])


def open_channel(
    address: str,
    security: Security,
    extra_options: Iterable[tuple[str, int | str]] = (),
    hosts: Sequence[str] = (),
) -> grpc.aio.Channel:
    """Call on a running event loop. The channel connects when it is first used.

    `hosts` are the IP addresses that the name stands for. A proxy is used only if an option says.
    """
    port, target = split_address(address)[1], f"dns:///{address}"
    options = _CHANNEL_OPTIONS | dict(extra_options)
    options["grpc.enable_http_proxy"] = int("grpc.http_proxy" in options)
    if hosts:
        options["grpc.default_authority"] = address  # which the certificate must name
        # One list holds one family, and gRPC takes IPv4 in IPv6's clothes on any system.
        places = (quote(host if ":" in host else f"::ffff:{host}", safe=":") for host in hosts)
        target = "ipv6:" + ",".join(f"[{place}]:{port}" for place in places)
    if credentials := tls_credentials(security):
        return grpc.aio.secure_channel(target, credentials, list(options.items()))
    return grpc.aio.insecure_channel(target, list(options.items()))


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
