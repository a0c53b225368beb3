"""Which status answers which error. Every transport uses gRPC's codes."""

from typing import NamedTuple

from grpc import StatusCode

from digitwire_server.service.scheduling.slow_jobs import BusyError
from digitwire_server.service.telemetry import logs
from digitwire_shared.errors import InputError, LimitError, UnknownModelError


class Status(NamedTuple):
    code: StatusCode
    message: str
    keep_connection: bool = False  # too many are refused for each to try a new one


OK = Status(StatusCode.OK, "")
CANCELLED = Status(StatusCode.CANCELLED, "the client went away")
STOPPING = Status(StatusCode.UNAVAILABLE, "the server is stopping")
CRASHED = Status(StatusCode.INTERNAL, "internal error: see the server's log")

_CODE_OF_ERROR = (
    (BusyError, StatusCode.RESOURCE_EXHAUSTED),
    (UnknownModelError, StatusCode.NOT_FOUND),
    (LimitError, StatusCode.OUT_OF_RANGE),
    (InputError, StatusCode.INVALID_ARGUMENT),
)


class RefusalError(Exception):
    """Ends a call with a status that no error of the recogniser stands for."""

    def __init__(self, code: StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


def status_of(error: Exception) -> Status:
    """An error that nobody expected is logged, and the client learns nothing of it."""
    if isinstance(error, RefusalError):
        return Status(error.code, str(error))
    for kind, code in _CODE_OF_ERROR:
        if isinstance(error, kind):
            return Status(code, str(error))
    logs.crash(error)
    return CRASHED
