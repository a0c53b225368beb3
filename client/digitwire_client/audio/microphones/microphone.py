"""A microphone as an endless stream of chunks, which outlives being unplugged."""

import logging
import math
import queue
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from digitwire_client.audio.blocks import Block, Recording, Samples
from digitwire_client.audio.conditioning.conditioner import Conditioner
from digitwire_client.audio.cuts import CONTEXT_SECONDS, Cuts
from digitwire_client.audio.microphones import devices
from digitwire_client.audio.sources import Audio
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FRAME_SHIFT, SAMPLE_RATE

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
_OVERFLOW_REMINDER_SECONDS = 3.0  # An overflow can harm any number, so each gets a warning.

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
        # Each block comes with whether the device lost samples just before it.
        self._blocks: queue.Queue[tuple[Block, bool]] = queue.Queue(_MAX_QUEUED_BLOCKS)
        self._closed = threading.Event()
        self._dropped = threading.Event()  # The queue overflowed since a block was last read.
        self._lock = threading.Lock()
        self._iteration: object = None  # It identifies the latest iteration.
        self._stream: Any = devices.open_stream(found, self._capture)

    @property
    def level(self) -> float:
        """The latest chunk's level in dB against full scale, from -100 to 0."""
        return self._watch.decibels

    def __iter__(self) -> Iterator[NDArray[np.float32]]:
        """A new iteration ends the one before it, which may be left waiting on some thread."""
        return self._chunks(lambda: None, waits_for_device=True)

    def close(self) -> None:
        """Ends the iteration. Safe from any thread."""
        self._closed.set()
        with self._lock:
            self._close_stream()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _chunks(self, on_loss: Callable[[], None], waits_for_device: bool) -> Iterator[Samples]:
        """`on_loss` is called between the two chunks that have audio missing between them."""
        self._iteration = iteration = object()

        def is_over() -> bool:
            return self._closed.is_set() or self._iteration is not iteration

        if not self._stream:
            self._reopen()
        while not is_over():
            if stream := self._stream:
                rate = round(stream.samplerate)
                yield from _conditioned(Recording(rate, self._until_lost(rate, iteration, on_loss)))
            if is_over():
                return
            with self._lock:
                self._close_stream()
            self._watch = LevelWatch()
            if not waits_for_device:
                raise InputError(f"lost the microphone {self.name!r}: is it plugged in?")
            _log.warning("lost the microphone: waiting for it to come back")
            on_loss()
            # The silence ends any number that was being spoken, and keeps time passing.
            while not (self._closed.wait(_RETRY_SECONDS) or is_over() or self._reopen()):
                yield np.zeros(round(_RETRY_SECONDS * SAMPLE_RATE), np.float32)
            on_loss()

    def _drop_earlier(self, cuts: Cuts) -> None:
        """Discards what was captured while nobody listened, and shows `cuts` how it ended."""
        self._iteration, earlier = None, []
        with suppress(queue.Empty):
            while True:
                earlier.append(self._blocks.get_nowait()[0])
        self._dropped.clear()
        if earlier and (stream := self._stream):
            cuts.note_earlier(np.concatenate(earlier), round(stream.samplerate))

    def _capture(self, block: Block, count: int, times: object, status: Any) -> None:
        """Runs on PortAudio's thread, so it must neither block nor log."""
        while self._blocks.full():  # Nobody is listening, so the newest are kept.
            self._dropped.set()
            with suppress(queue.Empty):
                self._blocks.get_nowait()
        self._blocks.put((block.copy(), bool(status.input_overflow)))

    def _until_lost(
        self, rate: int, iteration: object, on_loss: Callable[[], None]
    ) -> Iterator[Block]:
        waited = 0.0
        while waited < _LOST_SECONDS and self._iteration is iteration:
            try:
                block, overflowed = self._blocks.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if self._closed.is_set():
                    return
                waited += _POLL_SECONDS
                continue
            waited = 0.0
            if overflowed := overflowed or self._dropped.is_set():
                self._dropped.clear()
                on_loss()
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


def microphone_audio(microphone: Microphone, question: bool, from_now: bool = False) -> Audio:
    """A lost device ends a `question` with an error. Any other stream waits for its return."""

    def open_recording() -> nullcontext[Recording]:
        chunks = microphone._chunks(note_loss, waits_for_device=not question)
        return nullcontext(Recording(SAMPLE_RATE, (chunk[:, None] for chunk in chunks)))

    def note_loss() -> None:
        audio.cuts.note_loss(audio.conditioner.seconds)

    audio = Audio(open_recording, stored=False, continuous=True, channel=None)
    audio.is_microphone = True
    if from_now:
        microphone._drop_earlier(audio.cuts)
    return audio


def _conditioned(recording: Recording) -> Iterator[Samples]:
    """Keeps some of any digital silence at the start, which shows that no word came before."""
    conditioner = Conditioner(trim_end=False, refuse_parties=False)  # Both channels hear one room.
    for index, samples in enumerate(conditioner.run(recording)):
        if not index and conditioner.first_frame:
            silence = min(conditioner.first_frame * FRAME_SHIFT, CONTEXT_SECONDS * SAMPLE_RATE)
            yield np.zeros(silence, np.float32)
        yield samples


class LevelWatch:
    """The level, and warnings when the input is dead, clipping or losing samples."""

    def __init__(self) -> None:
        self.decibels = SILENT_DB  # the latest block's RMS against full scale
        self._dead_seconds = 0.0  # It counts from the start, and is infinite after any sound.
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
