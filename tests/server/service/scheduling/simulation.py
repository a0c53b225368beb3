"""The real batcher, load meter and governor on a simulated core, with the load test's devices.

The costs are a model, set so that gRPC alone is full at about 2,400 devices and the whole worker at
about 1,000, as measured for `tdnn`. Waking the loop and starting a batch cost the same however much
there is to do, so the core looks nearly full long before it is. A second pass has the core to
itself while the loop sleeps, and half of it otherwise.
"""

import heapq
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from random import Random
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from digitwire_server.recognition.final import Final
from digitwire_server.service.scheduling import batcher, constants, finals, load_meter
from digitwire_server.service.scheduling.governor import Governor
from digitwire_server.service.scheduling.ticket import Ticket
from digitwire_server.service.telemetry.counters import CounterTable

# CPU seconds.
TURN, CALL, MESSAGE, BATCH, SESSION, FRAME = 150e-6, 400e-6, 75e-6, 300e-6, 30e-6, 8e-6
SLICE = 30e-6  # after a batch's first, which finds the caches cold


@dataclass
class Outcome:
    latencies: list = field(default_factory=list)  # (when, seconds) of each final result
    refusals: int = 0
    audio_seconds: float = 0.0
    dropped: list = field(default_factory=list)  # when each second pass was
    advised: list = field(default_factory=list)  # when each window ended with D raised

    def p99(self, since=0.0):
        return np.percentile([seconds for when, seconds in self.latencies if when >= since], 99)


@dataclass(eq=False)
class Session:
    began: float
    seconds: float
    queued_frames: int = 0
    ended: bool = False

    @property
    def queued_span(self):
        return 2 * self.queued_frames


@dataclass(eq=False)
class Utterance(Final):
    seconds: float
    is_optional: bool

    def with_both_passes(self):
        return "both"

    def with_first_pass(self):
        return "first"


