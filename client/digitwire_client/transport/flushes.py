"""When the server may be about to end a number, so that what has gathered should leave at once.

The voice detector cannot tell: it takes a breath or a rustle after the number for speech, and the
server does not. So the wait is counted from the latest sound that was about as loud as the speech.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np

from digitwire_client.audio.conditioning import Samples
from digitwire_shared.frontend import SAMPLE_RATE

_STEP = SAMPLE_RATE // 25  # samples for each decision
# Seconds past a silence that ends a number. A word fades for a while after its loudest part, and a
# model looks ahead, so most results are due by the fourth.
_DELAYS = (0.16, 0.28, 0.4, 0.52, 0.64, 0.8, 1.04)
_LOUD = 0.6  # of the way from the floor to the peak, in dB
_LEAST_RANGE_DB = 6.0  # from the floor to a peak that may be speech
_PEAK_FALL_DB = 0.08  # in a step
_FLOOR_STEPS = 50


class Flushes:
    """`silences` are the seconds that may end a number. Positions count the samples heard."""

    def __init__(self, silences: Iterable[float]) -> None:
        self._due = {round((s + d) * SAMPLE_RATE / _STEP) for s in silences for d in _DELAYS}
        self._pending: Samples = np.empty(0, np.float32)
        self._levels: deque[float] = deque(maxlen=_FLOOR_STEPS)
        self._peak = -np.inf
        self._steps = self._loud_step = 0

    def is_due(self, samples: Samples, answered: int) -> bool:
        """Hears the next samples. `answered` is the end of the latest result."""
        pending = np.concatenate((self._pending, samples))
        whole = len(pending) - len(pending) % _STEP
        self._pending, due = pending[whole:], False
        powers = pending[:whole].reshape(-1, _STEP).var(axis=1)
        for level in (10 * np.log10(powers + 1e-10)).tolist():
            self._steps += 1
            self._levels.append(level)
            self._peak, floor = max(level, self._peak - _PEAK_FALL_DB), min(self._levels)
            if level - floor > max(_LOUD * (self._peak - floor), _LEAST_RANGE_DB):
                self._loud_step = self._steps
            due |= self._steps - self._loud_step in self._due and answered < self._loud_step * _STEP
        return due
