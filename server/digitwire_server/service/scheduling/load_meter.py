"""Measures a worker for the governor, window by window."""

import os
import time
from collections import deque
from collections.abc import Sequence
from statistics import median

from digitwire_server.service.scheduling import tuning
from digitwire_server.service.scheduling.batcher import Batcher
from digitwire_server.service.scheduling.governor import Window
from digitwire_server.service.scheduling.slow_jobs import SlowJobs


class LoadMeter:
    def __init__(self, batcher: Batcher, workers: int, slow_jobs: Sequence[SlowJobs]) -> None:
        self._batcher, self._slow_jobs = batcher, slow_jobs
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._cores = (cores or 1) / workers
        self._clocks = self._read_clocks()
        # Of the latest windows, in seconds: (length, sessions' time, audio received, audio decoded)
        self._work: deque[tuple[float, ...]] = deque(maxlen=tuning.MESSAGE_WINDOWS)
        self.cpu_seconds = 0.0  # in the latest window

    def read(self, sessions: int) -> Window:
        """Call on the event loop's thread."""
        before, self._clocks = self._clocks, self._read_clocks()
        wall, loop_cpu, cpu, jobs_cpu = (
            now - then for now, then in zip(self._clocks, before, strict=True)
        )
        self.cpu_seconds = cpu
        received, decoded, delays, backlog, unquiet = self._batcher.take_measurements()
        # gRPC's own threads compete with the loop only when there is no core to spare. Slow
        # jobs are not load, or one client's grammars would turn the others away.
        busy = max(loop_cpu, (cpu - jobs_cpu) / self._cores) / wall
        self._work.append((wall, sessions * wall, received, decoded))
        seconds, live, received, decoded = map(sum, zip(*self._work, strict=True))
        share = min(1.0, live / received) if received else float(sessions > 0)
        delay, queueing = median(delays) if delays else 0.0, unquiet > len(delays) / 2
        return Window(sessions, busy, delay, share, queueing, backlog, share * decoded / seconds)

    def _read_clocks(self) -> tuple[float, float, float, float]:
        jobs_cpu = sum(jobs.cpu_seconds for jobs in self._slow_jobs)
        return time.monotonic(), time.thread_time(), time.process_time(), jobs_cpu
