"""Decides when to decode, and whose frames.

Sessions that keep to real time are served in order of arrival, but one whose utterance has ended
goes ahead of the line. Patient ones, whose clients await nothing until then, take the room that is
left, so their frames absorb a slow spell. Sessions that run ahead take turns at a fixed allowance
in each batch, so they get the spare CPU and delay the others by little.

What a frame costs depends on the sound, the grammar and the gap before it. The search bounds only
the cost of a second of audio. So a batch is decoded in slices of a few seconds, and between slices
it pauses whenever it has kept the event loop for long enough.
"""

import asyncio
import math
from collections import deque
from collections.abc import Sized
from time import monotonic
from typing import NamedTuple

from digitwire_server.recognition.session import advance_first_pass
from digitwire_server.service.scheduling import constants
from digitwire_server.service.scheduling.finals import Finals
from digitwire_server.service.scheduling.ticket import Ticket
from digitwire_server.service.telemetry import counters, logs
from digitwire_shared.frontend import FRAME_RATE


class Measurements(NamedTuple):
    received: float  # seconds of audio
    decoded: float
    delays: list[float]  # of each batch: how long the oldest frames waited that a client awaits
    backlog: float  # how long the oldest patient frames have waited by now
    unquiet: int  # batches that began while calls were still arriving


