"""What the pauses of a stream decide: when a message cannot wait, and where a live call ends."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from digitwire_client.audio.blocks import Samples
from digitwire_client.audio.conditioning.voice import bursts
from digitwire_client.transport.streaming.backlog import Piece, Stretch
from digitwire_shared.frontend import FRAME_SHIFT, SAMPLE_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb

_MARGIN = 0.1  # seconds; a call outlasts the silence that ends a number, so that none is split
_STOP = 0.1  # seconds of quiet after which the detector reports that speech has stopped
_STEP = 2 * FRAME_SHIFT  # The voice detector decides once in so many samples.
_KEPT = 3 * SAMPLE_RATE  # The voice detector never looks back further than this.

_LEVEL_STEP = SAMPLE_RATE // 25  # samples for each decision on a flush
# A message is flushed at each of these seconds past a silence that ends a number. A word fades
# after its loudest part, and a model looks ahead, so most results are due by the fourth flush.
_DELAYS = (0.16, 0.28, 0.4, 0.52, 0.64, 0.8, 1.04)
_LOUD = 0.6  # A sound is loud above this share of the way from floor to peak, in dB.
_LEAST_RANGE_DB = 6.0  # from the floor to a peak that may be speech
_PEAK_FALL_DB = 0.08  # in a step
_FLOOR_STEPS = 50


def silences_of(settings: pb.Settings) -> tuple[float, float]:
    """Returns the seconds of silence that end a complete number, and those that end any.

    Any grammar may want more, since "double" and "twelve point" are no numbers yet.
    """
    endpoint = settings.endpoint_silence_ms / 1000
    return endpoint, max(endpoint, settings.incomplete_timeout_ms / 1000)


class Pauses:
    """Passes a stream on to `put`. Positions are sample indices, from its first sample.

    Of a `live` stream only bursts pass: speech, and the silence after it until that has brought
    a result or is too long to be inside a number. `answered` gives the end of the latest result.
    """

    def __init__(
        self,
        settings: pb.Settings,
        live: bool,
        put: Callable[[Piece], None],
        answered: Callable[[], int],
        on_voice_end: Callable[[int], None] = lambda position: None,
    ) -> None:
        self._live, self._put, self._answered = live, put, answered
        self._on_voice_end = on_voice_end
        silences = silences_of(settings)
        self._pause, self._hangover = (_samples(seconds + _MARGIN) for seconds in silences)
        complete = settings.complete_timeout_ms / 1000
        self._flushes = _Flushes([*silences, complete] if complete else silences)
        self._heard = Stretch()
        self._passed = 0
        self._passing = not live
        self._voice_end: int | None = None  # It is set only during a pause.
        self._quiet = 0  # So many samples of the current pause have been handled.
        self._urgent = False

    def follow(self, chunks: Iterable[Samples]) -> None:
        for frame, samples, stopped in bursts(self._tapped(chunks), _STOP):
            start = frame * FRAME_SHIFT
            self._follow_pause(start)
            if not self._passing:
                self._passing, self._passed = True, max(self._passed, start)
            self._voice_end = start + len(samples) - _samples(_STOP) if stopped else None
            self._quiet = 0
            if self._voice_end is not None:
                self._on_voice_end(self._voice_end)
        if self._passing:
            self._pass(self._heard.end)

    def _tapped(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """The detector has reported on a chunk by the time that it asks for the next."""
        heard = self._heard
        for samples in chunks:
            heard.append(samples)
            self._urgent |= self._flushes.is_due(samples, self._answered()) and self._passing
            yield samples
            judged = heard.end - heard.end % _STEP
            self._follow_pause(judged)
            if self._passing:
                self._pass(judged if self._live else heard.end)
            heard.settle(judged - _KEPT)

    def _follow_pause(self, until: int) -> None:
        if self._voice_end is None or not (self._live and self._passing):
            return
        before, quiet = self._quiet, max(self._quiet, until - self._voice_end)
        self._quiet, answered = quiet, self._answered() >= self._voice_end
        if quiet < self._pause:
            return
        if answered or quiet >= self._hangover:
            self._pass(self._voice_end + min(quiet, self._hangover), last=True)
            self._passing = False
        elif before < self._pause:
            self._urgent = True
            self._pass(self._voice_end + self._pause, pause=True)

    def _pass(self, end: int, last: bool = False, pause: bool = False) -> None:
        start, end = self._passed, max(self._passed, end)
        if end > start or last or pause:
            samples = self._heard.read(start, end)
            self._put(Piece(start // FRAME_SHIFT, samples, last, self._urgent, pause))
            self._passed, self._urgent = end, False


class _Flushes:
    """When the server may be about to end a number, so that what has gathered should leave at once.

    The voice detector cannot tell: it takes a breath or a rustle after the number for speech, and
    the server does not. So the wait is counted from the latest sound that was about as loud as the
    speech. `silences` are the seconds that may end a number. Positions count the samples heard.
    """

    def __init__(self, silences: Iterable[float]) -> None:
        self._due = {round((s + d) * SAMPLE_RATE / _LEVEL_STEP) for s in silences for d in _DELAYS}
        self._pending: Samples = np.empty(0, np.float32)
        self._levels: deque[float] = deque(maxlen=_FLOOR_STEPS)
        self._peak = -np.inf
        self._steps = self._loud_step = 0

    def is_due(self, samples: Samples, answered: int) -> bool:
        """Hears the next samples. `answered` is the end of the latest result."""
        pending = np.concatenate((self._pending, samples))
        whole = len(pending) - len(pending) % _LEVEL_STEP
        self._pending, due = pending[whole:], False
        powers = pending[:whole].reshape(-1, _LEVEL_STEP).var(axis=1)
        for level in (10 * np.log10(powers + 1e-10)).tolist():
            self._steps += 1
            self._levels.append(level)
            self._peak, floor = max(level, self._peak - _PEAK_FALL_DB), min(self._levels)
            if level - floor > max(_LOUD * (self._peak - floor), _LEAST_RANGE_DB):
                self._loud_step = self._steps
            due |= (
                self._steps - self._loud_step in self._due
                and answered < self._loud_step * _LEVEL_STEP
            )
        return due


def _samples(seconds: float) -> int:
    return round(seconds * SAMPLE_RATE / _STEP) * _STEP
