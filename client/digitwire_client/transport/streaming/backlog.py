"""The audio that has no final result yet.

It is kept as samples and encoded as it leaves, so that a resend can use another codec or D.
Positions are sample indices in the stream's own time.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from digitwire_client.audio.blocks import Samples
from digitwire_shared.frontend import FRAME_SHIFT, SAMPLE_RATE

MAX_BACKLOG = 300 * SAMPLE_RATE  # 9.6 MB

_log = logging.getLogger("digitwire")


class Piece(NamedTuple):
    frame: int  # Where the samples begin. It is read only if they start a stretch.
    samples: Samples
    last: bool = False  # ends its stretch
    urgent: bool = False  # may bring a result, so it does not wait for a full message
    pause: bool = False  # ends in a silence that is long enough to end a number


@dataclass(eq=False)
class Stretch:
    """Unbroken audio: a whole file, or one burst of speech. `start` is on a frame's start."""

    start: int = 0
    end: int = 0
    closed: bool = False
    urgent_end: int = 0  # The position at which the latest urgent piece ends.
    pauses: deque[int] = field(default_factory=deque)
    _chunks: deque[tuple[int, Samples]] = field(default_factory=deque)  # (position, samples)

    def append(self, samples: Samples) -> None:
        self._chunks.append((self.end, samples))
        self.end += len(samples)

    def read(self, start: int, end: int) -> Samples:
        parts = []
        for position, samples in reversed(self._chunks):
            if position < end:
                parts.append(samples[max(0, start - position) : end - position])
            if position <= start:
                break
        return np.concatenate([np.empty(0, np.float32), *reversed(parts)])

    def settle(self, position: int) -> None:
        """Discards the audio before `position`, which will never be sent again."""
        position = min(position, self.end)
        self.start = max(self.start, position - position % FRAME_SHIFT)
        while self._chunks and self._chunks[0][0] + len(self._chunks[0][1]) <= self.start:
            self._chunks.popleft()
        while self.pauses and self.pauses[0] <= position:
            self.pauses.popleft()


class Backlog:
    """Use on one event loop. A full backlog makes its source wait, unless that is `live`."""

    def __init__(self, live: bool) -> None:
        self.stretches: deque[Stretch] = deque()
        self.ended = False
        self.error: BaseException | None = None  # why the source ended early
        self.answered = 0  # the end of the latest result; other threads may read it
        self._live = live
        self._changed = asyncio.Event()
        self._overflowing = False

    @property
    def size(self) -> int:
        return sum(stretch.end - stretch.start for stretch in self.stretches)

    async def add(self, piece: Piece) -> None:
        if not self._live:
            await self.until(lambda: self.size < MAX_BACKLOG)
        if not self.stretches or self.stretches[-1].closed:
            self.stretches.append(Stretch(piece.frame * FRAME_SHIFT, piece.frame * FRAME_SHIFT))
        stretch = self.stretches[-1]
        stretch.append(piece.samples)
        stretch.closed = piece.last
        if piece.urgent:
            stretch.urgent_end = stretch.end
        if piece.pause:
            stretch.pauses.append(stretch.end)
        if self._live:
            self._drop_excess()
        self.notify()

    def end(self, error: BaseException | None) -> None:
        self.ended, self.error = True, error
        if self.stretches and not error:
            self.stretches[-1].closed = True
        self.notify()

    def notify(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._changed.wait()

    def _drop_excess(self) -> None:
        """Drops whole numbers, oldest first, because part of one would be a wrong number."""
        dropped = False
        while self.size > MAX_BACKLOG:
            oldest, dropped = self.stretches[0], True
            if oldest.pauses:
                oldest.settle(oldest.pauses[0])
                continue
            if oldest.closed:
                self.stretches.popleft()
            oldest.settle(oldest.end if oldest.closed else oldest.end - MAX_BACKLOG // 2)
        if dropped and not self._overflowing:
            seconds = MAX_BACKLOG // SAMPLE_RATE
            _log.warning("over %d s of speech has no answer: dropping the oldest", seconds)
        self._overflowing = dropped or (self._overflowing and self.size > MAX_BACKLOG // 4)