class Worker:
    """Also the event loop and the clocks of the code under test."""

    def __init__(self, estimate, message_seconds, slowness, quota, spell, seed, second_pass):
        self.now = self.cpu = self.thread_cpu = 0.0
        self.second_pass, self.hearing = second_pass, None
        self.outcome, self.sessions, self.random = Outcome(), set(), Random(seed)
        self.message_seconds, self.slowness, self.pace = message_seconds, slowness, 1.0
        self.quota = quota  # the share of the core that the worker gets
        self.spell = spell  # (from, until, slowness) of a neighbour's work
        self.governor = Governor(100_000, estimate)
        self.arrivals, self.timers, self.order = [], [], count()

    def call_later(self, wait, action):
        timer = [self.now + wait, next(self.order), action]
        heapq.heappush(self.timers, timer)
        return SimpleNamespace(cancel=partial(timer.__setitem__, 2, None))

    def call_soon(self, action):
        return self.call_later(0, action)

    def arrive(self, when, action, *arguments):
        heapq.heappush(self.arrivals, [when, next(self.order), partial(action, when, *arguments)])

    def spend(self, seconds):
        seconds *= self.slowness * self.pace
        self.now += seconds / self.quota
        self.cpu += seconds
        self.hear(seconds)

    def run_in_executor(self, _thread, _function, final):
        cost = (0.01 + 0.008 * final.seconds) * self.slowness * self.pace
        self.hearing = job = SimpleNamespace(left=cost, result=lambda: ("both", cost))
        job.add_done_callback = partial(setattr, job, "done")
        return job

    def hear(self, most):
        """Gives the running second pass so much CPU, if it needs it."""
        if job := self.hearing:
            seconds = min(most, job.left)
            self.now += seconds / self.quota
            self.thread_cpu += seconds
            job.left -= seconds
            if not job.left:
                self.hearing = None
                self.call_soon(partial(job.done, job))

    def next_event(self):
        return max(self.now, min(q[0][0] for q in (self.arrivals, self.timers) if q))

    def run(self, seconds):
        row = CounterTable(1, 0).row(0)
        self.finals = finals.Finals(row, may_drop=True)
        self.batcher = batcher.Batcher(self.sessions, row, self.finals)
        self.meter = load_meter.LoadMeter(self.batcher, self.finals, 1, ())
        self.call_later(constants.WINDOW_SECONDS, self.sweep)
        while self.now < seconds:
            self.hear((self.next_event() - self.now) * self.quota)
            self.now = self.next_event()
            self.spend(TURN)
            for queue in (self.arrivals, self.timers):
                ready = deque()
                while queue and queue[0][0] <= self.now:
                    ready.append(heapq.heappop(queue))
                for _, _, action in ready:
                    if action:
                        action()

    def sweep(self):
        self.governor.observe(self.meter.read(len(self.sessions)))
        self.finals.set_ration(self.governor.second_pass_share)
        self.outcome.advised += [self.now] * (self.governor.min_step > 1)
        self.call_later(constants.WINDOW_SECONDS, self.sweep)
        self.pace = self.random.gauss(1, 0.06)  # neighbours
        if self.spell and self.spell[0] <= self.now < self.spell[1]:
            self.pace *= self.spell[2]
        if self.random.random() < 0.03:
            self.now += 0.05

    def call(self, when):
        self.spend(CALL)
        self.batcher.note_arrival()
        if not self.governor.admits(len(self.sessions)):
            self.outcome.refusals += 1
            return self.arrive(self.now + self.random.uniform(1, 3), self.call)
        self.sessions.add(session := Session(when, self.random.uniform(2, 4.5)))
        patient = self.message_seconds > 0.5  # devices that watch send short messages
        ticket = Ticket(session, self.now, partial(self.deliver, session), None, patient)
        self.speak(ticket, 0.0)

    def speak(self, ticket, spoken):
        until = min(spoken + self.message_seconds, ticket.session.seconds)
        self.arrive(ticket.session.began + until, self.read, ticket, spoken, until)

    def read(self, _when, ticket, spoken, until):
        self.spend(MESSAGE)
        session, frames = ticket.session, int(50 * until) - int(50 * spoken)
        session.queued_frames += frames
        session.ended = until == session.seconds
        self.batcher.note_message(ticket, frames, 2)
        self.batcher.submit(ticket, session.ended)
        if not session.ended:
            self.speak(ticket, until)

    def advance(self, sessions, _max_span):
        is_first = self.batcher._batch_work == sum(s.queued_span + 1 for s in sessions)
        self.spend(BATCH if is_first else SLICE)
        self.spend(sum(SESSION + FRAME * session.queued_frames for session in sessions))
        for session in sessions:
            session.queued_frames = 0
        return [[self.final_of(session)] if session.ended else [] for session in sessions]

    def final_of(self, session):
        if not self.second_pass:
            return "only"
        return Utterance(session.seconds, is_optional=self.second_pass == "optional")

    def deliver(self, session, events):
        if events:
            self.outcome.dropped += [self.now] * (events == ["first"])
            self.sessions.remove(session)
            self.outcome.latencies.append((self.now, self.now - session.began - session.seconds))
            self.outcome.audio_seconds += session.seconds
            self.arrive(self.now, self.call)
        return False


def simulate(
    devices,
    estimate,
    message_seconds,
    seconds=30,
    ramp=5,
    slowness=1,
    quota=1,
    spell=None,
    seed=0,
    second_pass=None,
):
    """With no `estimate` of the capacity, every call is admitted. A `second_pass` is "optional"
    or "needed"."""
    worker = Worker(estimate, message_seconds, slowness, quota, spell, seed, second_pass)
    for number in range(devices):
        worker.arrive(ramp * number / devices, worker.call)
    now, cpu = (lambda: worker.now), (lambda: worker.cpu)
    loops = SimpleNamespace(get_running_loop=lambda: worker)
    clocks = SimpleNamespace(
        monotonic=now, thread_time=cpu, process_time=lambda: worker.cpu + worker.thread_cpu
    )
    with (
        patch.multiple(batcher, asyncio=loops, monotonic=now, advance_first_pass=worker.advance),
        patch.multiple(finals, asyncio=loops, monotonic=now),
        patch.object(load_meter, "time", clocks),
    ):
        worker.run(seconds)
    return worker.outcome
