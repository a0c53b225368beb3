"""TLS and tokens."""

import ipaddress
import os
import re
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path

import grpc

from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Security:
    """How to trust the server and be trusted by it.

    A server that is not on loopback is reached over TLS, unless `plaintext` or the variable
    DIGITWIRE_PLAINTEXT is set. `tls`, or any of the PEM files, turns TLS on for every server.
    """

    tls: bool = False
    plaintext: bool = False
    ca_file: FilePath | None = None  # None: the public authorities
    cert_file: FilePath | None = None  # with key_file, for mutual TLS
    key_file: FilePath | None = None
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.plaintext, bool):  # The text "false" must not turn TLS off.
            raise InputError(f"plaintext must be True or False, not {self.plaintext!r:.40}")
        if self.plaintext and self._asks_for_tls:
            raise InputError("plaintext cannot go with TLS or its certificates: give only one")
        if bool(self.cert_file) != bool(self.key_file):
            raise InputError("mutual TLS needs both a certificate and its key")
        if self.token and not re.fullmatch("[!-~]{1,1024}", self.token):
            raise InputError("a token must be 1 to 1,024 printable ASCII characters, no spaces")

    def for_host(self, host: str) -> "Security":
        """The same settings, with `tls` saying whether this host is reached over TLS."""
        if self._asks_for_tls or not (self.plaintext or is_loopback(host) or _plaintext_is_set()):
            return replace(self, tls=True)
        return self

    @property
    def _asks_for_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        """The gRPC metadata for each call."""
        return (("authorization", f"Bearer {self.token}"),) if self.token else ()


def is_loopback(host: str) -> bool:
    """No name but localhost counts, since a name service could point any other elsewhere."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _plaintext_is_set() -> bool:
    value = os.environ.get("DIGITWIRE_PLAINTEXT", "").strip().lower()
    if value in ("1", "true", "yes", "on"):
        return True
    if value in ("", "0", "false", "no", "off"):
        return False
    raise InputError(f"DIGITWIRE_PLAINTEXT must be 1 or 0, not {value!r:.40}")


def tls_credentials(security: Security) -> grpc.ChannelCredentials | None:
    """The files are checked here, because gRPC reports a bad one only as a failure to connect."""
    if not security._asks_for_tls:
        return None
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
