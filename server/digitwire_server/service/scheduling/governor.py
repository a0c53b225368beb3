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

from digitwire_server.service.scheduling import tuning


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
        self._first_limit = max_sessions if capacity is None else round(tuning.FULL_LOAD * capacity)
        self.limit = min(max(tuning.LEAST_LIMIT, self._first_limit), max_sessions)
        self.min_step = 1
        self.load = 0.0
        self._level = 0
        self._recent_sessions = deque([0], maxlen=tuning.PATIENCE_WINDOWS)
        self._late_windows = self._high_windows = self._low_windows = self._cautious_windows = 0

    def observe(self, window: Window) -> None:
        latest_load = min(window.busy, 1.0) * window.share
        self.load += tuning.SMOOTHING * (latest_load - self.load)
        if not self._adaptive:
            return
        # Sessions that catch up after a wait look a little like files, hence the benefit of doubt.
        late = window.delay * min(1.0, 2 * window.share) > tuning.LONG_DELAY_SECONDS
        # Calls that queued for seconds bring all their audio at once. Serving them as files would
        # keep the queue for ever, while refusing them empties it.
        stale = window.queueing and window.share < tuning.STALE_SHARE
        self._late_windows = self._late_windows + 1 if late or stale else 0
        self._recent_sessions.append(window.sessions)
        kept = tuning.KEPT_WHEN_STALE if stale else tuning.KEPT_WHEN_LATE
        self._set_limit(window.sessions, max(self.load, latest_load), kept)
        self._set_step(window)

    def _set_limit(self, sessions: int, load: float, kept: float) -> None:
        if self._late_windows >= tuning.PATIENCE_WINDOWS:
            limit, self._cautious_windows = min(self.limit, kept * sessions), tuning.CAUTION_WINDOWS
        elif self._late_windows:
            return
        elif (
            load >= tuning.FULL_LOAD and sessions >= self.limit
        ):  # refusing takes CPU too: make room
            limit = tuning.EASING * self.limit
        elif load >= tuning.FULL_LOAD:  # full, but on time: hold
            limit = min(self.limit, sessions + max(2, sessions // 100))
        else:
            growth = tuning.CAUTIOUS_GROWTH if self._cautious_windows else tuning.GROWTH
            self._cautious_windows = max(0, self._cautious_windows - 1)
            fitting = (
                sessions * tuning.FULL_LOAD / load if load > tuning.MEASURABLE_LOAD else math.inf
            )
            # The sessions of a burst show their load only a little later.
            proven = max(self._first_limit, tuning.GROWTH * min(self._recent_sessions))
            limit = min(max(fitting, self.limit), proven, growth * self.limit)
        self.limit = min(self._max_sessions, max(tuning.LEAST_LIMIT, round(limit)))

    def _set_step(self, window: Window) -> None:
        pressure = window.share * window.sessions / self._max_sessions
        if window.sessions >= tuning.LEAST_LIMIT:
            pressure = max(pressure, self.load, self._late_windows >= tuning.PATIENCE_WINDOWS)
        self._high_windows = self._high_windows + 1 if pressure >= tuning.HIGH_LOAD else 0
        self._low_windows = self._low_windows + 1 if pressure < tuning.LOW_LOAD else 0
        change = (self._high_windows >= tuning.RAISE_AFTER_WINDOWS) - (
            self._low_windows >= tuning.LOWER_AFTER_WINDOWS
        )
        if change:
            self._level = min(max(self._level + change, 0), len(tuning.ADVISED_STEPS) - 1)
            self._high_windows = self._low_windows = 0
            self.min_step = tuning.ADVISED_STEPS[self._level]
