"""Measures a worker for the governor, window by window."""

import os
import time
from collections import deque
from collections.abc import Sequence
from statistics import median

from digitwire_server.service.scheduling import constants
from digitwire_server.service.scheduling.batcher import Batcher
from digitwire_server.service.scheduling.finals import Finals
from digitwire_server.service.scheduling.governor import Window
from digitwire_server.service.scheduling.slow_jobs import SlowJobs


def cores_for_each(workers: int) -> float:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) / workers


class LoadMeter:
    def __init__(
        self, batcher: Batcher, finals: Finals, cores: float, slow_jobs: Sequence[SlowJobs]
    ) -> None:
        self._batcher, self._finals, self._slow_jobs = batcher, finals, slow_jobs
        self._cores = cores
        self._clocks = self._read_clocks()
        # Of the latest windows, in seconds: (length, sessions' time, audio received, audio decoded)
        self._work: deque[tuple[float, ...]] = deque(maxlen=constants.MESSAGE_WINDOWS)
        self.cpu_seconds = 0.0  # in the latest window

    def read(self, sessions: int) -> Window:
        """Call on the event loop's thread."""
        before, self._clocks = self._clocks, self._read_clocks()
        wall, loop_cpu, cpu, jobs_cpu, finals_cpu = (
            now - then for now, then in zip(self._clocks, before, strict=True)
        )
        self.cpu_seconds = cpu
        received, decoded, delays, backlog, unquiet = self._batcher.take_measurements()
        finals = self._finals.take_load()
        # The other threads compete with the loop only when there is no core to spare. Slow
        # jobs are not load, or one client's grammars would turn the others away.
        busy = max(loop_cpu, (cpu - jobs_cpu - finals_cpu) / self._cores) / wall
        self._work.append((wall, sessions * wall, received, decoded))
        seconds, live, received, decoded = map(sum, zip(*self._work, strict=True))
        share = min(1.0, live / received) if received else float(sessions > 0)
        return Window(
            sessions,
            busy,
            delay=median(delays) if delays else 0.0,
            share=share,
            queueing=unquiet > len(delays) / 2,
            backlog=max(backlog, finals.wait - constants.CHANCE_WAIT_SECONDS),
            served=share * decoded / seconds,
            demand=finals.wanted / wall,
            need=finals.needed / wall,
            second_passes=finals_cpu / wall,
            overdue=finals.overdue,
        )

    def _read_clocks(self) -> tuple[float, ...]:
        jobs_cpu = sum(jobs.cpu_seconds for jobs in self._slow_jobs)
        clocks = time.monotonic(), time.thread_time(), time.process_time()
        return *clocks, jobs_cpu, self._finals.cpu_seconds
