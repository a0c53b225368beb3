"""The session under the sanitizers, against real protobuf and a server that counts marks."""

import random
import subprocess
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pytest

from benchmarks.harness.c_client import built, run
from digitwire_shared.codecs import default_codec
from digitwire_shared.v1 import recognizer_pb2 as pb

ARGUMENT, FULL, PROTOCOL, TOO_LONG, SILENT, BUSY, REFUSED = range(-1, -8, -1)
RESULT, PARTIAL, LOST = 1, 2, 3
QUIET, LOUD = 0, 9000
BUILD = "float-sanitized"


class Device:
    """client/c/tests/drive_session.c. A frame's bits are its index and a mark: 0, or a digit."""

    def __init__(self, process):
        self.process = process

    def call(self, *words):
        print(*words, file=self.process.stdin, flush=True)
        outcome, pending, step, *self.given = self.process.stdout.readline()[:-1].split("|")
        self.pending, self.step = int(pending), int(step)
        return int(outcome)

    def init(self, size=2048, continuous=0, partials=0, rest=(0, 0, 101), index=0):
        self.index = index
        return self.call("init", size, continuous, partials, *rest)

    def push(self, count, mark=0, step=2, level=None):
        level = (LOUD if mark else QUIET) if level is None else level
        outcome = self.call("push", self.index, step, count, level, mark)
        self.index = (self.index + count * step) % 2**32
        return outcome

    def requests(self, capacity=384):
        """None stands for the empty message."""
        sent = []
        while outcome := self.call("next", capacity):
            assert outcome == 1
            data = bytes.fromhex(self.given[0])
            sent.append(pb.RecognizeRequest.FromString(data) if data else None)
        return sent

    def receive(self, data=None, **kind):
        data = pb.RecognizeResponse(**kind).SerializeToString() if data is None else data
        return self.call("receive", len(data), *data)

    def await_result(self):
        """An utterance whose last frame is 18."""
        self.init(index=1000)
        self.push(10)
        self.call("end")
        return self.requests()


@pytest.fixture
def device():
    pipe = subprocess.PIPE
    with subprocess.Popen(built(BUILD) / "drive_session", stdin=pipe, stdout=pipe, text=True) as p:
        yield Device(p)
    assert p.returncode == 0


class Frame(NamedTuple):
    time: int
    index: int
    mark: int


def frames_in(message):
    assert len(message.payload) == (message.count * 44 + 7) // 8
    bits = np.unpackbits(np.frombuffer(message.payload, np.uint8))[: message.count * 44]
    rows = np.packbits(bits.reshape(-1, 44), axis=1)
    return [
        Frame(message.first_frame + i * message.step, int.from_bytes(row[:4], "little"), row[4])
        for i, row in enumerate(map(bytes, rows))
    ]


def match(digits, end=19, **fields):
    return pb.Result(status=pb.Result.MATCH, digits=digits, end_frame=end, **fields)


class Server:
    """Each run of a mark is a digit, and 1.2 s with no mark ends a number."""

    def __init__(self):
        self.outbox = []

    def take(self, request):
        if request is None:
            self.answer(always=not self.continuous)
            self.outbox.append({"end": pb.End()})
        elif request.HasField("settings"):
            self.continuous, self.frames, self.origin = request.settings.continuous, [], None
            self.end = 0
        else:
            for frame in frames_in(request.frames):
                self.hear(frame)

    def hear(self, frame):
        origin = (frame.index - frame.time) % 2**32
        assert self.origin in (None, origin)
        assert self.end <= frame.time < self.end + 6
        self.origin, self.end = origin, frame.time + 1
        self.frames += [frame] if frame.mark or self.frames else []
        if frame.mark:
            self.spoken_at = frame.time
        elif self.continuous and self.frames and frame.time - self.spoken_at >= 120:
            self.answer()

    def answer(self, always=False):
        digits = "".join(str(mark) for mark, _ in groupby(f.mark for f in self.frames) if mark)
        if digits or always:
            silence = pb.Result(status=pb.Result.NO_INPUT, end_frame=self.end)
            self.outbox.append({"result": match(digits, self.end) if digits else silence})
        self.frames = []


