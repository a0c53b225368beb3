"""Channels to a server: its address, TLS, tokens and keepalive."""

import os
import re
import ssl
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import grpc

from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError

FilePath = str | os.PathLike[str]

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
    def _uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        """The gRPC metadata for each call."""
        return (("authorization", f"Bearer {self.token}"),) if self.token else ()


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 65536:
        raise InputError(f"the server's address must be HOST:PORT, not {address!r:.80}")
    return match["host"].strip("[]"), int(match["port"])


def check_files(security: Security) -> None:
    if security._uses_tls:
        _credentials(security)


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
    if security._uses_tls:
        return grpc.aio.secure_channel(target, _credentials(security), list(options.items()))
    return grpc.aio.insecure_channel(target, list(options.items()))


def _credentials(security: Security) -> grpc.ChannelCredentials:
    """The files are checked here, because gRPC reports a bad one only as a failure to connect."""
    # gRPC would also log each failed handshake, whose cause the error names. It reads this once.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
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
