"""`collect`, and the age of live results."""

import asyncio
import io
import queue
import threading
import time

import numpy as np
import pytest
import soundfile
import soxr

from client.proxy import Proxy
from digitwire_client import AsyncClient, Client, InputError, Options, ServerError
from digitwire_client.audio import listening
from digitwire_client.audio.formats.pcm import PcmFormat
from digitwire_client.transport.streaming import clock, question
from service.harness import PATIENCE, eventually


def drained(buffer):
    while (chunk := buffer.get()) is not None:
        yield chunk


class Room:
    """A recorder that fills a buffer in real time, whether or not anyone reads it."""

    def __init__(self, hiss=3e-4):
        self._hiss, self._sounds = hiss, queue.SimpleQueue()
        self.buffer, self.open = queue.SimpleQueue(), True
        self.chunks = drained(self.buffer)
        threading.Thread(target=self._record, daemon=True).start()

    def say(self, samples, after=0.0):
        for chunk in np.array_split(np.pad(samples, (round(8000 * after), 0)), len(samples) // 300):
            self._sounds.put(chunk)

    def _record(self):
        due, rng = time.monotonic(), np.random.default_rng(0)
        while self.open:
            chunk = np.zeros(320) if self._sounds.empty() else self._sounds.get()
            due += len(chunk) / 8000
            time.sleep(max(0, due - time.monotonic()))
            self.buffer.put(chunk + rng.normal(0, self._hiss, len(chunk)))
        self.buffer.put(None)


@pytest.fixture
def room():
    yield (room := Room())
    room.open = False


def test_each_question_hears_only_what_follows_it(client, room, speak, say):
    def answer(digits, **options):
        room.buffer.put(say("999"))  # as if said while nobody listened
        room.say(speak(digits), after=1)
        return client.collect(room.chunks, rate=8000, options=Options(**options), timeout=PATIENCE)

    asked = time.time()
    first = answer("4071", grammar="digits?length=4")
    assert first.digits == "4071" and asked < first.spoken_at < time.time()
    assert answer("25", grammar="list:25,26").digits == "25"


def test_silence_is_no_input_and_old_speech_does_not_count(client, room, say):
    room.buffer.put(say("999"))
    assert client.collect(room.chunks, rate=8000, timeout=1).status == "no-input"
    room.buffer.put(say("999"))
    room.open = False
    assert client.collect(room.chunks, rate=8000, timeout=PATIENCE).status == "no-input"


def test_a_read_that_outlives_its_question_serves_the_next(client, speak):
    line = queue.SimpleQueue()
    chunks = drained(line)
    assert client.collect(chunks, rate=8000, timeout=0.2).status == "no-input"
    threading.Timer(1, line.put, [speak("803")]).start()
    assert client.collect(chunks, rate=8000, timeout=PATIENCE).digits == "803"
    line.put(None)


def test_a_number_that_starts_in_time_may_end_after_the_timeout(client, room, speak, monkeypatch):
    monkeypatch.setattr(question, "_GRACE_SECONDS", PATIENCE)
    room.say(speak("40719584071958"), after=0.5)
    assert client.collect(room.chunks, rate=8000, timeout=4).digits == "40719584071958"


def test_sound_that_goes_on_and_is_no_number_ends_the_question(client, room):
    tone = 0.1 * np.sin(np.arange(2400) * 0.5)
    room.say(np.tile(np.pad(tone, (0, 2400)), 1000))
    assert not client.collect(room.chunks, rate=8000, timeout=1).digits


def test_a_complete_answer_does_not_wait_for_the_endpoint(client, speak):
    def waited(grammar):
        result = client.collect(speak("4071", after=3), rate=8000, options=Options(grammar=grammar))
        return result.end - result.words[-1].end

    assert waited("digits?length=4") < 0.8 < 1.1 < waited("digits")


def test_a_room_too_loud_for_the_detector_is_not_passed_off_as_silence(client):
    room = Room(hiss=0.1)
    result = client.collect(room.chunks, rate=8000, timeout=2)
    room.open = False
    assert result.warnings == ("noisy",) and not result.digits


def test_a_recording_starts_with_the_question(client, say, monkeypatch):
    monkeypatch.setattr(listening, "_WAIT", PATIENCE)
    monkeypatch.setattr(listening, "_WINDOW", PATIENCE)
    samples = say("25", "803")
    for audio in samples, np.array_split(samples, 50), iter(np.array_split(samples, 50)):
        assert client.collect(audio, rate=8000, timeout=PATIENCE).digits == "25"


def test_bytes_stay_aligned_between_questions():
    data = np.full(50_000, 0x1200, "<i2").tobytes()

    def odd_pieces():
        for start in range(0, len(data), 161):
            time.sleep(0.01)
            yield data[start : start + 161]

    source = odd_pieces()
    for _ in range(4):
        heard = listening.Listening(source, source, PcmFormat("s16le", 8000), None)
        with heard:
            assert set(next(heard._blocks()).ravel()) == {0x1200 / 32768}
        heard.join()


@pytest.mark.parametrize("after_the_answer", [False, True])
def test_an_error_between_questions_is_raised_by_the_next(client, say, after_the_answer):
    answered, raised = threading.Event(), threading.Event()

    def failing():
        time.sleep(0.2)
        yield say("25")
        answered.wait(PATIENCE if after_the_answer else 0)
        raised.set()
        raise KeyError("mine")

    source = failing()
    assert client.collect(source, rate=8000, timeout=PATIENCE).digits == "25"
    answered.set()
    assert raised.wait(PATIENCE)
    with pytest.raises(KeyError, match="mine"):
        client.collect(source, rate=8000, timeout=PATIENCE)
    assert id(source) not in listening._readers


def test_a_files_bytes_in_chunks_are_decoded(client, speak, monkeypatch):
    monkeypatch.setattr(listening, "_WAIT", PATIENCE)
    monkeypatch.setattr(listening, "_WINDOW", PATIENCE)
    samples = soxr.resample(speak("4071", before=0.5, after=1), 8000, 16000)
    soundfile.write(file := io.BytesIO(), samples, 16000, format="FLAC")
    data = file.getvalue()
    pieces = [data[start : start + 999] for start in range(0, len(data), 999)]
    for audio in pieces, iter(pieces):
        assert client.collect(audio, rate=8000, timeout=PATIENCE).digits == "4071"


def test_a_streamed_header_holds_for_every_question(client, speak):
    def piped(digits):
        samples = soxr.resample(speak(digits, before=0.5, after=2), 8000, 16000)
        soundfile.write(file := io.BytesIO(), samples, 16000, "ULAW", format="WAV")
        header, data = file.getvalue().split(b"data", 1)
        return b"RIFF\xff\xff\xff\xff" + header[8:] + b"data\xff\xff\xff\xff", data[4:]

    line = queue.SimpleQueue()
    chunks = drained(line)
    line.put(piped("")[0])
    for digits in "25", "803":
        threading.Timer(0.4, line.put, [piped(digits)[1]]).start()
        assert client.collect(chunks, rate=8000, timeout=PATIENCE).digits == digits
        line.put(b"\xff" * 160)  # The reader takes this, and rests until the next question.
        eventually(lambda: not listening._readers[id(chunks)].thread)
    line.put(None)


def test_no_server_is_an_error_and_not_silence(server_address, room, monkeypatch):
    monkeypatch.setattr(question, "_OUTAGE_SECONDS", 0.5)
    error = pytest.raises(ServerError, match="cannot reach")
    with Proxy(None) as proxy, Client(proxy.address) as client, error:
        client.collect(room.chunks, rate=8000, timeout=0.1)


def test_a_server_that_is_lost_in_mid_question_is_an_error(server_address, room, say):
    with Proxy(server_address) as proxy, Client(proxy.address) as client:
        assert client.collect(room.chunks, rate=8000, timeout=0.1).status == "no-input"

        def fail():
            proxy.target = None
            proxy.cut()
            room.say(say("4071"))

        threading.Timer(1, fail).start()
        with pytest.raises(ServerError):
            client.collect(room.chunks, rate=8000, timeout=PATIENCE)


def test_bad_questions_are_refused(client, room):
    with pytest.raises(InputError, match="timeout"):
        client.collect(room.chunks, rate=8000, timeout=0)
    with pytest.raises(InputError, match="unknown grammar"):
        client.collect(room.chunks, rate=8000, options=Options(grammar="pin"))


def test_an_asynchronous_source_survives_its_questions(server_address, room, speak):
    async def chunks():
        while (chunk := await asyncio.to_thread(room.buffer.get)) is not None:
            yield chunk

    async def main():
        source = chunks()
        async with AsyncClient(server_address) as client:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(client.collect(source, rate=8000), 0.5)
            assert (await client.collect(source, rate=8000, timeout=0.5)).status == "no-input"
            room.say(speak("25"), after=1)
            return await client.collect(source, rate=8000, timeout=PATIENCE)

    assert asyncio.run(main()).digits == "25"


def test_the_clock_dates_audio_that_waited_in_a_buffer(monkeypatch):
    times = iter([101, 102, 110, 110, 110, 111, *[120] * 3])
    monkeypatch.setattr(clock, "_now", lambda: next(times))
    timer = clock.SpeechClock()
    list(timer.timed(np.zeros(8000) for _ in range(6)))
    assert [timer.age(8000 * second) for second in (1, 3, 6)] == [19, 12, 9]


@pytest.mark.parametrize(("max_age", "expected"), [(None, ["25", "803"]), (500, ["803"])])
def test_speech_from_an_outage_is_dated_and_may_be_dropped(
    server_address, room, speak, monkeypatch, caplog, max_age, expected
):
    skipped, read, now = [0], [], clock._now
    monkeypatch.setattr(clock, "_now", lambda: now() + skipped[0])

    def outage():
        room.say(speak("25"), after=0.5)
        eventually(lambda: sum(read) > 8000 * 4)
        skipped[0], proxy.target = 1000, server_address
        room.say(speak("803"), after=0.5)

    with Proxy(None) as proxy, Client(proxy.address) as client:
        threading.Thread(target=outage, daemon=True).start()
        chunks = (read.append(len(chunk)) or chunk for chunk in room.chunks)
        stream = client.stream(chunks, rate=8000, live=True, options=Options(max_age=max_age))
        results = [next(stream) for _ in expected]
    assert [result.digits for result in results] == expected
    assert [time.time() - r.spoken_at > 1000 for r in results] == [d == "25" for d in expected]
    assert ("too old" in caplog.text) == bool(max_age)
