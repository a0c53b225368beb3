"""Where a live source's audio is incomplete, and whether a result may lack words for that reason.

The server sees only the frames that it was sent, and a cut between two words leaves no mark on
them. Times are in seconds of the source's own audio, and a step is 20 ms.

The pauses below were chosen on the dev sets with `python -m benchmarks.device.cuts`.
"""

import threading
from collections import deque

import numpy as np
from numpy.typing import NDArray

from digitwire_client.audio.blocks import Block
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.results import Result

_STEPS_A_SECOND = 50
_KEPT_STEPS = 3600 * _STEPS_A_SECOND
CONTEXT_SECONDS = 2  # of audio beside a result, which is judged with it

# The least quiet between a whole number and a cut. A muted line sends little more than this.
LEAST_QUIET_SECONDS = 0.2
_LEAST_QUIET = round(LEAST_QUIET_SECONDS * _STEPS_A_SECOND)
_JOINING_PAUSE = 30  # Sounds that are fewer steps apart belong to one number.
_REACTION = 20  # A quick answer may come so many steps after the start, so no more quiet is asked.
_ONSET = 4  # steps for which a word may have begun without being loud
_END_SLACK = 5  # steps by which a result may end before the audio that it settles
_LOUD = 0.7  # A sound is taken for speech above this share of the way from floor to peak, in dB.


class Cuts:
    """The source's threads note the audio and its cuts, and the event loop asks about results."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._levels = bytearray()
        self._first_step = 0  # of `_levels`; negative while they hold audio from before the start
        self._pending = np.empty(0, np.float32)
        self._stops: deque[int] = deque(maxlen=1000)
        self._losses: deque[int] = deque(maxlen=1000)

    def note_earlier(self, block: Block, rate: int) -> None:
        """Notes the audio from just before the start, which is not recognised. Call it first."""
        with self._lock:
            self._levels = bytearray(_levels_of(block[::-1], rate)[::-1])
            self._first_step = -len(self._levels)

    def note_audio(self, samples: NDArray[np.float32], origin: float) -> None:
        """Notes the next 8 kHz samples. `origin` is when the sound began, after digital silence."""
        pending = np.concatenate((self._pending, samples))
        levels = _levels_of(pending[:, None], SAMPLE_RATE)
        self._pending = pending[len(levels) * SAMPLE_RATE // _STEPS_A_SECOND :]
        with self._lock:
            self._levels += bytes(max(0, _step(origin) - self._first_step - len(self._levels)))
            self._levels += levels
            if (excess := len(self._levels) - _KEPT_STEPS) > 0:
                del self._levels[:excess]
                self._first_step += excess

    def note_stop(self, seconds: float) -> None:
        """The source stalled or ended here, perhaps only because the speaker had finished."""
        with self._lock:
            self._stops.append(_step(seconds))

    def note_loss(self, seconds: float) -> None:
        """Audio is certainly missing here."""
        with self._lock:
            self._losses.append(_step(seconds))

    def may_truncate(self, result: Result, most_quiet: float) -> bool:
        """Whether the result may be only part of what was said.

        A speaker who pauses may pause again. So the quiet between the speech and a cut must be
        longer than the speech's own longest pause, up to `most_quiet` seconds.
        """
        start, end = _step(result.start), _step(result.end) + _END_SLACK
        context = _step(CONTEXT_SECONDS)
        with self._lock:
            stops = [step for step in self._stops if start - context < step <= end]
            losses = [step for step in self._losses if start - context < step <= end]
            opens = start < _JOINING_PAUSE
            if not (stops or losses or opens):
                return False
            known = self._first_step
            offset = max(known, start - context)
            levels = bytes(self._levels[offset - known : max(0, end - known)])
        if start < known:  # An outage delayed the result so long that its levels were discarded.
            return True
        speech = _speech_steps(np.frombuffer(levels, np.uint8), offset, result)
        words = [_step(time) for word in result.words for time in (word.start, word.end)]
        own = speech[(speech >= min(words, default=start)) & (speech < max(words, default=end))]
        if not len(own):
            return bool(losses)
        longest_pause = np.diff(own).max(initial=1) - 1
        quiet = max(_LEAST_QUIET, min(longest_pause + _ONSET, _step(most_quiet)))
        first = own[0]

        def is_speech_before(step: int, within: float) -> bool:
            return bool(((speech >= step - within) & (speech < step)).any())

        if any(step > first - _JOINING_PAUSE for step in losses):
            return True
        if any(
            is_speech_before(step, quiet if step > first else _LEAST_QUIET)
            for step in stops
            if step > first - _JOINING_PAUSE
        ):
            return True
        while is_speech_before(first, max(_JOINING_PAUSE, quiet)):
            first = speech[speech < first][-1]
        return opens and bool(first <= 0 or first - known < min(quiet, _REACTION))


def _speech_steps(levels: NDArray[np.uint8], offset: int, result: Result) -> NDArray[np.int64]:
    """The steps, in order, that are inside the result's words or nearly as loud as they are."""
    steps = offset + np.arange(len(levels))
    is_speech = np.zeros(len(levels), bool)
    for word in result.words:
        is_speech |= (steps >= _step(word.start)) & (steps < _step(word.end))
    own = levels[is_speech if is_speech.any() else steps >= _step(result.start)]
    if own.any():
        floor = np.percentile(levels[levels > 0], 10)
        is_speech |= levels > floor + _LOUD * (own.max() - floor)
    return steps[is_speech]


def _levels_of(block: Block, rate: int) -> bytes:
    """Gives each whole step's level in its loudest channel, in dB above -120. Silence is 0."""
    size = rate // _STEPS_A_SECOND
    steps = block[: len(block) - len(block) % size].reshape(-1, size, block.shape[1])
    decibels = 10 * np.log10(steps.var(axis=1).max(axis=1) + 1e-12)
    return (decibels + 120).clip(0, 255).astype(np.uint8).tobytes()


def _step(seconds: float) -> int:
    return round(seconds * _STEPS_A_SECOND)
