"""The second pass as a stage, on real servers, with a stand-in whose pace the test sets."""

import threading
from dataclasses import dataclass, field, replace

import pytest
from grpc import StatusCode

from digitwire_server.recognition.final import Final
from digitwire_server.service.calls import recognizer
from digitwire_server.service.scheduling import batcher, constants
from digitwire_server.service.scheduling.finals import Finals
from digitwire_server.service.scheduling.governor import Governor
from digitwire_server.service.scheduling.ticket import Ticket
from digitwire_server.service.telemetry import counters
from digitwire_shared.results import Partial
from service.harness import (
    PATIENCE,
    OpenCall,
    both_transports,
    encode,
    eventually,
    failure,
    filler,
    frames,
    recognize,
    results_of,
    serving,
    settings,
)

END = frames(end_of_utterance=True)


@dataclass
class Stage:
    """Each second pass needs a permit, unless `permits` is None."""

    permits: threading.Semaphore | None = field(default_factory=lambda: threading.Semaphore(0))
    is_optional: bool = True
    crashes: bool = False
    made: list = field(default_factory=list)
    started: list = field(default_factory=list)
    row: object = None

    def counts(self):
        return self.row[counters.SECOND_PASSES], self.row[counters.SECOND_PASSES_DROPPED]


class StandIn(Final):
    def __init__(self, stage, result):
        self.seconds, self.is_optional = 1.0, stage.is_optional
        self._stage, self._result = stage, replace(result, second_pass_dropped=False)
        stage.made.append(self)

    def with_both_passes(self):
        permits = self._stage.permits
        self._stage.started.append(self)
        assert not permits or permits.acquire(timeout=PATIENCE)
        if self._stage.crashes:
            raise ValueError("secret")
        return self._result

    def with_first_pass(self):
        return replace(self._result, second_pass_dropped=True)


@pytest.fixture
def stage(monkeypatch):
    """Every result goes through it, but those of a call that asks for no alternatives."""
    stage = Stage()

    def staged(session, event):
        event = event.with_first_pass() if isinstance(event, Final) else event
        is_plain = isinstance(event, Partial) or not session.options.max_alternatives
        return event if is_plain else StandIn(stage, event)

    def advance(sessions, most, real=batcher.advance_first_pass):
        batch = zip(sessions, real(sessions, most), strict=True)
        return [[staged(session, event) for event in events] for session, events in batch]

    def finals(row, may_drop):
        stage.row = row
        return Finals(row, may_drop)

    monkeypatch.setattr(batcher, "advance_first_pass", advance)
    monkeypatch.setattr(recognizer, "Finals", finals)
    yield stage
    if stage.permits:  # A failed test must leave no thread waiting.
        stage.permits.release(2)


def treat_as_live(monkeypatch, is_live=lambda ticket: True):
    def note_audio(ticket, span, now):
        ticket.is_file = not is_live(ticket)

    monkeypatch.setattr(Ticket, "note_audio", note_audio)


def one_after_another(speak, numbers):
    requests, start = [], 0
    for number in numbers:
        own = encode(speak(number))
        for request in own:
            request.frames.first_frame += start
        requests += [*own, END]
        start = own[-1].frames.first_frame + 100
    return requests


def dropped(call):
    return [result.second_pass_dropped for result in results_of(call)]


@both_transports
def test_a_waiting_final_holds_back_its_own_calls_events_and_no_others(
    transport, stage, speak, pin
):
    with serving(transport, overload_control=False) as stub:
        requests = settings(partial_results=True), *one_after_another(speak, ["4071", "52"])
        call = OpenCall(stub, *requests)
        eventually(lambda: len(stage.made) == 2)
        assert recognize(stub, [settings(max_alternatives=0), *pin[1:]]) == ["4071"]
        stage.permits.release(2)
        assert call.finish() == ["4071", "52"]
    assert stage.counts() == (2, 0) and stage.row[counters.SECOND_PASS_SECONDS] > 0


def test_a_final_that_waits_too_long_is_dropped_and_keeps_its_place(stage, speak, monkeypatch):
    treat_as_live(monkeypatch)
    monkeypatch.setattr(constants, "LONGEST_FINAL_WAIT_SECONDS", 0.2)
    with serving() as stub:
        call = OpenCall(stub, settings(), *one_after_another(speak, ["4071", "52"]))
        eventually(lambda: stage.counts() == (0, 1))
        stage.permits.release()
        results = [next(call.responses).result for _ in range(2)]
    assert [(r.digits, r.second_pass_dropped) for r in results] == [("4071", False), ("52", True)]


