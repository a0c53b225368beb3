"""Measures a worker for the governor, window by window."""

import os
import time
from statistics import median

from digitwire_server.service.batcher import Batcher
from digitwire_server.service.overload import Window


class Gauge:
    def __init__(self, batcher: Batcher, workers: int) -> None:
        self._batcher = batcher
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._cores = (cores or 1) / workers
        self._clocks = _clocks()
        self.cpu_seconds = 0.0  # in the latest window

    def read(self, sessions: int) -> Window:
        """Call on the event loop's thread."""
        before, self._clocks = self._clocks, _clocks()
        wall, loop_cpu, cpu = (now - then for now, then in zip(self._clocks, before, strict=True))
        self.cpu_seconds = cpu
        audio_seconds, delays, unquiet = self._batcher.take_measurements()
        # gRPC's own threads compete with the loop only when there is no core to spare.
        busy = max(loop_cpu, cpu / self._cores) / wall
        share = min(1.0, sessions * wall / audio_seconds) if audio_seconds else float(sessions > 0)
        delay = median(delays) if delays else 0.0
        return Window(sessions, busy, delay, share, queueing=unquiet > len(delays) / 2)


def _clocks() -> tuple[float, float, float]:
    return time.monotonic(), time.thread_time(), time.process_time()
