"""The second pass as a stage of its own, worked off beside the event loop.

Live calls and files have a line and a thread each. A file's final starts only while no live one
waits, and once it has started it shares the core, so that a long one holds up no speaker.

Files wait for as long as it takes. A live call's second pass is dropped once it has waited too
long. Under overload the governor sets a ration of CPU, and all that does not fit it is dropped at
once. A final that is not optional is never dropped.

All of this runs on the event loop, except for `_hear`.
"""

import asyncio
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from time import monotonic, thread_time
from typing import NamedTuple

from digitwire_server.recognition.final import Final
from digitwire_server.recognition.session import Event
from digitwire_server.service.scheduling import constants
from digitwire_server.service.scheduling.ticket import Ticket
from digitwire_server.service.telemetry import counters, logs
from digitwire_shared.results import Result


class FinalsLoad(NamedTuple):
    """The second pass's load since `take_load` was last called."""

    wanted: float  # the CPU seconds that live calls' optional finals would cost, dropped or not
    overdue: bool  # whether any of them waited too long
    needed: float  # the CPU seconds that their other finals cost
    wait: float  # how long the oldest live final that cannot be dropped has waited by now


@dataclass(eq=False, slots=True)
class _Job:
    ticket: Ticket
    final: Final
    cost: float  # the CPU seconds that it is expected to take
    since: float  # when it joined its line, and then when it started


class _Line:
    def __init__(self, name: str) -> None:
        self.thread = ThreadPoolExecutor(1, name)
        self.waiting: deque[_Job] = deque()
        self.running: _Job | None = None

    def spent(self, now: float) -> float:
        """A guess at the running job's CPU seconds so far."""
        return min(self.running.cost, now - self.running.since) if self.running else 0.0

    def seconds_of_work(self, now: float) -> float:
        jobs = [self.running, *self.waiting] if self.running else self.waiting
        return sum(job.cost for job in jobs) - self.spent(now)


