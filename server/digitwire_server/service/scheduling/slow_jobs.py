"""Slow jobs, kept off the event loop."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Value = TypeVar("Value")


class BusyError(Exception):
    """Too many jobs are waiting."""


class SlowJobs:
    """One thread with a bounded queue.

    Its Python code takes the interpreter from the sessions, so it rests after each job for as long
    as the job computed.
    """

    def __init__(self, what: str, max_waiting: int) -> None:
        self._what, self._room = what, max_waiting
        self._executor = ThreadPoolExecutor(1, what)
        self._rested_at = 0.0
        self.cpu_seconds = 0.0  # of all finished jobs

    async def run(self, job: Callable[[], Value]) -> Value:
        if not self._room:
            raise BusyError(f"the server is busy with other {self._what}: retry later")
        self._room -= 1
        try:
            return await asyncio.wrap_future(self._executor.submit(self._after_rest, job))
        finally:
            self._room += 1

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _after_rest(self, job: Callable[[], Value]) -> Value:
        time.sleep(max(0.0, self._rested_at - time.monotonic()))
        before = time.thread_time()
        try:
            return job()
        finally:
            spent = time.thread_time() - before
            self.cpu_seconds += spent
            self._rested_at = time.monotonic() + spent
