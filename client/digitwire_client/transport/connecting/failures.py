"""Failures as gRPC reports them, and in words that name their cause."""

from grpc import StatusCode
from grpc.aio import AioRpcError, Metadata

from digitwire_shared.trailers import true_status

NO_NAME = "the name does not resolve"
REFUSED = "connection refused"
SERVER_SILENT = "it stopped answering"
LINK_SILENT = "nothing comes back: the link is dead, or the server hangs"
NO_HANDSHAKE = "it does not answer a new connection"
CLOSED = "it closed the connection"
NO_TLS = (
    "it does not use TLS (on a network that you trust, give --plaintext, "
    "Security(plaintext=True) or DIGITWIRE_PLAINTEXT=1)"
)

_CAUSES = {
    "connection refused": REFUSED,
    "wrong_version_number": NO_TLS,
    "certificate has expired": "its TLS certificate has expired",
    "certificate is not yet valid": "its TLS certificate is not valid yet (is the clock right?)",
    "certificate_verify_failed": "its TLS certificate is not trusted",
    "hostname verification": "its TLS certificate is for another name",
    "peer name": "its TLS certificate is for another name",
    "socket closed": CLOSED,
    "connection reset": CLOSED,
    "broken pipe": CLOSED,
    "end of tcp stream": CLOSED,
    "status: 503": "its balancer has no server",
    "ping timeout": LINK_SILENT,
    "errors resolving": NO_NAME,
    "lookup failed": NO_NAME,
}


def failure(code: StatusCode, message: str) -> AioRpcError:
    return AioRpcError(code, Metadata(), Metadata(), message)


def unavailable(message: str) -> AioRpcError:
    return failure(StatusCode.UNAVAILABLE, message)


def status_of(error: AioRpcError) -> tuple[StatusCode, str]:
    return true_status(error.code(), error.details(), error.trailing_metadata())


def is_full(code: StatusCode, message: str) -> bool:
    """gRPC gives the same code for a message that is too large."""
    return code is StatusCode.RESOURCE_EXHAUSTED and "larger than max" not in message


def plain_cause(message: str) -> str:
    plain = (cause for mark, cause in _CAUSES.items() if mark in message.lower())
    return next(plain, message.rpartition("last error: ")[2])