class Batcher:
    def __init__(self, admitted: Sized, row: "memoryview[float]", finals: Finals) -> None:
        """`admitted` counts the worker's sessions, and `row` is its row of counters."""
        self._admitted, self._row, self._finals = admitted, row, finals
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[Ticket, float] = {}  # Each ticket has the time at which it joined.
        self._patient: dict[Ticket, float] = {}  # Both lines are in order of turn.
        self._urgent: set[Ticket] = set()
        self._batch: deque[Ticket] = deque()  # those that are chosen and not yet decoded
        self._batch_seconds = self._oldest = 0.0  # its time so far, and since when it has waited
        self._batch_work = 0  # decoded so far
        self._handle: asyncio.Handle | None = None
        self._due = 0.0
        self._breaths = self._breaths_wanted = 0  # since the latest batch
        self._delays: list[float] = []
        self._unquiet = 0  # batches that could not wait for the arrivals to end
        self._pace = constants.BATCH_WORK / constants.BATCH_SECONDS  # work a second, of the latest
        self._received = self._decoded = 0  # full-rate frames

    def note_arrival(self) -> None:
        self._breaths_wanted = self._breaths + constants.QUIET_BREATHS

    def note_message(self, ticket: Ticket, count: int, step: int) -> None:
        """The session was fed `count` frames. A message with none is still some work."""
        if count:
            ticket.step = step
        span = count * step or 1
        ticket.note_audio(span, monotonic())
        ticket.unserved_messages += 1
        self._received += span

    def submit(self, ticket: Ticket, urgent: bool) -> None:
        """Queues a session for a batch. It is `urgent` if it can add nothing more by waiting."""
        if ticket in self._batch:
            return
        now = monotonic()
        ticket.queued_at = min(ticket.queued_at, now)
        if ticket.patient and not (urgent or ticket in self._waiting or ticket.is_ahead(now)):
            self._patient.setdefault(ticket, now)
        else:
            self._patient.pop(ticket, None)
            self._waiting.setdefault(ticket, now)
        if urgent:
            self._urgent.add(ticket)
        sessions = len(self._admitted)
        if urgent and sessions <= constants.FEW_SESSIONS:
            self._schedule(0.0)
        elif self._handle is None:
            wait = constants.SHORTEST_WAIT_SECONDS + sessions * constants.WAIT_SECONDS_PER_SESSION
            self._schedule(min(constants.LONGEST_WAIT_SECONDS, wait))

    def withdraw(self, ticket: Ticket) -> None:
        """Forgets a ticket whose call has ended."""
        self._leave_lines(ticket)
        self._finals.cancel(ticket)
        if ticket in self._batch:
            self._batch.remove(ticket)

    def _leave_lines(self, ticket: Ticket) -> None:
        self._waiting.pop(ticket, None)
        self._patient.pop(ticket, None)
        self._urgent.discard(ticket)
        ticket.queued_at = math.inf

    def take_measurements(self) -> Measurements:
        """Returns what was measured since the last call, and starts afresh."""
        seconds = self._received / FRAME_RATE, self._decoded / FRAME_RATE
        backlog = _longest_wait(self._patient)
        measurements = Measurements(*seconds, self._delays, backlog, self._unquiet)
        self._received, self._decoded, self._delays, self._unquiet = 0, 0, [], 0
        return measurements

    def _schedule(self, wait: float) -> None:
        due = monotonic() + wait
        if self._handle is not None:
            if due >= self._due or self._batch:
                return
            self._handle.cancel()
        self._due = due
        loop = self._loop
        self._handle = loop.call_later(wait, self._run) if wait else loop.call_soon(self._run)

    def _room(self) -> int:
        """Sizes the next batch, in full-rate frames. A late one may last as long as it was held."""
        seconds = constants.BATCH_SECONDS
        if max(map(_longest_wait, (self._waiting, self._patient))) > constants.LONG_DELAY_SECONDS:
            seconds = max(seconds, min(monotonic() - self._due, constants.LONGEST_HOLD_SECONDS))
        least = min(constants.BATCH_WORK, self._pace * constants.SLOW_BATCH_SECONDS)
        return round(max(constants.LEAST_BATCH_WORK, least, self._pace * seconds))

    def _choose(self, room: int) -> tuple[list[Ticket], float]:
        """Returns the next batch, and the time since which its oldest live session has waited."""
        batch, allowance, now = [], constants.ALLOWANCE_WORK, monotonic()
        oldest = self._due
        for ticket, since in self._waiting.items():
            if ticket.is_ahead(now):
                if allowance > 0:
                    batch.append(ticket)
                    allowance -= ticket.work
                    allowance -= constants.MESSAGE_WORK * ticket.unserved_messages
            elif room > (-constants.BATCH_WORK if ticket in self._urgent else 0):
                batch.append(ticket)
                room -= ticket.work
                oldest = min(oldest, since)
        for ticket in self._patient:
            if room <= 0:
                break
            batch.append(ticket)
            room -= ticket.work
        # A batch may pause, so the speakers who await a result go first.
        batch.sort(key=lambda ticket: ticket.is_file or ticket not in self._urgent)
        for ticket in batch:
            self._leave_lines(ticket)
        return batch, oldest

    def _run(self) -> None:
        if (
            self._breaths < self._breaths_wanted
            and len(self._admitted) >= constants.HOLD_FROM_SESSIONS
        ):
            if monotonic() - self._due < constants.LONGEST_HOLD_SECONDS:
                self._breaths += 1
                self._handle = self._loop.call_later(constants.BREATH_SECONDS, self._run)
                return
            self._unquiet += 1
        self._handle, self._breaths, self._breaths_wanted = None, 0, 0
        batch, self._oldest = self._choose(self._room())
        self._batch, self._batch_seconds, self._batch_work = deque(batch), 0.0, 0
        self._work_off()

    def _work_off(self) -> None:
        began = now = monotonic()
        self._handle = None
        while self._batch and now - began < constants.LONGEST_TURN_SECONDS:
            self._decode(self._next_slice())
            now = monotonic()
        self._batch_seconds += now - began
        if self._batch:
            self._handle = self._loop.call_later(constants.BREATH_SECONDS, self._work_off)
            return
        self._pace = self._batch_work / max(self._batch_seconds, 1e-3)
        self._row[counters.BATCHES] += 1
        self._delays.append(now - self._oldest)
        if waiting := len(self._waiting) + len(self._patient):
            # A new call takes gRPC several turns of the loop, and each would wait for a batch.
            needs_breath = len(self._admitted) > waiting or now - began > constants.BATCH_SECONDS
            self._schedule(constants.BREATH_SECONDS if needs_breath else 0.0)

    def _next_slice(self) -> list[Ticket]:
        batch, tickets = self._batch, [self._batch.popleft()]
        room = constants.SLICE_SPAN - tickets[0].work
        while batch and batch[0].work <= room and len(tickets) < constants.SLICE_SESSIONS:
            room -= batch[0].work
            tickets.append(batch.popleft())
        return tickets

    def _decode(self, tickets: list[Ticket]) -> None:
        self._batch_work += sum(ticket.work for ticket in tickets)
        sessions = [ticket.session for ticket in tickets]
        queued = [session.queued_frames for session in sessions]
        try:
            events = advance_first_pass(sessions, constants.SLICE_SPAN)
            wants_more = list(map(self._finals.pass_on, tickets, events))
        except Exception as error:
            logs.crash(error)
            for ticket in tickets:
                ticket.fail()
            return
        frames = span = messages = 0
        for ticket, before, is_unfinished in zip(tickets, queued, wants_more, strict=True):
            taken = before - ticket.session.queued_frames
            frames += taken
            span += taken * ticket.step
            messages += ticket.unserved_messages
            ticket.unserved_messages = 0
            if is_unfinished:
                self._waiting[ticket] = monotonic()
        self._decoded += span
        self._row[counters.MESSAGES] += messages
        self._row[counters.FRAMES] += frames
        self._row[counters.AUDIO_SECONDS] += span / FRAME_RATE


def _longest_wait(line: dict[Ticket, float]) -> float:
    now = monotonic()
    return now - next(iter(line.values()), now)
