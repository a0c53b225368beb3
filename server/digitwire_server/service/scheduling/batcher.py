"""Decides when to decode, and whose frames.

Sessions that keep to real time are served in order of arrival, but one whose utterance has ended
goes ahead of the line. Sessions that run ahead take turns at a fixed allowance in each batch, so
they get the CPU that is left and delay the others by little.
"""

import asyncio
from collections.abc import Callable, Sized
from dataclasses import dataclass
from time import monotonic

from digitwire_server.recognition.session import Event, Session, advance
from digitwire_server.service.scheduling import tuning
from digitwire_server.service.telemetry import counters, logs
from digitwire_shared.frontend import FRAME_RATE


@dataclass(eq=False, slots=True)
class Ticket:
    """A session's place with the batcher. Whoever feeds the session keeps the counts."""

    session: Session
    started_at: float
    deliver: Callable[[list[Event]], bool]  # returns whether the session wants another batch
    fail: Callable[[], None]  # its batch crashed
    step: int = 1  # D of the latest frames
    span: int = 0  # of the audio received, in full-rate frames
    unserved_messages: int = 0

    def is_ahead(self, now: float) -> bool:
        return (
            self.session.queued_frames > tuning.BACKLOG_FRAMES
            or self.span / FRAME_RATE > now - self.started_at + tuning.HEAD_START_SECONDS
        )


class Batcher:
    def __init__(self, admitted: Sized, row: "memoryview[float]") -> None:
        """`admitted` counts the worker's sessions, and `row` is its row of counters."""
        self._admitted, self._row = admitted, row
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[Ticket, float] = {}  # since when, in order of turn
        self._urgent: set[Ticket] = set()
        self._handle: asyncio.Handle | None = None
        self._due = 0.0
        self._breaths = self._breaths_wanted = 0  # since the latest batch
        self._delays: list[float] = []
        self._unquiet = 0  # batches that could not wait for the arrivals to end
        self._pace = 0.0  # frames a second, in the latest batch
        self._worth = 0  # of the work done, in full-rate frames

    def note_arrival(self) -> None:
        self._breaths_wanted = self._breaths + tuning.QUIET_BREATHS

    def submit(self, ticket: Ticket, urgent: bool) -> None:
        """`urgent`: the session has no more to add, so waiting pays only if others have."""
        self._waiting.setdefault(ticket, monotonic())
        if urgent:
            self._urgent.add(ticket)
        sessions = len(self._admitted)
        if urgent and sessions <= tuning.FEW_SESSIONS:
            self._schedule(0.0)
        elif self._handle is None:
            wait = tuning.SHORTEST_WAIT_SECONDS + sessions * tuning.WAIT_SECONDS_PER_SESSION
            self._schedule(min(tuning.LONGEST_WAIT_SECONDS, wait))

    def withdraw(self, ticket: Ticket) -> None:
        self._waiting.pop(ticket, None)
        self._urgent.discard(ticket)

    def take_measurements(self) -> tuple[float, list[float], int]:
        """Since last asked: (the work's worth in seconds of audio, each batch's delay, how many
        batches began while calls were still arriving)."""
        measurements = self._worth / FRAME_RATE, self._delays, self._unquiet
        self._worth, self._delays, self._unquiet = 0, [], 0
        return measurements

    def _schedule(self, wait: float) -> None:
        due = monotonic() + wait
        if self._handle is not None:
            if due >= self._due:
                return
            self._handle.cancel()
        self._due = due
        loop = self._loop
        self._handle = loop.call_later(wait, self._run) if wait else loop.call_soon(self._run)

    def _choose(self, room: int) -> tuple[list[Ticket], float]:
        """(the batch, since when its real-time sessions have waited at most)"""
        batch, allowance, now = [], tuning.ALLOWANCE_FRAMES, monotonic()
        oldest = self._due
        for ticket, since in self._waiting.items():
            if ticket.is_ahead(now):
                if allowance > 0:
                    batch.append(ticket)
                    allowance -= ticket.session.queued_frames
                    allowance -= tuning.MESSAGE_COST_FRAMES * ticket.unserved_messages
            elif room > (-tuning.BATCH_FRAMES if ticket in self._urgent else 0):
                batch.append(ticket)
                room -= ticket.session.queued_frames + 1
                oldest = min(oldest, since)
        for ticket in batch:
            self.withdraw(ticket)
        return batch, oldest

    def _run(self) -> None:
        room = tuning.BATCH_FRAMES
        if (
            self._breaths < self._breaths_wanted
            and len(self._admitted) >= tuning.HOLD_FROM_SESSIONS
        ):
            if monotonic() - self._due < tuning.LONGEST_HOLD_SECONDS:
                self._breaths += 1
                self._handle = self._loop.call_later(tuning.BREATH_SECONDS, self._run)
                return
            self._unquiet += 1
            oldest = next(iter(self._waiting.values()), self._due)
            if monotonic() - oldest > tuning.LONG_DELAY_SECONDS:
                # It may take as long as it was held, or the holds would cap the throughput.
                room = max(room, round(self._pace * tuning.LONGEST_HOLD_SECONDS))
        self._handle, self._breaths, self._breaths_wanted = None, 0, 0
        batch, oldest = self._choose(room)
        sessions = [ticket.session for ticket in batch]
        queued = [session.queued_frames for session in sessions]
        began = monotonic()
        try:
            events = advance(sessions, tuning.ALLOWANCE_FRAMES)
        except Exception as error:
            logs.crash(error)
            for ticket in batch:
                ticket.fail()
        else:
            frames = span = messages = 0
            for ticket, before, its_events in zip(batch, queued, events, strict=True):
                taken = before - ticket.session.queued_frames
                frames += taken
                span += taken * ticket.step
                messages += ticket.unserved_messages
                ticket.unserved_messages = 0
                if ticket.deliver(its_events):
                    self._waiting[ticket] = monotonic()
            self._pace = frames / max(monotonic() - began, 1e-3)
            self._worth += max(span, messages)
            self._row[counters.MESSAGES] += messages
            self._row[counters.FRAMES] += frames
            self._row[counters.AUDIO_SECONDS] += span / FRAME_RATE
            self._row[counters.BATCHES] += 1
        self._delays.append(monotonic() - oldest)
        if self._waiting:
            self._schedule(
                tuning.BREATH_SECONDS if len(self._admitted) > len(self._waiting) else 0.0
            )
