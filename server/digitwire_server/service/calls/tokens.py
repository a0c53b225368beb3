"""Bearer tokens: their file, and which one a caller holds."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from grpc import StatusCode

from digitwire_server.service.calls.statuses import RefusalError
from digitwire_server.service.calls.transport import Caller
from digitwire_server.service.config import Config
from digitwire_shared.errors import InputError
from digitwire_shared.text_files import read_text

UNNAMED = "unnamed"
_TOKEN = "[!-~]{1,1024}"
_TOKEN_RULE = "a token must be 1 to 1,024 printable ASCII characters, with no spaces"
# "name=" is spelt out, so that a token and its name cannot be swapped by mistake, which would make
# the name a password and put the token in the log.
_LINE = re.compile(rf"(?!name=)({_TOKEN})(?:\s+name=([\w.-]{{1,64}}))?(?:\s+#.*)?")


class Token(NamedTuple):
    """What a worker knows of a token. The slots are its places in the `CounterTable`."""

    name: str
    slot: int
    name_slot: int


def read_tokens(config: Config) -> dict[bytes, str]:
    """Each token's name, by its digest."""
    if not all(re.fullmatch(_TOKEN, token) for token in config.tokens):
        raise InputError(f"--token or DIGITWIRE_TOKEN: {_TOKEN_RULE}")
    names = dict.fromkeys(config.tokens, UNNAMED)
    if config.token_file:
        names |= read_token_file(config.token_file)
    return {_digest(token): name for token, name in names.items()}


def read_token_file(path: Path) -> dict[str, str]:
    """Each token's name. An error never quotes a line, since it may hold a token."""
    names = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if line and not line.startswith("#"):
            if not (match := _LINE.fullmatch(line)):
                raise InputError(
                    f"{path}, line {number}: {_TOKEN_RULE}. Only name=NAME (up to 64 letters, "
                    "digits, dots and dashes) and a # comment may follow it"
                )
            names[match[1]] = match[2] or UNNAMED
    if not names:
        raise InputError(f"{path} holds no token")
    return names


def identify(caller: Caller, tokens: Mapping[bytes, Token]) -> Token | None:
    """The caller's token, or None if the server asks for none. Raises RefusalError."""
    if not tokens:
        return None
    if (authorization := caller.authorization()) is None:
        message = "the server needs a bearer token"
        raise RefusalError(StatusCode.UNAUTHENTICATED, message, "no-token")
    scheme, _, secret = authorization.partition(" ")
    token = tokens.get(_digest(secret.strip()))
    if token is None or scheme.lower() != "bearer":
        raise RefusalError(StatusCode.UNAUTHENTICATED, "the token is wrong", "wrong-token")
    return token


def _digest(token: str) -> bytes:
    """The time that it takes to look up a digest says nothing about the token."""
    return hashlib.sha256(token.encode(errors="replace")).digest()
