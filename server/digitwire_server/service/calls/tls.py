"""The server's TLS certificate, in the forms that gRPC and the HTTP port take."""

import os
import ssl
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import grpc

from digitwire_server.service.config import Config
from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError


@dataclass(frozen=True)
class Certificate:
    """The PEM files' contents, so that a new worker can start even if the files have gone bad."""

    chain: bytes
    key: bytes = field(repr=False)
    client_authority: bytes | None  # for mutual TLS

    def for_grpc(self) -> grpc.ServerCertificateConfiguration:
        pairs = [(self.key, self.chain)]
        return grpc.ssl_server_certificate_configuration(pairs, self.client_authority)

    def for_http(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        with _as_file(self.chain) as chain, _as_file(self.key) as key:
            context.load_cert_chain(chain, key, password="")
        if self.client_authority is not None:
            with _as_file(self.client_authority) as authority:
                context.load_verify_locations(authority)
            context.verify_mode = ssl.CERT_REQUIRED
        return context


def read_certificate(config: Config) -> Certificate | None:
    """OpenSSL checks the files here, since gRPC reports a bad one only as a failure to bind."""
    if not (config.tls_cert or config.tls_key or config.tls_client_ca):
        return None
    if not (config.tls_cert and config.tls_key):
        raise InputError("TLS needs both --tls-cert and --tls-key")
    certificate = Certificate(read_file(config.tls_cert), read_file(config.tls_key), None)
    problem = (
        f"{config.tls_cert} and {config.tls_key} are not a PEM certificate and its "
        "unencrypted private key"
    )
    try:
        certificate.for_http()
        if config.tls_client_ca:
            problem = f"{config.tls_client_ca} holds no PEM certificate"
            authority = read_file(config.tls_client_ca)
            certificate = Certificate(certificate.chain, certificate.key, authority)
            certificate.for_http()
    except ssl.SSLError:
        raise InputError(problem) from None
    return certificate


@contextmanager
def _as_file(data: bytes) -> Iterator[str]:
    """Python's ssl reads keys only from files, and a container may have no folder to write in."""
    if sys.platform == "linux":
        with open(os.memfd_create("pem"), "wb", buffering=0) as file:
            file.write(data)
            yield f"/proc/self/fd/{file.fileno()}"
    else:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "pem")).write_bytes(data)
            yield str(path)
