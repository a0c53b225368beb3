"""digitwire's own metadata, and a copy of a failed call's status that a balancer leaves alone.

When a server ends a call that the client is still writing to, HAProxy 2.6 passes the status on but
resets the stream right behind it, and gRPC then reports CANCELLED instead.
"""

from collections.abc import Iterable

from grpc import StatusCode

# With this header, a client asks to be refused without the server waiting for its settings.
REFUSE_AT_ONCE = ("digitwire-refuse", "now")
# With this trailer, a server that refuses many calls asks the client not to reconnect.
KEEP_CONNECTION = ("digitwire-connection", "keep")

_CODE = "digitwire-status"
_MESSAGE = "digitwire-message-bin"

Trailers = Iterable[tuple[str, str | bytes]]


def status_trailers(code: StatusCode, message: str) -> tuple[tuple[str, str | bytes], ...]:
    return (_CODE, code.name), (_MESSAGE, message.encode(errors="replace"))


def true_status(
    code: StatusCode, message: str | None, trailers: Trailers | None
) -> tuple[StatusCode, str]:
    """What the server said, given what gRPC reported."""
    found = dict(iter(trailers or ()))
    name, text = found.get(_CODE), found.get(_MESSAGE)
    if isinstance(name, str) and name in StatusCode.__members__ and isinstance(text, bytes):
        return StatusCode[name], text.decode(errors="replace")
    return code, message or ""
