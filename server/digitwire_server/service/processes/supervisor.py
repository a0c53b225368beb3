"""Runs several workers on one port, and replaces those that die or freeze."""

import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from digitwire_server.service.config import Config
from digitwire_server.service.processes.worker import STOP_SIGNALS, run_worker
from digitwire_server.service.telemetry import counters, logs
from digitwire_shared.errors import DigitwireError

_POLL_SECONDS = 0.05
_RETRY_SECONDS = 2.0  # after a replacement that died before it was ready
_EXIT_SECONDS = 5.0  # beyond the drain
FROZEN_SECONDS = 10.0  # without a turn of a worker's event loop
_LONGEST_POLL_SECONDS = 1.0  # any longer, and the supervisor was halted as well


class Pulse:
    """Watches one worker's count of heartbeats, which stays 0 while the worker starts."""

    def __init__(self) -> None:
        self._beats = self._seen_at = self._silence = 0.0

    def has_stopped(self, beats: float, now: float) -> bool:
        waited = min(now - self._seen_at, _LONGEST_POLL_SECONDS)
        self._silence = self._silence + waited if beats and beats == self._beats else 0.0
        self._beats, self._seen_at = beats, now
        return self._silence >= FROZEN_SECONDS


class Supervisor:
    def __init__(self, config: Config, table: counters.CounterTable) -> None:
        self._config, self._table = config, table
        self._processes: dict[int, BaseProcess] = {}
        self._start_at = dict.fromkeys(range(config.workers), 0.0)
        self._pulses = [Pulse() for _ in range(config.workers)]
        self._signals = 0

    def run(self, on_ready: Callable[[], None]) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, self._on_signal)
        ready = False
        try:
            while not self._signals:
                self._start_missing()
                self._kill_frozen()
                wait([process.sentinel for process in self._processes.values()], _POLL_SECONDS)
                for worker, process in list(self._processes.items()):
                    if process.is_alive() or self._signals:
                        continue
                    if not ready:
                        raise DigitwireError("a worker failed to start")
                    self._bury(worker)
                if not ready and all(self._table.column(counters.READY)):
                    ready = True
                    on_ready()
        finally:
            self._stop_all()

    def _on_signal(self, *_: object) -> None:
        self._signals += 1

    def _start_missing(self) -> None:
        for worker, due in list(self._start_at.items()):
            if time.monotonic() >= due:
                # gRPC's threads do not survive a fork.
                process = multiprocessing.get_context("spawn").Process(
                    target=_work, args=(self._config, self._table, worker)
                )
                process.start()
                self._processes[worker] = process
                del self._start_at[worker]

    def _kill_frozen(self) -> None:
        """Until it is gone, the system goes on giving it a share of the new connections."""
        for worker, process in self._processes.items():
            row = self._table.row(worker)
            if self._pulses[worker].has_stopped(row[counters.HEARTBEATS], time.monotonic()):
                logs.warning("worker_frozen", worker_pid=process.pid, seconds=FROZEN_SECONDS)
                process.kill()
                row[counters.HEARTBEATS] = 0

    def _bury(self, worker: int) -> None:
        process, row = self._processes.pop(worker), self._table.row(worker)
        logs.warning("worker_died", worker_pid=process.pid, exit_code=process.exitcode)
        self._start_at[worker] = time.monotonic() + (0 if row[counters.READY] else _RETRY_SECONDS)
        self._table.forget(worker)
        row[counters.RESTARTS] += 1

    def _stop_all(self) -> None:
        for process in self._processes.values():
            process.terminate()
        deadline = time.monotonic() + self._config.drain_seconds + _EXIT_SECONDS
        while living := [process for process in self._processes.values() if process.is_alive()]:
            for process in living:
                if time.monotonic() > deadline:
                    process.kill()
                elif self._signals > 1 and process.pid:
                    os.kill(process.pid, signal.SIGUSR1)
            wait([process.sentinel for process in living], _POLL_SECONDS)


def _work(config: Config, table: counters.CounterTable, worker: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logs.configure(config.log_level)
    parent = multiprocessing.parent_process()
    assert parent
    try:
        run_worker(config, table, worker, lambda: logs.info("worker_ready"), parent.sentinel)
    except DigitwireError as error:
        logs.warning("worker_failed", cause=str(error))
        sys.exit(1)
