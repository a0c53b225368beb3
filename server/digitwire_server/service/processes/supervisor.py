"""Runs several workers on one port, and replaces those that die or freeze."""

import math
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from digitwire_server.service.config import Config
from digitwire_server.service.processes.credentials import CredentialStore
from digitwire_server.service.processes.worker import STOP_SIGNALS, ModelHashes, run_worker
from digitwire_server.service.telemetry import counters, logs
from digitwire_shared.errors import DigitwireError

_POLL_SECONDS = 0.05
_RETRY_SECONDS = 2.0  # after a replacement that died before it was ready
_EXIT_SECONDS = 5.0  # A worker that is still alive this long after the drain is killed.
FROZEN_SECONDS = 10.0  # A worker is frozen if its event loop takes no turn for this long.
# A start may take so many times as long as the first worker's did, and at least so many seconds.
START_FACTOR, START_SECONDS = 3.0, 30.0
_LONGEST_POLL_SECONDS = 1.0  # A longer gap between polls means that the supervisor was halted too.


class Pulse:
    """Times the silence in one worker's count of heartbeats."""

    def __init__(self) -> None:
        self._beats = self._seen_at = self._silence = 0.0

    def silence(self, beats: float, now: float) -> float:
        waited = min(now - self._seen_at, _LONGEST_POLL_SECONDS)
        self._silence = self._silence + waited if beats == self._beats else 0.0
        self._beats, self._seen_at = beats, now
        return self._silence


class _Worker:
    def __init__(self, config: Config, store: CredentialStore, index: int) -> None:
        self.pulse, self.started_at = Pulse(), time.monotonic()
        self.models: ModelHashes | None = None  # It reports them once it is ready.
        self.is_killed = False
        self._reports, report = multiprocessing.Pipe(duplex=False)
        with report, store.subscribe() as credentials:
            # gRPC's threads do not survive a fork.
            self.process = multiprocessing.get_context("spawn").Process(
                target=_work, args=(config, store.table, index, credentials, report)
            )
            # The worker inherits the mask, so that a SIGHUP to the whole group does not end it.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
            self.process.start()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def has_just_started(self) -> bool:
        with suppress(EOFError):
            if self.models is None and self._reports.poll():
                self.models = self._reports.recv()
                return True
        return False


class Supervisor:
    def __init__(self, config: Config, store: CredentialStore) -> None:
        self._config, self._store, self._table = config, store, store.table
        self._workers: dict[int, _Worker] = {}
        self._start_at = dict.fromkeys(range(config.workers), 0.0)
        self._start_limit = math.inf  # seconds; unknown until a worker has started
        self._signals = 0

    def run(self, on_ready: Callable[[ModelHashes], None]) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, self._on_signal)
        ready = False
        try:
            while not self._signals:
                self._start_missing()
                wait([worker.process.sentinel for worker in self._workers.values()], _POLL_SECONDS)
                for index, worker in list(self._workers.items()):
                    if worker.process.is_alive():
                        self._watch(index, worker)
                    elif not self._signals:
                        if not (ready or worker.is_killed):
                            raise DigitwireError("a worker failed to start")
                        self._bury(index)
                started = sum(bool(worker.models) for worker in self._workers.values())
                if not ready and started == self._config.workers:
                    ready = True
                    on_ready(self._workers[0].models or {})
        finally:
            self._stop_all()

    def _on_signal(self, *_: object) -> None:
        self._signals += 1

    def _start_missing(self) -> None:
        for index, due in list(self._start_at.items()):
            if time.monotonic() >= due:
                self._workers[index] = _Worker(self._config, self._store, index)
                del self._start_at[index]

    def _watch(self, index: int, worker: _Worker) -> None:
        """Kills a frozen worker, to which the system would go on giving new connections."""
        now = time.monotonic()
        if worker.has_just_started() and self._start_limit == math.inf:
            self._start_limit = max(START_SECONDS, START_FACTOR * (now - worker.started_at))
        beats = self._table.row(index)[counters.HEARTBEATS]  # It stays 0 while the worker starts.
        limit = FROZEN_SECONDS if beats else self._start_limit
        if worker.pulse.silence(beats, now) >= limit and not worker.is_killed:
            logs.warning("worker_frozen", worker_pid=worker.process.pid, seconds=round(limit, 1))
            worker.process.kill()
            worker.is_killed = True
            if not beats:  # It may only have been slow, as when it has to compile its kernels.
                self._start_limit *= 2

    def _bury(self, index: int) -> None:
        worker = self._workers.pop(index)
        process = worker.process
        logs.warning("worker_died", worker_pid=process.pid, exit_code=process.exitcode)
        self._start_at[index] = time.monotonic() + (0 if worker.models else _RETRY_SECONDS)
        self._table.forget(index)
        self._table.row(index)[counters.RESTARTS] += 1

    def _stop_all(self) -> None:
        processes = [worker.process for worker in self._workers.values()]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + self._config.drain_seconds + _EXIT_SECONDS
        while living := [process for process in processes if process.is_alive()]:
            for process in living:
                if time.monotonic() > deadline:
                    process.kill()
                elif self._signals > 1 and process.pid:
                    os.kill(process.pid, signal.SIGUSR1)
            wait([process.sentinel for process in living], _POLL_SECONDS)


def _work(
    config: Config,
    table: counters.CounterTable,
    index: int,
    credentials: Connection,
    report: Connection,
) -> None:
    def on_ready(models: ModelHashes) -> None:
        logs.info("worker_ready")
        with suppress(BrokenPipeError):  # The supervisor has gone, so the worker is about to stop.
            report.send(models)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logs.configure(config.log_level)
    try:
        run_worker(config, table, index, credentials, on_ready)
    except DigitwireError as error:
        logs.warning("worker_failed", cause=str(error))
        sys.exit(1)
