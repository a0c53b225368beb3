"""The workers' counters, in memory that all of a server's processes share.

Each worker writes only its own row, so counting takes no lock and no look-up by label.
"""

from collections.abc import Iterable
from itertools import count, islice
from multiprocessing.sharedctypes import RawArray
from typing import TypeVar

from grpc import StatusCode

from digitwire_shared.results import WIRE_REASONS, WIRE_WARNINGS

Key = TypeVar("Key")

LATENCY_BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1.0, 2.5)  # seconds

_columns = count()


def _columns_for(keys: Iterable[Key]) -> dict[Key, int]:
    return {key: next(_columns) for key in keys}


# Counters, which a worker's replacement carries on.
MESSAGES, FRAMES, AUDIO_SECONDS, BATCHES, CPU_SECONDS, RESTARTS, LATENCY_SUM = islice(_columns, 7)
SECOND_PASSES, SECOND_PASSES_DROPPED, SECOND_PASS_SECONDS = islice(_columns, 3)
CALLS = _columns_for(StatusCode)
RESULTS = _columns_for(("match", "no-match", "no-input", "command"))
REASONS: dict[str, int] = _columns_for(WIRE_REASONS)
WARNINGS: dict[str, int] = _columns_for(WIRE_WARNINGS)
LATENCY_BUCKETS = list(islice(_columns, len(LATENCY_BOUNDS) + 1))
# Gauges, which die with their worker. Then come the sessions of each token.
READY, SESSIONS, SESSION_LIMIT, LOAD, MIN_STEP, HEARTBEATS, FIRST_TOKEN = islice(_columns, 7)


class CounterTable:
    def __init__(self, workers: int, tokens: int) -> None:
        self.workers = workers
        self._width = FIRST_TOKEN + tokens
        self._cells = RawArray("d", workers * self._width) if workers > 1 else None
        self._private = bytearray(8 * self._width)  # a lone worker needs no shared memory

    def row(self, worker: int) -> "memoryview[float]":
        return self._view()[worker * self._width : (worker + 1) * self._width]

    def column(self, column: int) -> list[float]:
        return list(self._view()[column :: self._width])

    def total(self, column: int) -> float:
        return sum(self.column(column))

    def forget(self, worker: int) -> None:
        """The worker died, and its sessions with it."""
        row = self.row(worker)
        for column in range(READY, self._width):
            row[column] = 0.0

    def _view(self) -> "memoryview[float]":
        return memoryview(self._cells or self._private).cast("B").cast("d")
