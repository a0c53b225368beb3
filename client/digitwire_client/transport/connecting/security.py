"""TLS and tokens."""

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path

import grpc

from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError

FilePath = str | os.PathLike[str]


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


def tls_credentials(security: Security) -> grpc.ChannelCredentials | None:
    """The files are checked here, because gRPC reports a bad one only as a failure to connect."""
    if not (security.tls or security.ca_file or security.cert_file):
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
