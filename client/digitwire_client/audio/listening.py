"""One question's share of a live source: what it gives from now on, until `stop`.

A source that nobody was reading hands over its backlog first, faster than time passes. So chunks
are held until the source keeps the reader waiting, and only what fits in the time since the
question is passed on.

A read cannot be interrupted. The thread that is inside one serves the source's next question.
"""

import logging
import queue
import threading
import weakref
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from time import monotonic

from digitwire_client.audio.blocks import Block
from digitwire_client.audio.microphones.microphone import Microphone
from digitwire_client.audio.sources import Chunk, blocks_of
from digitwire_shared.errors import InputError

# In seconds. The backlog has ended after one such wait, or a window with under twice its audio.
_WAIT, _WINDOW = 0.15, 0.3
_MARGIN = 0.1  # from before the question, which holds no word
_MOST_HELD = 120
_POLL = 0.1
_LEAVING = 0.25  # for the thread to leave the source, which its owner may be about to close

_lock = threading.Lock()
_listeners: dict[int, "Listening"] = {}  # the latest, by the id of each source that has a thread
_asked_before: "weakref.WeakSet[object]" = weakref.WeakSet()
_log = logging.getLogger("digitwire")


class Listening:
    """Iterate once, for blocks. `chunks` is `source`, or what a thread reads it through."""

    def __init__(self, source: object, chunks: Iterable[Chunk], rate: int) -> None:
        self._rate = rate
        self._began = self._window_start = monotonic()
        self._held: deque[tuple[float, Block]] = deque()  # with the time at which each came
        self._held_seconds = self._window_seconds = 0.0
        self._caught_up = isinstance(source, Sequence | Microphone)
        self._may_be_recording = True
        self._passed: queue.Queue[Block | BaseException | None] = queue.Queue(1000)
        self._stopped = threading.Event()
        if isinstance(source, Microphone):
            source = chunks = source._from_now()
        with _lock:
            earlier = _listeners.get(id(source))
            if earlier and not earlier._stopped.is_set():
                raise InputError("another `collect` is listening to this source")
            with suppress(TypeError):  # not everything has weak references
                self._may_be_recording = not (earlier or source in _asked_before)
                _asked_before.add(source)
            _listeners[id(source)] = self
            self._thread: threading.Thread = earlier._thread if earlier else _start(source, chunks)

    def __iter__(self) -> Iterator[Block]:
        while not self._stopped.is_set():
            try:
                item = self._passed.get(timeout=_POLL)
            except queue.Empty:
                continue
            if item is None:
                return
            if isinstance(item, BaseException):
                raise item
            yield item

    def stop(self) -> None:
        """Ends the iteration. Safe from any thread."""
        self._stopped.set()

    def close(self) -> None:
        self.stop()
        self._thread.join(_LEAVING)
        if not self._caught_up and self._held_seconds > 1:
            _log.warning("the source never kept time, so all its audio was taken to be old")

    def _take(self, block: Block, waited: float) -> None:
        if not self._caught_up and waited >= _WAIT:
            self._catch_up()
        if self._caught_up:
            return self._pass(block)
        now, seconds = monotonic(), len(block) / self._rate
        self._held.append((now, block))
        self._held_seconds += seconds
        while self._held_seconds > _MOST_HELD:
            self._held_seconds -= len(self._held.popleft()[1]) / self._rate
            self._may_be_recording = False
        self._window_seconds += seconds
        if (elapsed := now - self._window_start) >= _WINDOW:
            if self._window_seconds < 2 * elapsed:
                self._catch_up()
            self._window_start, self._window_seconds = now, 0.0

    def _catch_up(self) -> None:
        """A block was spoken before it came, and before the next one began."""
        new: deque[Block] = deque()
        end = monotonic()
        for came, block in reversed(self._held):
            end = min(end, came)
            if (count := round((end - self._began + _MARGIN) * self._rate)) <= 0:
                break
            new.appendleft(block[-count:])
            end -= len(block) / self._rate
        self._held.clear()
        self._caught_up = True
        for block in new:
            self._pass(block)

    def _end(self, error: BaseException | None, waited: float) -> None:
        """A new source that ends with no wait is a recording, which starts now."""
        if self._may_be_recording and waited < _WAIT:
            self._caught_up = True
            for _, block in self._held:
                self._pass(block)
        else:
            self._catch_up()
        self._pass(error)

    def _pass(self, item: Block | BaseException | None) -> None:
        while not self._stopped.is_set():
            with suppress(queue.Full):
                return self._passed.put(item, timeout=_POLL)


def _start(source: object, chunks: Iterable[Chunk]) -> threading.Thread:
    thread = threading.Thread(
        target=_read, args=(source, chunks), name="digitwire-listening", daemon=True
    )
    thread.start()
    return thread


def _read(source: object, chunks: Iterable[Chunk]) -> None:
    error, asked, inside_sample = None, monotonic(), False

    def counted() -> Iterator[Chunk]:
        nonlocal inside_sample
        for chunk in chunks:
            if isinstance(chunk, bytes | bytearray):
                inside_sample ^= len(chunk) % 2 == 1
            yield chunk

    try:
        for block in blocks_of(counted()):
            waited = monotonic() - asked
            with _lock:
                listener = _listeners[id(source)]
                if listener._stopped.is_set() and not inside_sample:
                    del _listeners[id(source)]
                    return
            listener._take(block, waited)
            asked = monotonic()
    except BaseException as failure:  # raised again in the caller
        error = failure
    with _lock:
        listener = _listeners.pop(id(source))
    listener._end(error, monotonic() - asked)
