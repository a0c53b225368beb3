"""Separates the audio that a live source gives after a question from what it had buffered.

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
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from time import monotonic

import numpy as np

from digitwire_client.audio.blocks import Block, Recording
from digitwire_client.audio.cuts import CONTEXT_SECONDS, LEAST_QUIET_SECONDS
from digitwire_client.audio.formats.pcm import PcmFormat
from digitwire_client.audio.sources import Audio, Chunk, ChunkReader
from digitwire_shared.errors import InputError

# All times are in seconds. The backlog has ended once a read takes _WAIT, or once a _WINDOW brings
# less than twice its length in audio.
_WAIT, _WINDOW = 0.15, 0.3
_MARGIN = 0.1  # So much audio from before the question is kept too, which is less than any word.
_MUTED = 0.5  # A source that sends nothing for this long after the question was silent meanwhile.
_MOST_HELD = 120
_POLL = 0.1
_LEAVING = 0.25  # The thread gets this long to stop reading, before the owner closes the source.
_MOST_IDLE_READERS = 256

_lock = threading.Lock()
_readers: dict[int, "_Reader"] = {}  # by the id of the source, with the last one asked at the end
_asked_before: "weakref.WeakSet[object]" = weakref.WeakSet()
_log = logging.getLogger("digitwire")


class Listening:
    """Use `audio` inside `with`. `chunks` is `source`, or a blocking wrapper around it."""

    def __init__(
        self, source: object, chunks: Iterable[Chunk], format: PcmFormat, channel: int | None
    ) -> None:
        self.audio = Audio(self._open, stored=False, continuous=True, channel=channel)
        self.stopped = threading.Event()
        self._began = self._window_start = monotonic()
        self._held: deque[tuple[float, Block]] = deque()  # with the time at which each came
        self._held_seconds = self._window_seconds = 0.0
        self._caught_up = False
        self._may_be_recording = True
        self._passed: queue.Queue[Block | BaseException | None] = queue.Queue(1000)
        with _lock:
            earlier = _readers.get(id(source))
            if earlier and not earlier.listener.stopped.is_set():
                raise InputError("another `collect` is listening to this source")
            _readers.pop(id(source), None)
            if earlier and earlier.error:
                raise earlier.error
            with suppress(TypeError):  # Not everything has weak references.
                self._may_be_recording = not (earlier or source in _asked_before)
                _asked_before.add(source)
            self._reader: _Reader = earlier or _Reader(source, chunks, format)
            _readers[id(source)] = self._reader
            self._thread = self._reader.serve(self)
            for key in [key for key, r in _readers.items() if not r.thread][:-_MOST_IDLE_READERS]:
                del _readers[key]

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """An error of the source that this question did not raise is kept for the next."""
        with _lock:
            self.stopped.set()
            if error and error is self._reader.error:
                _readers.pop(id(self._reader.source), None)
        if not self._caught_up and self._held_seconds > 1:
            _log.warning("the source never kept time, so all its audio was taken to be old")

    def join(self) -> None:
        self._thread.join(_LEAVING)

    def take(self, block: Block, waited: float) -> None:
        """The reader's thread calls this and `end`. `waited` is how long the read took."""
        now, seconds = monotonic(), len(block) / self._reader.rate
        if not self._caught_up and waited >= _WAIT:
            self._catch_up(silent_until=now - seconds)
        if self._caught_up:
            return self._pass(block)
        self._held.append((now, block))
        self._held_seconds += seconds
        while self._held_seconds > _MOST_HELD:
            self._held_seconds -= len(self._held.popleft()[1]) / self._reader.rate
            self._may_be_recording = False
        self._window_seconds += seconds
        if (elapsed := now - self._window_start) >= _WINDOW:
            if self._window_seconds < 2 * elapsed:
                self._catch_up()
            self._window_start, self._window_seconds = now, 0.0

    def end(self, error: BaseException | None, waited: float) -> None:
        """A new source that ends with no wait is a recording, which starts now."""
        if self._may_be_recording and waited < _WAIT:
            self._caught_up = True
            for _, block in self._held:
                self._pass(block)
        else:
            self._catch_up()
        self._pass(error)

    def _catch_up(self, silent_until: float = 0.0) -> None:
        """Splits the held blocks into old audio and new.

        A block was spoken before it came, and before the next one began.
        """
        rate, held = self._reader.rate, self._held
        last_came = held[-1][0] if held else self._began
        old, new = [block for _, block in held], deque[Block]()
        if last_came - self._began < _WAIT and silent_until - last_came >= _MUTED:
            # The gap counts as silence. The tail shows if the source broke off inside speech.
            old = [np.pad(self._reader.tail, ((CONTEXT_SECONDS * rate, 0), (0, 0)))]
        else:
            end = monotonic()
            for came, block in reversed(held):
                end = min(end, came)
                if (count := round((end - self._began + _MARGIN) * rate)) <= 0:
                    break
                old.pop()
                new.appendleft(block[-count:])
                if count < len(block):
                    old.append(block[:-count])
                    break
                end -= len(block) / rate
        if old:
            self.audio.cuts.note_earlier(np.concatenate(old)[-CONTEXT_SECONDS * rate :], rate)
        held.clear()
        self._caught_up = True
        for block in new:
            self._pass(block)

    def _pass(self, item: Block | BaseException | None) -> None:
        while not self.stopped.is_set():
            with suppress(queue.Full):
                return self._passed.put(item, timeout=_POLL)

    @contextmanager
    def _open(self) -> Iterator[Recording]:
        blocks = self._blocks()
        first = list(islice(blocks, 1))  # A header may state another rate.
        yield Recording(self._reader.rate, chain(first, blocks))

    def _blocks(self) -> Iterator[Block]:
        while not self.stopped.is_set():
            try:
                item = self._passed.get(timeout=_POLL)
            except queue.Empty:
                continue
            if item is None:
                return
            if isinstance(item, BaseException):
                raise item
            yield item


