"""A live source that sends nothing, as a muted line does, is heard as silent.

So a stall ends a number exactly when a pause would: after the endpoint silence, or after the
incomplete timeout if the grammar wants more. A shorter one is only jitter, and leaves no trace.
"""

import dataclasses
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from time import monotonic

import numpy as np

from digitwire_client.audio.blocks import Samples
from digitwire_shared.frontend import FRAME_RATE, FRAME_SHIFT, SAMPLE_RATE
from digitwire_shared.results import Result

_TICK = 0.1  # seconds between pieces of silence
_LEAD = 0.4  # So many extra seconds of silence are sent, since the server sees a pause late.
_TOGETHER = 0.05  # chunks that come within this many seconds are one delivery

_Item = Samples | BaseException | None  # None ends the source


class StallFiller:
    """`endpoint` seconds of silence end a complete number, and `longest` seconds end any.

    `on_stall` is called before the first silence of each stall.
    """

    def __init__(
        self, endpoint: float, longest: float, on_stall: Callable[[], None] = lambda: None
    ) -> None:
        self._endpoint, self._longest, self._on_stall = endpoint, longest, on_stall
        self._items: queue.Queue[_Item] = queue.Queue(1)
        self._wanted = True
        self._position = 0  # in the filled stream, in samples
        self._added: deque[tuple[float, float]] = deque()  # seconds: (start, length)
        self._added_earlier = 0.0

    def fill(self, chunks: Generator[Samples, None, None]) -> Generator[Samples, None, None]:
        threading.Thread(
            target=self._read, args=(chunks,), name="digitwire-source", daemon=True
        ).start()
        waited = delivered = 0.0  # The latest delivery's wait and audio, in seconds.
        try:
            while True:
                # A source that keeps time with long chunks is not stalled between them.
                period = delivered if 0.5 * delivered < waited < 1.5 * delivered else 0.0
                began = monotonic()
                item = yield from self._next(max(self._endpoint, 1.5 * period))
                if item is None:
                    return
                if isinstance(item, BaseException):
                    raise item
                if monotonic() - began > _TOGETHER:
                    waited, delivered = monotonic() - began, 0.0
                delivered += len(item) / SAMPLE_RATE
                self._position += len(item)
                yield item
        finally:
            self._wanted = False
            with suppress(queue.Empty):
                self._items.get_nowait()

    def in_source_time(self, result: Result, origin: float) -> Result:
        """Takes the added silence out of the times. The filled stream began at `origin` seconds."""
        while self._added and origin + sum(self._added[0]) <= result.start:
            self._added_earlier += self._added.popleft()[1]
        added = self._added.copy()

        def moved(time: float) -> float:
            inside = sum(min(max(time - origin - start, 0), length) for start, length in added)
            return round((time - self._added_earlier - inside) * FRAME_RATE) / FRAME_RATE

        words = tuple(
            dataclasses.replace(word, start=moved(word.start), end=moved(word.end))
            for word in result.words
        )
        return dataclasses.replace(
            result, start=moved(result.start), end=moved(result.end), words=words
        )

    def _next(self, patience: float) -> Generator[Samples, None, _Item]:
        """Yields silence until the source's next item, which it returns."""
        if not self._position:
            return self._items.get()
        # The wait has two parts, so that the reader gets its turn after the whole process froze.
        for seconds in (patience - _TOGETHER, _TOGETHER):
            with suppress(queue.Empty):
                return self._items.get(timeout=seconds)
        self._on_stall()
        began, filled = monotonic() - self._endpoint, 0.0
        while filled < self._longest + 2 * _LEAD:
            due = min(max(monotonic() - began, self._endpoint + _LEAD), self._longest + 3 * _LEAD)
            if (frames := round((due - filled) * FRAME_RATE)) > 0:
                self._added.append((self._position / SAMPLE_RATE, frames / FRAME_RATE))
                self._position += frames * FRAME_SHIFT
                filled += frames / FRAME_RATE
                yield np.zeros(frames * FRAME_SHIFT, np.float32)
            with suppress(queue.Empty):
                return self._items.get(timeout=_TICK)
        return self._items.get()

    def _read(self, chunks: Generator[Samples, None, None]) -> None:
        ending: BaseException | None = None
        try:
            with closing(chunks):
                for samples in chunks:
                    if not self._wanted:
                        return
                    self._items.put(samples)
        except BaseException as error:  # raised again in the caller
            ending = error
        if self._wanted:
            self._items.put(ending)
