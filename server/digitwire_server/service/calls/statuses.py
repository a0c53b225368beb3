"""Which status answers which error. Every transport uses gRPC's codes."""

from typing import NamedTuple

from grpc import StatusCode

from digitwire_server.service.scheduling.slow_jobs import BusyError
from digitwire_server.service.telemetry import logs
from digitwire_server.service.telemetry.counters import Cause
from digitwire_shared.errors import InputError, LimitError, UnknownModelError


class Status(NamedTuple):
    code: StatusCode
    message: str  # for the client; it may quote a grammar, so it is never logged
    cause: Cause | None = None  # of a failure, for the log and the metrics
    keep_connection: bool = False  # Too many callers are refused for each to try a new one.


OK = Status(StatusCode.OK, "")
CANCELLED = Status(StatusCode.CANCELLED, "the client went away")
STOPPING = Status(StatusCode.UNAVAILABLE, "the server is stopping", "stopping")
CRASHED = Status(StatusCode.INTERNAL, "internal error: see the server's log", "internal")

_STATUS_OF_ERROR: tuple[tuple[type[Exception], StatusCode, Cause], ...] = (
    (BusyError, StatusCode.RESOURCE_EXHAUSTED, "queue-full"),
    (UnknownModelError, StatusCode.NOT_FOUND, "unknown-model"),
    (LimitError, StatusCode.OUT_OF_RANGE, "too-long"),
    (InputError, StatusCode.INVALID_ARGUMENT, "bad-request"),
)


class RefusalError(Exception):
    """Ends a call with a status that no error of the recogniser stands for."""

    def __init__(self, code: StatusCode, message: str, cause: Cause) -> None:
        super().__init__(message)
        self.status = Status(code, message, cause)


def status_of(error: Exception) -> Status:
    """An error that nobody expected is logged, and the client learns nothing of it."""
    if isinstance(error, RefusalError):
        return error.status
    for kind, code, cause in _STATUS_OF_ERROR:
        if isinstance(error, kind):
            return Status(code, str(error), cause)
    logs.crash(error)
    return CRASHED