class Finals:
    def __init__(self, row: "memoryview[float]", may_drop: bool) -> None:
        """`row` is the worker's row of counters."""
        self._row, self._may_drop = row, may_drop
        self._loop = asyncio.get_running_loop()
        self._live, self._files = _Line("finals"), _Line("finals-of-files")
        self._pace = constants.FIRST_SECOND_PASS_PACE  # CPU seconds for each second of `_size`
        self._ration: float | None = None  # the CPU seconds that are left; None without overload
        self._optional_cpu = self._wanted = self._needed = 0.0
        self._overdue = False

    def pass_on(self, ticket: Ticket, events: list[Event | Final]) -> bool:
        """Delivers a batch's events, in order, as far as they are settled. The rest follow later.
        Returns whether the session wants another batch."""
        for event in events:
            ticket.held.append(self._admit(ticket, event) if isinstance(event, Final) else event)
        wants_more = ticket.deliver(_take_settled(ticket))
        if ticket.held:
            self._start_next()
        return wants_more

    def cancel(self, ticket: Ticket) -> None:
        """Forgets the waiting finals of a call that has ended."""
        if ticket.held:
            ticket.held.clear()
            for line in self._live, self._files:
                line.waiting = deque(job for job in line.waiting if job.ticket is not ticket)

    def set_ration(self, share: float | None) -> None:
        """Call in each window, with the share of a core that optional finals may use."""
        was_rationed, left = self._ration is not None, self._ration or 0.0
        if share is None:
            self._ration = None
        else:
            self._ration = min(left, 0.0) + share * constants.WINDOW_SECONDS
            if not (was_rationed and share):
                for line in self._live, self._files:
                    self._drop(line, [job for job in line.waiting if job.final.is_optional])
        self._start_next()

    @property
    def cpu_seconds(self) -> float:
        """The optional finals' CPU time. They give way, so it is no part of the worker's load."""
        now, lines = monotonic(), (self._live, self._files)
        running = (line for line in lines if line.running and line.running.final.is_optional)
        return self._optional_cpu + sum(line.spent(now) for line in running)

    def take_load(self) -> FinalsLoad:
        now = monotonic()
        since = next((job.since for job in self._live.waiting if not job.final.is_optional), now)
        load = FinalsLoad(self._wanted, self._overdue, self._needed, now - since)
        self._wanted, self._overdue, self._needed = 0.0, False, 0.0
        return load

    def close(self) -> None:
        for line in self._live, self._files:
            line.waiting.clear()
            line.thread.shutdown(wait=False)

    def _admit(self, ticket: Ticket, final: Final) -> Result | Final:
        """Queues the final and returns it. Over the ration, it returns the first pass's result."""
        job = _Job(ticket, final, self._pace * _size(final), monotonic())
        line = self._files if ticket.is_file else self._live
        if final.is_optional:
            self._wanted += 0.0 if ticket.is_file else job.cost
            if self._ration is not None:
                ahead = sum(one.seconds_of_work(job.since) for one in {line, self._live})
                if self._ration <= 0 or ahead > constants.RATIONED_WAIT_SECONDS:
                    return self._without_second_pass(final)
                self._ration -= job.cost
        elif not ticket.is_file:
            self._needed += job.cost
        line.waiting.append(job)
        return final

    def _start_next(self) -> None:
        now, live = monotonic(), self._live
        limit = now - constants.LONGEST_FINAL_WAIT_SECONDS
        if self._may_drop and live.waiting and live.waiting[0].since < limit:
            overdue = [job for job in live.waiting if job.final.is_optional and job.since < limit]
            self._overdue |= bool(overdue)
            self._drop(live, overdue)
        line = live if live.waiting or live.running else self._files
        if line.waiting and not line.running:
            line.running = job = line.waiting.popleft()
            job.since = now
            future = self._loop.run_in_executor(line.thread, _hear, job.final)
            future.add_done_callback(partial(self._finish, line, job))

    def _finish(self, line: _Line, job: _Job, future: asyncio.Future[tuple[Result, float]]) -> None:
        line.running = None
        try:
            result, cpu = future.result()
        except Exception as error:
            _crash(job.ticket, error)
        else:
            self._row[counters.SECOND_PASSES] += 1
            self._row[counters.SECOND_PASS_SECONDS] += cpu
            self._optional_cpu += cpu if job.final.is_optional else 0.0
            self._pace += constants.PACE_SMOOTHING * (cpu / _size(job.final) - self._pace)
            _settle(job, result)
        self._start_next()

    def _drop(self, line: _Line, jobs: list[_Job]) -> None:
        dropped = set(jobs)
        line.waiting = deque(job for job in line.waiting if job not in dropped)
        for job in jobs:
            try:
                _settle(job, self._without_second_pass(job.final))
            except Exception as error:
                _crash(job.ticket, error)

    def _without_second_pass(self, final: Final) -> Result:
        self._row[counters.SECOND_PASSES_DROPPED] += 1
        return final.with_first_pass()


def _size(final: Final) -> float:
    return final.seconds + constants.SECOND_PASS_OVERHEAD_SECONDS


def _hear(final: Final) -> tuple[Result, float]:
    """Returns the result, and the CPU seconds that it took."""
    before = thread_time()
    return final.with_both_passes(), thread_time() - before


def _settle(job: _Job, result: Result) -> None:
    held = job.ticket.held
    for index, event in enumerate(held):  # It is empty if the call has ended meanwhile.
        if event is job.final:
            held[index] = result
            if index == 0:
                job.ticket.deliver(_take_settled(job.ticket))
            return


def _take_settled(ticket: Ticket) -> list[Event]:
    events, held = [], ticket.held
    while held and not isinstance(event := held[0], Final):
        events.append(event)
        held.popleft()
    return events


def _crash(ticket: Ticket, error: Exception) -> None:
    logs.crash(error)
    ticket.fail()
