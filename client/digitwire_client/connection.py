"""Channels to a server: its address, TLS, tokens and keepalive."""

import os
import re
import ssl
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import grpc

from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError

FilePath = str | os.PathLike[str]

_CHANNEL_OPTIONS: dict[str, int | str] = {
    # A dead link is noticed in 4 + 4 s. Between calls nothing is sent, not even pings.
    "grpc.keepalive_time_ms": 4000,
    "grpc.keepalive_timeout_ms": 4000,
    "grpc.http2.ping_timeout_ms": 8000,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.initial_reconnect_backoff_ms": 250,
    "grpc.max_reconnect_backoff_ms": 2000,
    "grpc.min_reconnect_backoff_ms": 8000,  # in spite of its name, the time allowed for connecting
    "grpc.http2.bdp_probe": 0,  # it would add a ping to most responses
    "grpc.enable_retries": 0,
    "grpc.service_config_disable_resolution": 1,
}
_ADDRESS = re.compile(r"(?P<host>\[[0-9A-Za-z:.%]+\]|[\w.-]+):(?P<port>[0-9]{1,5})")


@dataclass(frozen=True, kw_only=True)
class Security:
    """How to trust the server and be trusted by it. Any of the PEM files turns TLS on."""

    tls: bool = False
    ca_file: FilePath | None = None  # None: the public authorities
    cert_file: FilePath | None = None  # with key_file, for mutual TLS
    key_file: FilePath | None = None
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if bool(self.cert_file) != bool(self.key_file):
            raise InputError("mutual TLS needs both a certificate and its key")
        if self.token and not re.fullmatch("[!-~]{1,1024}", self.token):
            raise InputError("a token must be 1 to 1,024 printable ASCII characters, no spaces")

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        """The gRPC metadata for each call."""
        return (("authorization", f"Bearer {self.token}"),) if self.token else ()


def open_channel(
    address: str, security: Security, extra_options: Iterable[tuple[str, int | str]] = ()
) -> grpc.aio.Channel:
    """Call on a running event loop. The channel connects when it is first used."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 65536:
        raise InputError(f"the server's address must be HOST:PORT, not {address!r:.80}")
    options = dict(_CHANNEL_OPTIONS)
    if match["host"] in ("localhost", "[::1]") or match["host"].startswith("127."):
        options["grpc.enable_http_proxy"] = 0  # $https_proxy cannot reach this machine's loopback
    arguments = list((options | dict(extra_options)).items())
    if security.tls or security.ca_file or security.cert_file:
        return grpc.aio.secure_channel(f"dns:///{address}", _credentials(security), arguments)
    return grpc.aio.insecure_channel(f"dns:///{address}", arguments)


def _credentials(security: Security) -> grpc.ChannelCredentials:
    """The files are checked here, because gRPC reports a bad one only as a failure to connect."""
    ca_file, cert_file, key_file = security.ca_file, security.cert_file, security.key_file
    authority, chain, key = (
        read_file(Path(path)) if path else None for path in (ca_file, cert_file, key_file)
    )
    checker = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if ca_file:
        try:
            checker.load_verify_locations(ca_file)
        except OSError:
            raise InputError(f"{ca_file} holds no PEM certificate") from None
    if cert_file:
        try:
            checker.load_cert_chain(cert_file, key_file, password="")
        except OSError:
            raise InputError(
                f"{cert_file} and {key_file} are not a PEM certificate and its unencrypted key"
            ) from None
    return grpc.ssl_channel_credentials(authority, key, chain)
