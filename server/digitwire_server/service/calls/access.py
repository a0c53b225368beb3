"""Who may call: TLS credentials and bearer tokens."""

import hashlib
import re
import ssl
from collections.abc import Iterable, Sequence
from pathlib import Path

import grpc

from digitwire_server.service.calls.statuses import RefusalError
from digitwire_server.service.config import Config
from digitwire_shared.errors import InputError

_TOKEN = re.compile("[!-~]{1,1024}")
_TOKEN_RULE = "a token must be 1 to 1,024 printable ASCII characters, with no spaces"


def server_credentials(config: Config) -> grpc.ServerCredentials | None:
    """Checked here, because gRPC reports a bad file only as a failure to bind."""
    if not (config.tls_cert or config.tls_key or config.tls_client_ca):
        return None
    if not (config.tls_cert and config.tls_key):
        raise InputError("TLS needs both --tls-cert and --tls-key")
    chain, key = _read(config.tls_cert), _read(config.tls_key)
    authority = _read(config.tls_client_ca) if config.tls_client_ca else None
    checker = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        checker.load_cert_chain(config.tls_cert, config.tls_key, password="")
    except OSError:
        raise InputError(
            f"{config.tls_cert} and {config.tls_key} are not a PEM certificate and its "
            "unencrypted private key"
        ) from None
    if config.tls_client_ca:
        try:
            checker.load_verify_locations(config.tls_client_ca)
        except OSError:
            raise InputError(f"{config.tls_client_ca} holds no PEM certificate") from None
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

    def identify(self, context: grpc.aio.ServicerContext) -> int | None:
        """The index of the caller's token, or None if the server asks for none."""
        if not self._index_of_digest:
            return None
        for key, value in context.invocation_metadata() or ():
            if key == "authorization":
                scheme, _, token = str(value).partition(" ")
                index = self._index_of_digest.get(_digest(token.strip()))
                if index is None or scheme.lower() != "bearer":
                    raise RefusalError(grpc.StatusCode.UNAUTHENTICATED, "the token is wrong")
                return index
        raise RefusalError(grpc.StatusCode.UNAUTHENTICATED, "the server needs a bearer token")


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