class _Reader:
    """Decodes a source for its questions.

    Between questions it is kept only if it holds what the next one needs: a read that is under way,
    a file's header, or an error that nobody has seen.
    """

    listener: Listening

    def __init__(self, source: object, chunks: Iterable[Chunk], format: PcmFormat) -> None:
        self.source, self.rate = source, format.rate
        self.thread: threading.Thread | None = None
        self.error: BaseException | None = None
        self.tail = np.zeros((0, 1), np.float32)  # the last moment that was read, in mono
        self._is_file = False
        self._odd_bytes = 0  # read past the last whole sample
        self._blocks: Iterator[Block] | None = self._decode(chunks, format)

    def serve(self, listener: Listening) -> threading.Thread:
        """Call it with the lock held."""
        self.listener = listener
        if not self.thread:
            self.thread = threading.Thread(target=self._read, name="digitwire-reader", daemon=True)
            self.thread.start()
        return self.thread

    def _read(self) -> None:
        error, asked = None, monotonic()
        try:
            for block in self._blocks or ():
                waited = monotonic() - asked
                with _lock:
                    listener = self.listener
                    if listener.stopped.is_set() and (self._is_file or not self._odd_bytes):
                        return self._rest(keep=self._is_file)
                listener.take(block, waited)
                size = round(LEAST_QUIET_SECONDS * self.rate)
                self.tail = np.concatenate((self.tail, block[-size:].mean(1, keepdims=True)))[
                    -size:
                ]
                asked = monotonic()
        except BaseException as failure:  # It is raised again in the caller.
            error = failure
        with _lock:
            listener, self.error = self.listener, error
            self._rest(keep=error is not None)
        listener.end(error, monotonic() - asked)

    def _rest(self, keep: bool) -> None:
        self.thread = None
        if not keep:
            del _readers[id(self.source)]
            self.source = self._blocks = None  # The caller alone decides when the source is freed.

    def _decode(self, chunks: Iterable[Chunk], format: PcmFormat) -> Iterator[Block]:
        def counted() -> Iterator[Chunk]:
            for chunk in chunks:
                if isinstance(chunk, bytes | bytearray | memoryview):
                    size = self._odd_bytes + memoryview(chunk).nbytes
                    self._odd_bytes = size % format.frame_bytes
                yield chunk

        reader = ChunkReader(counted(), format)
        self._is_file = reader.is_file
        with reader.open() as recording:
            self.rate = recording.rate
            yield from recording.blocks
