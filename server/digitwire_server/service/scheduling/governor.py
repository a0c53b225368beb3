"""Overload control: how much CPU the second pass gets, which D to ask of the sessions, and how many
to admit. They give way in that order.

Glossary
    busy    the share of a window in which the worker's core computed, optional second passes aside
    delay   how long the oldest awaited frames of a batch typically waited; it grows whenever the
            worker falls behind, whether from its own work, a CPU quota or a neighbour
    backlog the same for the patient frames, which nobody awaits yet. They give way, so it grows
            first, and for a while it does no harm
    share   how much of the work real-time sessions would have brought: session seconds over audio
            seconds, at most 1. Files use all spare CPU, but the batcher serves them last, so they
            are no reason to turn anybody away
    load    busy * share. Batches grow cheaper as they grow, so a core looks nearly full well
            before it is, and only waiting proves that no more sessions fit
    served  how many real-time sessions the last second's decoding would keep up with
    demand  the share of a core that the live sessions' optional second passes ask for
    need    the same for those that cannot be dropped
"""

from collections import deque
from statistics import fmean
from typing import NamedTuple

from digitwire_server.service.scheduling import constants


class Window(NamedTuple):
    """What a worker measured in one window of time."""

    sessions: int
    busy: float
    delay: float
    share: float
    queueing: bool = False  # calls arrive faster than gRPC hands them over
    backlog: float = 0.0
    served: float = 0.0
    demand: float = 0.0
    need: float = 0.0
    second_passes: float = 0.0  # the share of a core that the optional ones took
    overdue: bool = False  # whether some waited so long that they were dropped


class Symptoms(NamedTuple):
    """What one window shows."""

    wait: float  # its delay and backlog together
    stale: bool  # calls come out of gRPC's queue too late to be live
    backed_up: bool
    swamped: bool  # so backed up that frames outlast their utterances
    late: bool  # results miss their time
    slow: bool  # late, or full with a queue beginning


def symptoms_of(window: Window, load: float) -> Symptoms:
    # Sessions that catch up after a wait look a little like files, hence the benefit of doubt.
    delay = window.delay * min(1.0, 2 * window.share)
    # Calls that queued for seconds bring all their audio at once. Serving them as files would
    # keep the queue for ever, while refusing them empties it.
    stale = window.queueing and window.share < constants.STALE_SHARE
    backed_up = window.backlog > constants.SHORT_BACKLOG_SECONDS
    swamped = window.backlog > constants.LONG_BACKLOG_SECONDS
    late = stale or swamped or delay > constants.LONG_DELAY_SECONDS
    full = load >= constants.HIGH_LOAD and (backed_up or delay > constants.SHORT_DELAY_SECONDS)
    return Symptoms(delay + window.backlog, stale, backed_up, swamped, late, late or full)


