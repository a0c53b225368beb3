"""Overload control: how many sessions to admit, and which D to ask of them.

Glossary
    busy    the share of a window in which the worker's core computed
    delay   how long the oldest frames of a batch typically waited; it grows whenever the worker
            falls behind, whether from its own work, a CPU quota or a neighbour
    share   how much of the work real-time sessions would have brought: session seconds over audio
            seconds, at most 1. Files use all spare CPU, but the batcher serves them last, so they
            are no reason to turn anybody away
    load    busy * share
"""

import math
from collections import deque
from typing import NamedTuple

ADVISED_STEPS = (1, 3, 4)  # 1 asks nothing; beyond 4, accuracy falls faster than cost
_LEAST_LIMIT = 32  # so few sessions are never the cause of an overload
_FULL_LOAD = 0.92
_HIGH_LOAD = 0.88
_LOW_LOAD = 0.62  # a step down adds up to a third, which must stay under _HIGH_LOAD
_LONG_DELAY = 0.1  # seconds
_STALE_SHARE = 0.7
_SMOOTHING = 0.4
_EASING = 0.93  # of the limit, in each window
# In windows:
_PATIENCE = 3  # one slow window is a hiccup
_RAISE_AFTER = 4
_LOWER_AFTER = 12
_CAUTION = 40  # after lateness, the limit only creeps up


class Window(NamedTuple):
    """What a worker measured since the last one."""

    sessions: int
    busy: float
    delay: float
    share: float
    queueing: bool = False  # calls arrive faster than gRPC hands them over


class Governor:
    def __init__(self, max_sessions: int, capacity: int | None) -> None:
        """`capacity` is an estimate, which holds while there are too few sessions to measure.

        With None, `max_sessions` is the only control.
        """
        self._max_sessions, self._adaptive = max_sessions, capacity is not None
        self._first_limit = max_sessions if capacity is None else round(_FULL_LOAD * capacity)
        self.limit = min(max(_LEAST_LIMIT, self._first_limit), max_sessions)
        self.min_step = 1
        self.load = 0.0
        self._level = 0
        self._recent_sessions = deque([0], maxlen=_PATIENCE)
        self._late_windows = self._high_windows = self._low_windows = self._cautious_windows = 0

    def observe(self, window: Window) -> None:
        latest_load = min(window.busy, 1.0) * window.share
        self.load += _SMOOTHING * (latest_load - self.load)
        if not self._adaptive:
            return
        # Sessions that catch up after a wait look a little like files, hence the benefit of doubt.
        late = window.delay * min(1.0, 2 * window.share) > _LONG_DELAY
        # Calls that queued for seconds bring all their audio at once. Serving them as files would
        # keep the queue for ever, while refusing them empties it.
        stale = window.queueing and window.share < _STALE_SHARE
        self._late_windows = self._late_windows + 1 if late or stale else 0
        self._recent_sessions.append(window.sessions)
        self._set_limit(window.sessions, max(self.load, latest_load), kept=0.5 if stale else 0.9)
        self._set_step(window)

    def _set_limit(self, sessions: int, load: float, kept: float) -> None:
        if self._late_windows >= _PATIENCE:
            limit, self._cautious_windows = min(self.limit, kept * sessions), _CAUTION
        elif self._late_windows:
            return
        elif load >= _FULL_LOAD and sessions >= self.limit:  # refusing takes CPU too: make room
            limit = _EASING * self.limit
        elif load >= _FULL_LOAD:  # full, but on time: hold
            limit = min(self.limit, sessions + max(2, sessions // 100))
        else:
            growth = 1.02 if self._cautious_windows else 1.25
            self._cautious_windows = max(0, self._cautious_windows - 1)
            fitting = sessions * _FULL_LOAD / load if load > 0.3 else math.inf
            # The sessions of a burst show their load only a little later.
            proven = max(self._first_limit, 1.25 * min(self._recent_sessions))
            limit = min(max(fitting, self.limit), proven, growth * self.limit)
        self.limit = min(self._max_sessions, max(_LEAST_LIMIT, round(limit)))

    def _set_step(self, window: Window) -> None:
        pressure = window.share * window.sessions / self._max_sessions
        if window.sessions >= _LEAST_LIMIT:
            pressure = max(pressure, self.load, self._late_windows >= _PATIENCE)
        self._high_windows = self._high_windows + 1 if pressure >= _HIGH_LOAD else 0
        self._low_windows = self._low_windows + 1 if pressure < _LOW_LOAD else 0
        change = (self._high_windows >= _RAISE_AFTER) - (self._low_windows >= _LOWER_AFTER)
        if change:
            self._level = min(max(self._level + change, 0), len(ADVISED_STEPS) - 1)
            self._high_windows = self._low_windows = 0
            self.min_step = ADVISED_STEPS[self._level]
