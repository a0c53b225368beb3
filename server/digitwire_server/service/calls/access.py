"""Who may call: TLS credentials and bearer tokens."""

import hashlib
import re
import ssl
from collections.abc import Iterable, Sequence
from pathlib import Path

import grpc

from digitwire_server.service.calls.statuses import RefusalError
from digitwire_server.service.calls.transport import Caller
from digitwire_server.service.config import Config
from digitwire_shared.errors import InputError

_TOKEN = re.compile("[!-~]{1,1024}")
_TOKEN_RULE = "a token must be 1 to 1,024 printable ASCII characters, with no spaces"


def tls_context(config: Config) -> ssl.SSLContext | None:
    if not (config.tls_cert or config.tls_key or config.tls_client_ca):
        return None
    if not (config.tls_cert and config.tls_key):
        raise InputError("TLS needs both --tls-cert and --tls-key")
    for path in filter(None, (config.tls_cert, config.tls_key, config.tls_client_ca)):
        _read(path)  # OpenSSL would not say which one is missing
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(config.tls_cert, config.tls_key, password="")
    except OSError:
        raise InputError(
            f"{config.tls_cert} and {config.tls_key} are not a PEM certificate and its "
            "unencrypted private key"
        ) from None
    if config.tls_client_ca:
        try:
            context.load_verify_locations(config.tls_client_ca)
        except OSError:
            raise InputError(f"{config.tls_client_ca} holds no PEM certificate") from None
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def server_credentials(config: Config) -> grpc.ServerCredentials | None:
    """The context checks the files, since gRPC reports a bad one only as a failure to bind."""
    if not (tls_context(config) and config.tls_cert and config.tls_key):
        return None
    chain, key = _read(config.tls_cert), _read(config.tls_key)
    authority = _read(config.tls_client_ca) if config.tls_client_ca else None
    return grpc.ssl_server_credentials([(key, chain)], authority, authority is not None)


def read_tokens(path: Path) -> list[str]:
    """One a line. Blank lines and lines that start with # are skipped."""
    data = _read(path)
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = map(str.strip, data.decode(encoding, "replace").splitlines())
    tokens = []
    for number, line in enumerate(lines, 1):
        if line and not line.startswith("#"):
            if not _TOKEN.fullmatch(line):
                raise InputError(f"{path}, line {number}: {_TOKEN_RULE}")
            tokens.append(line)
    if not tokens:
        raise InputError(f"{path} holds no token")
    return tokens


def checked_tokens(tokens: Iterable[str]) -> tuple[str, ...]:
    distinct = tuple(dict.fromkeys(tokens))
    if not all(map(_TOKEN.fullmatch, distinct)):
        raise InputError(f"--token or DIGITWIRE_TOKEN: {_TOKEN_RULE}")
    return distinct


class Tokens:
    def __init__(self, tokens: Sequence[str]) -> None:
        # Looking up a digest takes a time that says nothing about the token.
        self._index_of_digest = {_digest(token): index for index, token in enumerate(tokens)}

    def identify(self, caller: Caller) -> int | None:
        """The index of the caller's token, or None if the server asks for none."""
        if not self._index_of_digest:
            return None
        if (authorization := caller.authorization()) is None:
            raise RefusalError(grpc.StatusCode.UNAUTHENTICATED, "the server needs a bearer token")
        scheme, _, token = authorization.partition(" ")
        index = self._index_of_digest.get(_digest(token.strip()))
        if index is None or scheme.lower() != "bearer":
            raise RefusalError(grpc.StatusCode.UNAUTHENTICATED, "the token is wrong")
        return index


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
