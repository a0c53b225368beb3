"""Listening addresses."""

import errno
import ipaddress
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from digitwire_shared.errors import DigitwireError


def address_of(host: str, port: int) -> str:
    host = host.strip("[]")
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def bound_host(host: str) -> str:
    """gRPC takes either wildcard to mean both IPv4 and IPv6, so the other ports do the same."""
    host = host.strip("[]")
    return "::" if host == "0.0.0.0" and socket.has_dualstack_ipv6() else host


def cannot_listen(host: str, port: int, error: Exception) -> DigitwireError:
    cause = getattr(error, "strerror", None) or error
    return DigitwireError(f"cannot listen on {address_of(host, port)}: {cause}")


def is_loopback(host: str) -> bool:
    return all(ipaddress.ip_address(address).is_loopback for _, address in _resolve(host, 0))


@contextmanager
def reserved(host: str, port: int, shared: bool) -> Iterator[int]:
    """Prove that nobody listens on the port, and yield it; 0 picks a free one.

    gRPC would not notice a busy port: it succeeds if any one address of a name is free, and with
    SO_REUSEPORT it would share another server's port. A `shared` port stays bound, so that it is
    not given away while no worker listens.
    """
    with ExitStack() as stack:
        for holder in map(stack.enter_context, bound_sockets(host, port, shared=False)):
            port = holder.getsockname()[1]
            if shared:
                holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        if not shared:
            stack.close()
        yield port


def bound_sockets(host: str, port: int, shared: bool) -> list[socket.socket]:
    """Binds a socket to each of the host's addresses, all on one port."""
    sockets = []
    with ExitStack() as on_failure:
        for index, (family, address) in enumerate(_resolve(host, port)):
            try:
                bound = on_failure.enter_context(socket.socket(family))
                if sys.platform != "win32":  # There it would let a second server take a busy port.
                    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                if shared:
                    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
                if family == socket.AF_INET6:
                    bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
                bound.bind((address, port))
            except OSError as error:
                # "localhost" may also name an IPv6 address that this machine lacks.
                if index and error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                    continue
                raise cannot_listen(host, port, error) from None
            port = bound.getsockname()[1]
            sockets.append(bound)
        on_failure.pop_all()
    return sockets


def _resolve(host: str, port: int) -> list[tuple[int, str]]:
    try:
        found = socket.getaddrinfo(bound_host(host), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise cannot_listen(host, port, error) from None
    return sorted({(family, str(address[0])) for family, _, _, _, address in found})
