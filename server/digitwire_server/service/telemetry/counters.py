"""The workers' counters, in memory that all of a server's processes share.

Each worker counts only in its own row, so counting takes no lock and no look-up by label.
"""

from collections.abc import Iterable
from itertools import count, islice
from multiprocessing.sharedctypes import RawArray
from typing import Literal, TypeVar, get_args

from grpc import StatusCode

from digitwire_shared.results import WIRE_REASONS, WIRE_WARNINGS

Key = TypeVar("Key")

LATENCY_BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1.0, 2.5)  # seconds

# Why a call failed. docs/server.md explains them.
Cause = Literal[
    "overloaded", "max-sessions", "token-limit", "queue-full", "stopping", "internal",
    "no-token", "wrong-token", "origin",
    "bad-request", "unknown-model", "unknown-codec", "too-long", "too-large", "idle",
    "outdated-profile",
]  # fmt: skip
# The place of each status among the counters of a token's name.
CODE_OFFSETS = {code: offset for offset, code in enumerate(StatusCode)}

_columns = count()


def _columns_for(keys: Iterable[Key]) -> dict[Key, int]:
    return {key: next(_columns) for key in keys}


# Counters, which a worker's replacement carries on.
MESSAGES, FRAMES, AUDIO_SECONDS, BATCHES, CPU_SECONDS, RESTARTS, LATENCY_SUM = islice(_columns, 7)
SECOND_PASSES, SECOND_PASSES_DROPPED, SECOND_PASS_SECONDS = islice(_columns, 3)
CALLS = _columns_for(StatusCode)
CAUSES: dict[str, int] = _columns_for(get_args(Cause))
RESULTS = _columns_for(("match", "no-match", "no-input", "command"))
REASONS: dict[str, int] = _columns_for(WIRE_REASONS)
WARNINGS: dict[str, int] = _columns_for(WIRE_WARNINGS)
LATENCY_BUCKETS = list(islice(_columns, len(LATENCY_BOUNDS) + 1))
# Gauges, which die with their worker. The columns from FIRST_TOKEN hold each token's sessions.
READY, SESSIONS, SESSION_LIMIT, LOAD, MIN_STEP, HEARTBEATS, FIRST_TOKEN = islice(_columns, 7)


class CounterTable:
    """A row ends with a column for each token, and then the ended calls of each token's name."""

    def __init__(self, workers: int, token_slots: int, name_slots: int = 0) -> None:
        self._first_name = FIRST_TOKEN + token_slots
        self._width = self._first_name + name_slots * len(CODE_OFFSETS)
        size = workers * self._width
        # A lone worker needs no shared memory, which some containers lack.
        self._cells = RawArray("d", size) if workers > 1 else bytearray(8 * size)
        # The rest is known only to the main process, which serves the metrics.
        self.name_slots: dict[str, int] = {}
        self.model_hashes: dict[str, str] = {}
        self.reload_failed = False

    def __getstate__(self) -> dict[str, object]:
        """A large argument would make the start of a frozen worker block its supervisor."""
        return self.__dict__ | {"name_slots": {}}

    def name_column(self, name_slot: int, code: StatusCode) -> int:
        return self._first_name + name_slot * len(CODE_OFFSETS) + CODE_OFFSETS[code]

    def use_names(self, name_slots: dict[str, int]) -> None:
        """A new name starts from 0, even in the slot of a former one."""
        cells = self._view()
        for name in name_slots.keys() - self.name_slots.keys():
            for code in CODE_OFFSETS:
                column = self.name_column(name_slots[name], code)
                for cell in range(column, len(cells), self._width):
                    cells[cell] = 0.0
        self.name_slots = name_slots

    def row(self, worker: int) -> "memoryview[float]":
        return self._view()[worker * self._width : (worker + 1) * self._width]

    def column(self, column: int) -> list[float]:
        return list(self._view()[column :: self._width])

    def total(self, column: int) -> float:
        return sum(self.column(column))

    def forget(self, worker: int) -> None:
        """The worker died, and its sessions with it."""
        row = self.row(worker)
        for column in range(READY, self._first_name):
            row[column] = 0.0

    def _view(self) -> "memoryview[float]":
        return memoryview(self._cells).cast("B").cast("d")
