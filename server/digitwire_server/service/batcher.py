"""Decides when to decode, and whose frames.

Each batch takes every call that keeps to real time. Calls that run ahead of it then take turns at
a fixed allowance, so they get all the CPU that is left and delay the others by one allowance.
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
_MESSAGE_COST = 8  # reading a message takes about as long as decoding this many frames
# Waiting gathers a larger batch, which is cheaper for each frame. In seconds:
_SHORTEST_WAIT = 0.002
_WAIT_PER_SESSION = 0.00005
_LONGEST_WAIT = 0.02
_BREATH = 0.001  # between the batches of a backlog, for gRPC to serve the other calls
_FEW_SESSIONS = 32


class Batcher:
    def __init__(self, calls: set["Call"], counters: "memoryview[float]") -> None:
        self._calls, self._counters = calls, counters
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[Call, None] = {}  # in order of turn
        self._handle: asyncio.Handle | None = None
        self._due = 0.0
        self._delays: list[float] = []
        self._worth = 0  # of the work done, in full-rate frames

    def submit(self, call: "Call", urgent: bool) -> None:
        """`urgent`: the call has no more to add, so waiting pays only if others have."""
        self._waiting[call] = None
        sessions = len(self._calls)
        if urgent and sessions <= _FEW_SESSIONS:
            self._schedule(0.0)
        elif self._handle is None:
            self._schedule(min(_LONGEST_WAIT, _SHORTEST_WAIT + sessions * _WAIT_PER_SESSION))

    def withdraw(self, call: "Call") -> None:
        self._waiting.pop(call, None)

    def take_measurements(self) -> tuple[float, list[float]]:
        """(the seconds of audio that the work was worth, each batch's delay) since last asked."""
        measurements = self._worth / FRAME_RATE, self._delays
        self._worth, self._delays = 0, []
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

    def _choose(self) -> list["Call"]:
        batch, allowance, now = [], ALLOWANCE, monotonic()
        for call in self._waiting:
            if not call.is_ahead(now):
                batch.append(call)
            elif allowance > 0:
                batch.append(call)
                allowance -= call.session.queued_frames + _MESSAGE_COST * call.unserved_messages
        for call in batch:
            del self._waiting[call]
        return batch

    def _run(self) -> None:
        self._handle = None
        batch = self._choose()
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
                    self._waiting[call] = None
            self._worth += max(span, messages)
            self._counters[board.MESSAGES] += messages
            self._counters[board.FRAMES] += frames
            self._counters[board.AUDIO_SECONDS] += span / FRAME_RATE
            self._counters[board.BATCHES] += 1
        self._delays.append(monotonic() - self._due)
        if self._waiting:
            self._schedule(_BREATH if len(self._calls) > len(self._waiting) else 0.0)
