"""soxr's streams, released before the interpreter ends.

A thread that waits for its source is never unwound, and soxr's bindings print a dozen lines about
each stream that is then still alive.
"""

import atexit
import threading
import weakref

from numpy.typing import NDArray

_resamplers: "weakref.WeakSet[Resampler]" = weakref.WeakSet()
_lock = threading.Lock()


class Resampler:
    def __init__(self, rate: int, new_rate: int, channels: int) -> None:
        import soxr  # on demand, since 8 kHz needs none

        self._busy = threading.Lock()
        with _lock:
            self._stream = soxr.ResampleStream(rate, new_rate, channels, "float32")
            _resamplers.add(self)

    def push(self, samples: NDArray, last: bool = False) -> NDArray:
        with self._busy:
            return self._stream.resample_chunk(samples, last) if self._stream else samples[:0]

    def release(self) -> None:
        with self._busy:
            self._stream = None


@atexit.register
def _release_all() -> None:
    with _lock:
        for resampler in list(_resamplers):
            resampler.release()