class Governor:
    def __init__(self, max_sessions: int, capacity: int | None, cores: float = 1.0) -> None:
        """`capacity` is an estimate, which holds while there are too few sessions to measure.

        With None, `max_sessions` is the only control. `cores` is the worker's share of the machine.
        """
        self._max_sessions, self._adaptive = max_sessions, capacity is not None
        self._first_limit = (
            max_sessions if capacity is None else round(constants.FULL_LOAD * capacity)
        )
        self.limit = min(max(constants.LEAST_LIMIT, self._first_limit), max_sessions)
        self.min_step = 1
        self.load = 0.0
        self.second_pass_share: float | None = None  # of a core; None while it is not rationed
        self._cores, self._demand, self._calm_windows = cores, 0.0, 0
        self._need = self._needy_sessions = 0.0  # Both are smoothed alike.
        self._level = self._moves = 0
        self._refusing = False  # in this window, for want of room
        self._recent_sessions = deque([0], maxlen=constants.MESSAGE_WINDOWS + 1)
        self._wait = 0.0  # the latest delay and backlog together
        self._slow_windows = self._late_windows = self._cautious_windows = 0
        self._high_windows = self._low_windows = 0

    def admits(self, sessions: int) -> bool:
        """Whether a new call may start while so many sessions run."""
        self._refusing |= sessions >= self.limit
        return sessions < self.limit

    def lets_one_move(self) -> bool:
        """Whether a refused client should look for another server. If all did so at once, their
        connections would take the time of the admitted sessions."""
        self._moves += 1
        return self._moves <= constants.MOVES_PER_WINDOW

    def observe(self, window: Window) -> None:
        refusing, self._refusing, self._moves = self._refusing, False, 0
        latest_load = min(window.busy, 1.0) * window.share
        self.load += constants.SMOOTHING * (latest_load - self.load)
        if not self._adaptive:
            return
        load = max(self.load, latest_load)
        symptoms = symptoms_of(window, load)
        self._ration_second_pass(window, symptoms, load)
        # Slowness proves nothing while second passes that could be dropped still take the core.
        is_proof = window.second_passes < constants.SLIGHT_LOAD
        self._late_windows = self._late_windows + is_proof if symptoms.late else 0
        self._slow_windows = self._slow_windows + is_proof if symptoms.slow else 0
        self._recent_sessions.append(window.sessions)
        limit = self._next_limit(window, symptoms, load, refusing)
        limit = min(limit, self._most_for_second_pass(window))
        self.limit = min(self._max_sessions, max(constants.LEAST_LIMIT, round(limit)))
        self._wait = symptoms.wait
        self._set_step(window)

    def _ration_second_pass(self, window: Window, symptoms: Symptoms, load: float) -> None:
        self._demand += constants.DEMAND_SMOOTHING * (window.demand - self._demand)
        spare = min(1.0, self._cores * max(0.0, 1 - load / constants.SECOND_PASS_LOAD))
        is_waiting = symptoms.slow or symptoms.backed_up
        is_behind = is_waiting and window.sessions >= constants.LEAST_LIMIT
        demand = self._demand if self._demand > constants.SLIGHT_LOAD else 0.0
        is_pressed = is_behind or window.overdue or demand > spare
        is_calm = not is_pressed and demand <= constants.CALM_DEMAND * spare
        self._calm_windows = self._calm_windows + 1 if is_calm else 0
        if self._calm_windows >= constants.CALM_WINDOWS:
            self.second_pass_share = None
        elif is_pressed or self.second_pass_share is not None:
            self.second_pass_share = 0.0 if is_behind else spare

    def _most_for_second_pass(self, window: Window) -> float:
        """Second passes grow no cheaper on a full core, and their line shows an overload only
        once the utterances end. So those that cannot be dropped are planned for."""
        weight = constants.DEMAND_SMOOTHING
        self._need += weight * (window.need - self._need)
        self._needy_sessions += weight * (window.sessions - self._needy_sessions)
        if self._need < constants.SLIGHT_LOAD:
            return self._max_sessions
        return self._needy_sessions * constants.MOST_NEED / self._need

    def _next_limit(self, window: Window, symptoms: Symptoms, load: float, refusing: bool) -> float:
        bad_windows = self._slow_windows if symptoms.swamped else self._late_windows
        if bad_windows >= constants.PATIENCE_WINDOWS:
            return self._shed(window, symptoms.stale, catching_up=symptoms.wait < self._wait)
        if self._slow_windows >= constants.PATIENCE_WINDOWS:
            return self._hold(trim=refusing and symptoms.backed_up and symptoms.wait > self._wait)
        if symptoms.slow or symptoms.backed_up:
            if window.second_passes >= constants.SLIGHT_LOAD:  # Dropping them may be enough.
                return self.limit
            # It may be a hiccup, so refuse nobody, but let no crowd in.
            lead = constants.LEAST_LEAD * fmean(self._recent_sessions)
            return min(self.limit, max(self._first_limit, lead))
        return self._grow(load, window.served)

    def _hold(self, trim: bool) -> float:
        """The worker is full, but on time. A few more refusals may spare a deep cut later."""
        self._cautious_windows = constants.CAUTION_WINDOWS
        limit = min(self.limit, constants.HOLDING * max(self._recent_sessions))
        return limit * constants.KEPT_WHEN_BACKED_UP if trim else limit

    def _shed(self, window: Window, stale: bool, catching_up: bool) -> float:
        self._cautious_windows = constants.CAUTION_WINDOWS
        if stale:
            return min(self.limit, constants.KEPT_WHEN_STALE * window.sessions)
        if catching_up:
            return self.limit
        # A refusal spares work only when its first message would have come. Until then, cutting
        # again and again would end far under what the worker has just carried.
        carried = min(window.served, self._recent_sessions[0])
        return min(self.limit, constants.KEPT_WHEN_LATE * max(window.sessions, carried))

    def _grow(self, load: float, served: float) -> float:
        """The worker is prompt, so there is room for at least a few more."""
        # A session shows its load only with its first message.
        counted, settled = fmean(self._recent_sessions), min(self._recent_sessions)
        most = max(self._first_limit, constants.MOST_LEAD * settled)
        if self._cautious_windows:  # under a CPU quota, even a low load proves nothing
            self._cautious_windows -= 1
            proven = constants.KEPT_OF_CATCHING_UP * served
            return min(most, max(proven, constants.CAUTIOUS_GROWTH * self.limit + 1))
        fitting = counted * constants.FULL_LOAD / load if load > constants.MEASURABLE_LOAD else most
        if load < constants.FULL_LOAD:
            fitting = max(fitting, self.limit)
        return min(most, max(fitting, constants.LEAST_LEAD * counted))

    def _set_step(self, window: Window) -> None:
        pressure = window.share * window.sessions / self._max_sessions
        if window.sessions >= constants.LEAST_LIMIT:
            pressure = max(pressure, self.load, self._late_windows >= constants.PATIENCE_WINDOWS)
        self._high_windows = self._high_windows + 1 if pressure >= constants.HIGH_LOAD else 0
        self._low_windows = self._low_windows + 1 if pressure < constants.LOW_LOAD else 0
        change = int(self._high_windows >= constants.RAISE_AFTER_WINDOWS)
        change -= self._low_windows >= constants.LOWER_AFTER_WINDOWS
        if change:
            self._level = min(max(self._level + change, 0), len(constants.ADVISED_STEPS) - 1)
            self._high_windows = self._low_windows = 0
            self.min_step = constants.ADVISED_STEPS[self._level]