@pytest.mark.parametrize("case", ["file", "no overload control", "not optional"])
def test_these_wait_however_long_it_takes(case, stage, pin, monkeypatch):
    treat_as_live(monkeypatch, lambda _: case != "file")
    monkeypatch.setattr(constants, "LONGEST_FINAL_WAIT_SECONDS", 0)
    monkeypatch.setattr(constants, "WINDOW_SECONDS", 0.02)
    stage.is_optional = case != "not optional"
    with serving(overload_control=case != "no overload control") as stub:
        calls = [stub.Recognize(iter(pin), timeout=PATIENCE) for _ in range(3)]
        eventually(lambda: len(stage.made) == 3)
        windows = stage.row[counters.HEARTBEATS]
        eventually(lambda: stage.row[counters.HEARTBEATS] > windows + 2)
        stage.permits.release(3)
        assert [dropped(call) for call in calls] == [[False]] * 3


@pytest.mark.parametrize("is_optional", [True, False])
def test_with_no_ration_left_only_optional_ones_are_dropped(is_optional, stage, pin, monkeypatch):
    nothing = property(lambda _: 0.0, lambda *_: None)
    monkeypatch.setattr(Governor, "second_pass_share", nothing, raising=False)
    stage.permits, stage.is_optional = None, is_optional
    with serving() as stub:
        eventually(lambda: stage.row[counters.HEARTBEATS] > 1)
        assert dropped(stub.Recognize(iter(pin), timeout=PATIENCE)) == [is_optional]
    assert stage.counts() == (not is_optional, is_optional)


def test_a_files_long_second_pass_holds_up_no_live_call(stage, pin, monkeypatch):
    treat_as_live(monkeypatch, lambda ticket: ticket.session.options.max_alternatives == 1)
    with serving() as stub:
        file = OpenCall(stub, *pin, END)
        eventually(lambda: stage.started)
        permits, stage.permits = stage.permits, None
        assert recognize(stub, [settings(max_alternatives=1), *pin[1:]]) == ["4071"]
        permits.release()
        assert file.finish() == ["4071"]
    assert stage.counts() == (2, 0)


def test_a_sender_is_held_back_while_its_finals_wait(stage, pin, monkeypatch):
    treat_as_live(monkeypatch, lambda _: False)
    with serving() as stub:
        utterances = (filler(100 * n, 8, end_of_utterance=True) for n in range(100))
        call = OpenCall(stub, settings(), *utterances)
        eventually(lambda: len(stage.made) >= constants.MOST_HELD_EVENTS)
        assert recognize(stub, [settings(max_alternatives=0), *pin[1:]]) == ["4071"]
        assert len(stage.made) <= constants.MOST_HELD_EVENTS + 1
        stage.permits.release(100)
        assert len(call.finish()) == 100


def test_the_finals_of_a_call_that_has_ended_are_not_heard(stage, speak, pin, monkeypatch):
    treat_as_live(monkeypatch)
    with serving(overload_control=False) as stub:
        call = OpenCall(stub, settings(), *one_after_another(speak, ["4071", "52"]))
        eventually(lambda: len(stage.made) == 2)
        call.responses.cancel()
        eventually(lambda: not stage.row[counters.SESSIONS])
        stage.permits.release(3)
        assert recognize(stub, pin) == ["4071"]
    assert stage.started == stage.made[::2]


def test_a_crash_in_a_second_pass_ends_only_its_call(stage, pin):
    stage.permits, stage.crashes = None, True
    with serving() as stub:
        code, message = failure(lambda: recognize(stub, pin))
        assert code == StatusCode.INTERNAL and "secret" not in message
        stage.crashes = False
        assert recognize(stub, pin) == ["4071"]


@pytest.mark.parametrize(
    ("seconds", "elapsed", "is_file"),
    [(0.6, 0.01, True), (600, 300, True), (5, 4.2, False), (60, 60, False), (1, 0.7, False)],
)
def test_a_file_is_audio_that_comes_faster_than_speech(seconds, elapsed, is_file):
    ticket = Ticket(None, 100.0, None, None)
    ticket.note_audio(round(100 * seconds), 100.0 + elapsed)
    assert ticket.is_file == is_file