class Link:
    """Delays responses, and fails now and then, at any point of a call."""

    def __init__(self, device, rng, failures):
        self.device, self.rng, self.failures = device, rng, failures
        self.server, self.outage, self.numbers, self.lost = Server(), 0, [], 0

    def serve(self):
        device, rng = self.device, self.rng
        if self.outage:
            self.outage -= 1
            return
        for request in device.requests(rng.choice([64, 100, 384, 4000])):
            self.server.take(request)
        while self.server.outbox and rng.random() < 0.8:
            kind = device.receive(**self.server.outbox.pop(0))
            assert kind >= 0
            self.numbers += device.given[:1] if kind == RESULT else []
            self.lost += kind == LOST
        if rng.random() < self.failures:
            device.call("restart")
            self.server, self.outage = Server(), rng.choice([0, 0, 3, 60])

    def settle(self):
        self.failures = 0
        for _ in range(1000):
            self.serve()
            if not self.device.pending:
                return
        raise AssertionError("some speech was never answered")


def converse(device, seed, size, continuous, failures):
    """(the numbers said, the numbers given, whether a full buffer was reported)."""
    rng = random.Random(seed)
    device.init(size, continuous, index=rng.choice([0, 2**32 - 1500]))  # the latter soon wraps
    link, said, outcomes = Link(device, rng, failures), [], set()

    def sound(time, mark=0, level=None):
        step = rng.choice([1, 2, 2, 3])
        outcomes.add(device.push(time // step, mark, step, level))
        link.serve()

    for _ in range(12):
        said.append("".join(rng.choices("123456789", k=rng.randint(5, 7))))
        sound(60)
        for digit in said[-1]:
            sound(24, int(digit))
            sound(rng.choice([6, 12, 90]))
        for _ in range(rng.choice([3, 4, 10])):
            sound(50)
        if not continuous:
            outcomes.add(device.call("end"))
    if continuous:
        outcomes.add(device.call("end"))
    link.settle()
    assert outcomes <= {0, FULL}
    return said, link.numbers, FULL in outcomes


@pytest.mark.parametrize("continuous", [0, 1])
@pytest.mark.parametrize("seed", range(6))
def test_every_number_is_given_once_whatever_the_link_does(device, seed, continuous):
    said, given, was_full = converse(device, seed, 60_000, continuous, failures=0.1)
    assert (given, was_full) == (said, False)


@pytest.mark.parametrize("continuous", [0, 1])
def test_a_full_buffer_is_reported_and_never_gives_a_shorter_number(device, continuous):
    missed = kept = 0
    for seed in range(15):
        said, given, was_full = converse(device, seed, 2048 + 97 * seed, continuous, failures=0.03)
        assert given == [number for number in said if number in given]
        assert was_full or given == said
        missed, kept = missed + len(said) - len(given), kept + len(given)
    assert missed > 15
    assert kept > 30


@pytest.mark.parametrize("noise_turns", range(30, 50, 2))
def test_noise_that_holds_the_gate_open_does_not_fill_the_buffer(device, noise_turns):
    device.init(4096, continuous=1)
    link = Link(device, random.Random(0), failures=0)
    sounds = [(0, LOUD), (0, QUIET)] * noise_turns + [(m, None) for m in (1, 0, 2, 0, 3, 0, 4, 0)]
    for mark, level in sounds * 2:
        assert device.push(18, mark, level=level) == 0
        link.serve()
    device.call("end")
    link.settle()
    assert link.numbers == ["1234", "1234"]


def test_silence_sends_nothing_and_an_answer_ends_the_call(device):
    device.init(continuous=1)
    device.push(1000)
    assert (device.requests(), device.pending) == ([], 0)
    link = Link(device, random.Random(0), failures=0)
    device.push(10, mark=7)
    for _ in range(18):  # 1.8 s, where an unanswered burst goes on for 4.1
        device.push(5)
        link.serve()
    assert (link.numbers, device.pending) == (["7"], 0)


def test_the_settings(device):
    commands = ",repeat,  go back ,, x,"
    device.init(
        continuous=1, partials=1, rest=(1, 500, 25, "list:" + "1234," * 60, "tdnn", commands)
    )
    device.call("end")
    assert device.call("next", 200) == ARGUMENT
    opening, closing = device.requests(capacity=64 + 305 + len("tdnn") + len(commands) + 3 * 3)
    assert closing is None
    assert opening.settings == pb.Settings(
        model="tdnn",
        codec_hash=default_codec().hash,
        grammar="list:" + "1234," * 60,
        min_confidence=0.25,
        max_alternatives=0,
        partial_results=True,
        continuous=True,
        endpoint_silence_ms=1200,
        incomplete_timeout_ms=4000,
        complete_timeout_ms=500,
        fixed_step=True,
        receipts_while_busy=True,
        packed_words=True,
        commands=["repeat", "go back", "x"],
    )
    assert not device.await_result()[0].settings.HasField("min_confidence")


@pytest.mark.parametrize(("partials", "count"), [(0, 60), (1, 20)])
def test_frames_gather_into_messages(device, partials, count):
    device.init(partials=partials)
    device.push(count - 1)
    assert len(device.requests()) == 1
    device.push(1)
    assert [request.frames.count for request in device.requests()] == [count]


def test_bad_arguments(device):
    assert device.init(size=2047) == ARGUMENT
    for continuous in 0, 1:
        device.init(continuous=continuous)
        assert device.push(1, step=7) == ARGUMENT
        assert device.push(1) == 0
        device.index += 2
        assert device.push(1) == ARGUMENT
    assert device.call("next", 63) == ARGUMENT


@pytest.mark.parametrize(
    ("result", "given"),
    [
        (match("-2.5", heard="", confidence=0.5), "-2.5|-2.5|1|0|0|0.5|1000|1019"),
        (match("no", heard=""), "no|no|1|0|0|0|1000|1019"),
        (match("9" * 63, start_frame=4), "9" * 63 + "||1|0|0|0|1004|1019"),  # an older server
        (
            pb.Result(status=2, heard="15217", reason="TOO_LONG", warnings=10, end_frame=19),
            "|15217|2|3|10|0|1000|1019",
        ),
        (match("B472", second_pass_dropped=True), "B472||1|0|0|0|1000|1019||1"),
        (pb.Result(status=4, command="go back", end_frame=19), "||4|0|0|0|1000|1019|go back|0"),
        (pb.Result(status=2, reason="REASON_CUT_OFF", end_frame=19), "||2|7|0|0|1000|1019"),
        (pb.Result(status=9, reason=99, end_frame=19), "||2|0|0|0|1000|1019"),  # a later one
    ],
)
def test_a_result(device, result, given):
    device.await_result()
    result.words.add(word="skipped", end_frame=2**60)
    assert device.receive(result=result) == RESULT
    assert "|".join(device.given) == given
    device.call("restart")  # before the call's end, and yet it is not asked again
    assert device.pending == 0


@pytest.mark.parametrize(
    "response",
    [
        {"result": match("12\x0034")},
        {"result": match("")},
        {"result": match("1", command="next")},
        {"result": pb.Result(status="COMMAND", end_frame=19)},
        {"result": match("1", end=20)},
        {"result": match("1", end=10)},
        {"result": match("1", end=19 + 2**32)},
        {"result": match("1", confidence=float("nan"))},
        {"end": pb.End()},
        {"data": b"\x12\xff\xff\xff\xff\x0f"},
        {"data": b"\x12" + b"\x80" * 11},
        {"data": b"\x10\x01"},
        {"data": b"<html>"},
    ],
)
def test_a_malformed_response_is_an_error_and_the_speech_is_kept(device, response):
    sent = device.await_result()
    assert device.receive(**response) == PROTOCOL
    device.call("restart")
    assert device.requests() == sent


def test_every_truncation_is_an_error(device):
    device.await_result()
    data = pb.RecognizeResponse(result=match("4071", confidence=1)).SerializeToString()
    assert {device.receive(data[:size]) for size in range(1, len(data))} == {PROTOCOL}
    assert device.receive(b"\x4a\x02\x08\x01") == 0  # a kind that it does not know
    assert device.receive(data) == RESULT


def test_an_oversized_number_is_an_error_and_is_not_asked_again(device):
    device.await_result()
    assert device.receive(partial=pb.Partial(digits="1" * 64)) == 0
    assert (device.receive(partial=pb.Partial(digits="11")), device.given) == (PARTIAL, ["11"])
    assert device.receive(result=match("1" * 64)) == TOO_LONG
    device.call("restart")
    assert device.pending == 0


def test_a_busy_server_is_asked_again_and_a_refusal_is_not(device):
    sent = device.await_result()
    assert device.receive(end=pb.End(code=8, message="full\n", keep_connection=True)) == BUSY
    assert device.given == ["8", "1", "full?"]
    assert device.requests() == sent
    assert device.receive(end=pb.End(code=3, message="x" * 5000)) == REFUSED
    assert (device.given, device.pending) == (["3", "0", "x" * 127], 0)


def test_the_rest_of_a_refused_utterance_gives_no_number(device):
    device.init()
    device.push(10, mark=1)
    device.requests()
    assert device.receive(end=pb.End(code=11)) == REFUSED
    assert (device.push(10, mark=2), device.call("end"), device.pending) == (REFUSED, REFUSED, 0)
    assert device.push(10, mark=3) == 0


def test_step_advice_lasts_for_its_call(device):
    device.await_result()
    for advised, step in (4, 4), (1, 2), (999, 6):
        device.receive(step_advice=pb.StepAdvice(min_step=advised))
        assert device.step == step
    device.call("restart")
    device.requests()
    assert device.step == 2


def test_a_server_is_silent_only_when_it_owes_a_response(device):
    def ticks(*seconds):  # on a clock that wraps after 103 s
        return [device.call("tick", (1000 * (s - 103)) % 2**32) for s in seconds]

    device.init()
    device.push(200)
    assert not any(request.frames.wants_receipt for request in device.requests())
    assert ticks(0, 99) == [0, 0]
    device.push(60)
    assert device.requests()[-1].frames.wants_receipt
    assert ticks(100, 104, 105) == [0, 0, SILENT]
    device.receive(receipt=pb.Receipt(messages=5))
    assert ticks(106, 200) == [0, 0]
    device.call("end")
    device.requests()
    assert ticks(201, 205) == [0, 0]
    device.receive(receipt=pb.Receipt(messages=5))  # busy, but alive
    assert ticks(206, 210, 211) == [0, 0, SILENT]


def test_fuzzing_the_responses(tmp_path):
    responses = [
        {"result": match("4071", 79, heard="", confidence=0.5, reason=1, warnings=2)},
        {"result": match("1" * 63, 79, heard="2" * 63)},
        {"result": pb.Result(status="COMMAND", command="c" * 63, end_frame=79)},
        {"partial": pb.Partial(digits="4" * 63)},
        {"receipt": pb.Receipt(messages=1)},
        {"step_advice": pb.StepAdvice(min_step=3)},
        {"end": pb.End(code=8, message="x" * 127, keep_connection=True)},
    ]
    for number, response in enumerate(responses):
        data = pb.RecognizeResponse(**response).SerializeToString()
        for state in 1, 8, 9:
            seed = bytes([state, len(data), *data, 2, 0x2A, 0])
            (tmp_path / f"{number}-{state}").write_bytes(seed)
    fuzzer = built(BUILD) / "fuzz_responses"
    run(fuzzer, "-seed=1", "-runs=30000", "-max_len=400", tmp_path, cwd=tmp_path)
    assert len(list(tmp_path.iterdir())) > 100  # it found new paths, so it does see the library
