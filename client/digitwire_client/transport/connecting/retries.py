"""Which failures are worth another attempt, for how long, and what the user is told."""

import logging
import math
import random
from time import monotonic

from grpc import StatusCode

from digitwire_client.transport.connecting.failures import (
    CLOSED,
    LINK_SILENT,
    SERVER_SILENT,
    is_full,
    plain_cause,
)
from digitwire_client.transport.connecting.route import Route
from digitwire_shared.errors import DigitwireError

# A caller retries so long if the server was never reached, was lost, or is full. A live stream
# retries those for ever, and gives up only after MAX_ODD_FAILURES unexplained failures.
_UNREACHED_SECONDS = 2.0
_LOST_SECONDS = 20.0
_FULL_SECONDS = 30.0
MAX_ODD_FAILURES = 8
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 3.0
_OVERTAKEN = "Internal error from Core"  # grpc.aio's words when a call's end overtakes a write
_SLOWEST_WRITES = 2  # After so many odd failures, writes are too slow to be overtaken.
_RESET = "it reset the call (perhaps its balancer has no server)"

# These odd failures come from a server lost behind a balancer, or a codec changed in a rollout.
_ODD = (
    StatusCode.INTERNAL,
    StatusCode.UNKNOWN,
    StatusCode.DEADLINE_EXCEEDED,
    StatusCode.FAILED_PRECONDITION,
)

_log = logging.getLogger("digitwire")


class Outage:
    """Shared by a connection's calls, so that a batch gives up once and not once for each file."""

    def __init__(self, route: Route) -> None:
        self.route = route
        self.reached = False  # True once the server has ever been reached.
        self._began = self._latest = -math.inf
        self._announced = False

    def note_failure(self, attempt_began: float, dropped: bool) -> float:
        """Returns how long calls have been failing. `dropped` says that a connection was closed."""
        now = monotonic()
        if attempt_began - self._latest > 2 * _LONGEST_PAUSE:
            self._began = now if self.reached or dropped else attempt_began
        self._latest = now
        return now - self._began

    def announce(self, error: DigitwireError) -> None:
        if not self._announced:
            self._announced = True
            _log.warning("%s; keeping the speech and retrying", error)

    def note_success(self) -> None:
        self.reached, self._latest = True, -math.inf
        if self._announced:
            self._announced = False
            _log.info("connected to %s", self.route.address)


class Retries:
    """The failures of one stretch of audio since it last made progress."""

    def __init__(self, outage: Outage, live: bool) -> None:
        self._outage, self._live = outage, live
        self._count = self.odd_failures = 0
        self.error: DigitwireError | None = None  # the latest

    def reset(self) -> None:
        self._count = self.odd_failures = 0

    def pause_after(self, code: StatusCode, message: str, attempt_began: float) -> float:
        """Seconds to wait before the next attempt. Raises the error if there is to be none."""
        outage = self._outage
        # A balancer that has no server answers 503 and resets the call, and gRPC loses the 503.
        if code is StatusCode.CANCELLED or (
            _OVERTAKEN in message and self.odd_failures >= _SLOWEST_WRITES
        ):
            code, message = StatusCode.UNAVAILABLE, _RESET
        self.error = error = outage.route.error_of(code, message)
        outage.reached |= message in (SERVER_SILENT, LINK_SILENT)  # The server took the call.
        if code in _ODD:
            self.odd_failures += 1
            if self.odd_failures >= MAX_ODD_FAILURES:
                raise error
        elif code is StatusCode.UNAVAILABLE or is_full(code, message):
            lost = _LOST_SECONDS if outage.reached else _UNREACHED_SECONDS
            patience = lost if code is StatusCode.UNAVAILABLE else _FULL_SECONDS
            if self._live:
                outage.announce(error)
            elif outage.note_failure(attempt_began, plain_cause(message) == CLOSED) >= patience:
                raise error
        else:
            raise error
        self._count = min(self._count + 1, 10)
        return min(_FIRST_PAUSE * 2 ** (self._count - 1), _LONGEST_PAUSE) * random.uniform(0.5, 1)
