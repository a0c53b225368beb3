"""When each part of a live stream was spoken. Positions are sample indices, from its first sample.

A sample was spoken before it was read, and before each later one by the audio between them. The
tightest of those bounds holds also for audio that waited in a buffer.
"""

import threading
import time
from bisect import bisect_left, bisect_right
from collections.abc import Generator
from contextlib import closing

from digitwire_client.audio.blocks import Samples
from digitwire_shared.frontend import SAMPLE_RATE

_PRECISION = 0.02  # seconds
_KEPT = 2000  # entries; more than a full backlog needs


class SpeechClock:
    """One thread notes the audio as it arrives, and another asks for its times."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # Up to each position, the time at which the stream seems to have begun. Both rise.
        self._origins: list[tuple[int, float]] = []
        self._voice_ends: list[int] = []

    def timed(self, chunks: Generator[Samples, None, None]) -> Generator[Samples, None, None]:
        position = 0
        with closing(chunks):
            for samples in chunks:
                position += len(samples)
                origin = _now() - position / SAMPLE_RATE
                with self._lock:
                    while self._origins and self._origins[-1][1] > origin - _PRECISION:
                        origin = min(origin, self._origins.pop()[1])
                    self._origins.append((position, origin))
                    del self._origins[:-_KEPT]
                yield samples

    def note_voice_end(self, position: int) -> None:
        with self._lock:
            self._voice_ends.append(position)
            del self._voice_ends[:-_KEPT]

    def voice_end(self, start: int, end: int) -> int:
        """Returns the last end of speech between the two positions, or else `end`."""
        with self._lock:
            index = bisect_right(self._voice_ends, end)
            last = self._voice_ends[index - 1] if index else start
        return last if last > start else end

    def age(self, position: int) -> float:
        """Returns the seconds since the sample at this position was spoken."""
        with self._lock:
            index = min(bisect_left(self._origins, (position,)), len(self._origins) - 1)
            return _now() - self._origins[index][1] - position / SAMPLE_RATE


def _now() -> float:
    """It goes on while the machine sleeps, and is not set, as a Pi's clock is after it boots."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()
