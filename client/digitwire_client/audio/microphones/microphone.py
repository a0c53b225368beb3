"""A microphone as an endless stream of chunks, which outlives being unplugged."""

import logging
import math
import queue
import re
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from digitwire_client.audio.blocks import Block, Recording
from digitwire_client.audio.conditioning.conditioner import Conditioner
from digitwire_client.audio.microphones import devices
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import SAMPLE_RATE

_LOST_SECONDS = 3.0  # with no samples; PulseAudio may take 2 s over the first
_RETRY_SECONDS = 1.0
_POLL_SECONDS = 0.1
_MAX_QUEUED_BLOCKS = 250  # 10 s

SILENT_DB = -100.0
_DEAD_DB = -92.0  # under a 16-bit step; any room is louder
_DEAD_SECONDS = 3.0
_CLIPPED = 0.985
_CLIPPED_SHARE = 0.01  # of a block's samples
_CLIPPING_REMINDER_SECONDS = 30.0
_OVERFLOW_REMINDER_SECONDS = 3.0  # about one number, since each may be the one that is harmed

_log = logging.getLogger("digitwire")


class Microphone:
    """Iterate for mono chunks at `rate` Hz, until `close()`.

    `device` is an index or part of a name from `digitwire devices`; None is the default device.
    """

    rate = SAMPLE_RATE

    def __init__(self, device: int | str | None = None) -> None:
        found = devices.find_device(device)
        self.name = found.name
        # Indices and card numbers change when a device is plugged in again.
        self._wanted = None if device is None else re.sub(r" \(hw:\d+,\d+\)$", "", found.name)
        self._watch = LevelWatch()
        self._blocks: queue.Queue[Block] = queue.Queue(_MAX_QUEUED_BLOCKS)
        self._closed = threading.Event()
        self._overflowed = threading.Event()  # samples were lost since the last block was read
        self._lock = threading.Lock()
        self._iteration: object = None  # the latest
        self._stream: Any = devices.open_stream(found, self._capture)

    @property
    def level(self) -> float:
        """The latest chunk's level in dB against full scale, from -100 to 0."""
        return self._watch.decibels

    def __iter__(self) -> Iterator[NDArray[np.float32]]:
        """A new iteration ends the one before it, which may be left waiting on some thread."""
        self._iteration = iteration = object()

        def is_over() -> bool:
            return self._closed.is_set() or self._iteration is not iteration

        while True:
            if stream := self._stream:
                rate = round(stream.samplerate)
                conditioner = Conditioner(trim_end=False, refuse_parties=False)  # one room
                yield from conditioner.run(Recording(rate, self._until_lost(rate, iteration)))
            if is_over():
                return
            self._watch = LevelWatch()
            _log.warning("lost the microphone: waiting for it to come back")
            # The silence ends any number that was being spoken, and keeps time passing.
            while not (self._closed.wait(_RETRY_SECONDS) or is_over() or self._reopen()):
                yield np.zeros(round(_RETRY_SECONDS * SAMPLE_RATE), np.float32)

    def close(self) -> None:
        """Ends the iteration. Safe from any thread."""
        self._closed.set()
        with self._lock:
            self._close_stream()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _from_now(self) -> Iterator[NDArray[np.float32]]:
        """Without what was captured while nobody listened."""
        self._iteration = None
        with suppress(queue.Empty):
            while True:
                self._blocks.get_nowait()
        self._overflowed.clear()
        return iter(self)

    def _capture(self, block: Block, count: int, times: object, status: Any) -> None:
        """On PortAudio's thread, which must not wait for a log."""
        if status.input_overflow or self._blocks.full():
            self._overflowed.set()
        while self._blocks.full():  # nobody is listening, so keep the newest
            with suppress(queue.Empty):
                self._blocks.get_nowait()
        self._blocks.put(block.copy())

    def _until_lost(self, rate: int, iteration: object) -> Iterator[Block]:
        waited = 0.0
        while waited < _LOST_SECONDS and self._iteration is iteration:
            try:
                block = self._blocks.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if self._closed.is_set():
                    return
                waited += _POLL_SECONDS
                continue
            waited = 0.0
            overflowed = self._overflowed.is_set()
            if overflowed:
                self._overflowed.clear()
            self._watch.observe(block, rate, overflowed)
            yield block

    def _reopen(self) -> bool:
        with self._lock, suppress(InputError, devices.portaudio().PortAudioError):
            self._close_stream()
            if not self._closed.is_set():
                devices.rescan()
                found = devices.find_device(self._wanted)
                self.name, self._stream = found.name, devices.open_stream(found, self._capture)
                _log.info("the microphone is back: %s", found.name)
        return self._stream is not None

    def _close_stream(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close(ignore_errors=True)


class LevelWatch:
    """The level, and warnings when the input is dead, clipping or losing samples."""

    def __init__(self) -> None:
        self.decibels = SILENT_DB  # the latest block's RMS against full scale
        self._dead_seconds = 0.0  # since the start; infinite once there was sound
        self._since_clipping = self._since_overflow = math.inf

    def observe(self, block: Block, rate: int, overflowed: bool = False) -> None:
        seconds = len(block) / rate
        self.decibels = max(SILENT_DB, 20 * math.log10(float(block.std(axis=0).max()) + 1e-9))
        # After any sound, digital silence is only a noise gate's pause.
        before = self._dead_seconds
        self._dead_seconds += seconds if self.decibels < _DEAD_DB else math.inf
        if before < _DEAD_SECONDS <= self._dead_seconds < math.inf:
            _log.warning("the input is dead: is the microphone muted, or is it another --device?")
        self._since_clipping += seconds
        clipping = np.mean(np.abs(block) > _CLIPPED, axis=0).max() > _CLIPPED_SHARE
        if clipping and self._since_clipping > _CLIPPING_REMINDER_SECONDS:
            self._since_clipping = 0.0
            _log.warning("the input is clipping: lower the microphone's gain")
        self._since_overflow += seconds
        if overflowed and self._since_overflow > _OVERFLOW_REMINDER_SECONDS:
            self._since_overflow = 0.0
            _log.warning("the input overflowed, so a digit may be lost: is this machine too busy?")
