"""Decides when to decode, and whose frames.

Calls that keep to real time are served in order of arrival, but one whose utterance has ended goes
ahead of the line. Calls that run ahead take turns at a fixed allowance in each batch, so
they get the CPU that is left and delay the others by little.
"""

import asyncio
from time import monotonic
from typing import TYPE_CHECKING

from digitwire_server.recognition.session import advance
from digitwire_server.service import board
from digitwire_server.service.statuses import status_of
from digitwire_shared.frontend import FRAME_RATE

if TYPE_CHECKING:
    from digitwire_server.service.call import Call

ALLOWANCE = 512  # frames
_BATCH_FRAMES = 600  # no cheaper for each frame beyond this, and the loop must keep turning
_MESSAGE_COST = 8  # reading a message takes about as long as decoding this many frames
# Waiting gathers a larger batch, which is cheaper for each frame. In seconds:
_SHORTEST_WAIT = 0.002
_WAIT_PER_SESSION = 0.00005
_LONGEST_WAIT = 0.02
_BREATH = 0.001  # between the batches of a backlog, for gRPC to serve the other calls
_FEW_SESSIONS = 32
# While calls keep arriving, batches wait. Otherwise gRPC would queue the calls out of sight, where
# they can be neither counted nor refused.
_QUIET_BREATHS = 2
_LONGEST_HOLD = 0.05  # seconds
_HOLD_FROM_SESSIONS = 5


class Batcher:
    def __init__(self, calls: set["Call"], counters: "memoryview[float]") -> None:
        self._calls, self._counters = calls, counters
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[Call, float] = {}  # since when, in order of turn
        self._urgent: set[Call] = set()
        self._handle: asyncio.Handle | None = None
        self._due = 0.0
        self._breaths = self._breaths_wanted = 0  # since the latest batch
        self._delays: list[float] = []
        self._unquiet = 0  # batches that could not wait for the arrivals to end
        self._worth = 0  # of the work done, in full-rate frames

    def note_arrival(self) -> None:
        self._breaths_wanted = self._breaths + _QUIET_BREATHS

    def submit(self, call: "Call", urgent: bool) -> None:
        """`urgent`: the call has no more to add, so waiting pays only if others have."""
        self._waiting.setdefault(call, monotonic())
        if urgent:
            self._urgent.add(call)
        sessions = len(self._calls)
        if urgent and sessions <= _FEW_SESSIONS:
            self._schedule(0.0)
        elif self._handle is None:
            self._schedule(min(_LONGEST_WAIT, _SHORTEST_WAIT + sessions * _WAIT_PER_SESSION))

    def withdraw(self, call: "Call") -> None:
        self._waiting.pop(call, None)
        self._urgent.discard(call)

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

    def _choose(self) -> tuple[list["Call"], float]:
        """(the batch, since when its real-time calls have waited at most)"""
        batch, room, allowance, now = [], _BATCH_FRAMES, ALLOWANCE, monotonic()
        oldest = self._due
        for call, since in self._waiting.items():
            if call.is_ahead(now):
                if allowance > 0:
                    batch.append(call)
                    allowance -= call.session.queued_frames + _MESSAGE_COST * call.unserved_messages
            elif room > (-_BATCH_FRAMES if call in self._urgent else 0):
                batch.append(call)
                room -= call.session.queued_frames + 1
                oldest = min(oldest, since)
        for call in batch:
            self.withdraw(call)
        return batch, oldest

    def _run(self) -> None:
        if self._breaths < self._breaths_wanted and len(self._calls) >= _HOLD_FROM_SESSIONS:
            if monotonic() - self._due < _LONGEST_HOLD:
                self._breaths += 1
                self._handle = self._loop.call_later(_BREATH, self._run)
                return
            self._unquiet += 1
        self._handle, self._breaths, self._breaths_wanted = None, 0, 0
        batch, oldest = self._choose()
        sessions = [call.session for call in batch]
        queued = [session.queued_frames for session in sessions]
        try:
            events = advance(sessions, ALLOWANCE)
        except Exception as error:
            status = status_of(error)
            for call in batch:
                call.abort(status)
        else:
            frames = span = messages = 0
            for call, before, call_events in zip(batch, queued, events, strict=True):
                taken = before - call.session.queued_frames
                frames += taken
                span += taken * call.step
                messages += call.unserved_messages
                if call.deliver(call_events):
                    self._waiting[call] = monotonic()
            self._worth += max(span, messages)
            self._counters[board.MESSAGES] += messages
            self._counters[board.FRAMES] += frames
            self._counters[board.AUDIO_SECONDS] += span / FRAME_RATE
            self._counters[board.BATCHES] += 1
        self._delays.append(monotonic() - oldest)
        if self._waiting:
            self._schedule(_BREATH if len(self._calls) > len(self._waiting) else 0.0)
