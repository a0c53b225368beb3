"""Part of a number is never a match, wherever a live source is cut."""

import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import soxr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from digitwire_client import Client, InputError, Microphone, Options
from digitwire_client.audio.microphones import devices, microphone
from digitwire_shared.cli import main
from service.harness import PATIENCE

PHONE = "2125551234"
# The server's own refusals are off, so that these tests show what the client does.
TRUSTING = Options(min_confidence=0, endpoint_silence=0.6)
CUT_OFF = ("no-match", "cut-off", "")


def verdict(result):
    return result.status, result.reason, result.digits


@pytest.fixture(scope="module")
def halves(speak):
    """The number's two parts, for a cut inside a word, a short pause and a long pause."""

    def split(pause, shift):
        whole = speak(PHONE, pause, before=0.6, after=1.5)
        cut = len(speak(PHONE[:6], pause, before=0.6, after=0)) + round(8000 * shift)
        return whole[:cut], whole[cut:]

    return [split(0.06, -0.15), split(0.06, 0.03), split(0.45, 0.25)]


@settings(max_examples=12)
@given(st.floats(0.1, 0.9), st.sampled_from([0, 0.06, 0.3, 0.5]), st.sampled_from([8000, 16000]))
def test_a_source_that_starts_or_ends_inside_a_number(server_address, speak, share, pause, rate):
    whole = soxr.resample(speak(PHONE, pause, before=0.8, after=0.8), 8000, rate)
    edge = round(0.8 * rate)
    cut = edge + round((0.1 + 0.8 * share) * (len(whole) - 2 * edge))
    with Client(server_address) as client:
        before, after, both = (
            list(client.stream([part], rate=rate, live=True, options=Options(min_confidence=0)))
            for part in (whole[:cut], whole[cut:], whole)
        )
    assert [verdict(result) for result in before + after] == [CUT_OFF, CUT_OFF]
    assert [result.digits for result in both] == [PHONE]


@pytest.mark.parametrize(("grammar", "digits"), [("digits", ""), ("digits?length=4", "4071")])
def test_a_length_vouches_for_a_slow_number_that_stops_early(client, speak, grammar, digits):
    chunks = [speak("4071", pause=0.6, before=1, after=0.3)]
    (result,) = client.stream(chunks, rate=8000, live=True, options=Options(grammar=grammar))
    assert result.digits == digits


def test_both_sides_of_a_stall_inside_a_number_are_refused(client, halves, speak):
    def heard(parts):
        answered = threading.Event()

        def chunks():
            yield parts[0]
            assert answered.wait(PATIENCE)
            yield np.append(parts[1], speak("25", after=1))

        results = client.stream(chunks(), rate=8000, live=True, options=TRUSTING)
        return [answered.set() or verdict(result) for result in results]

    for results in ThreadPoolExecutor().map(heard, halves[:2]):
        assert results == [CUT_OFF, CUT_OFF, ("match", "", "25")]


def test_a_speaker_who_began_before_the_question(client, halves):
    def answer(parts):
        def chunks():
            yield parts[0]
            time.sleep(0.25)
            yield parts[1]

        return verdict(client.collect(chunks(), rate=8000, options=TRUSTING, timeout=PATIENCE))

    assert [answer(parts) for parts in halves] == [CUT_OFF] * 3


def test_the_rest_of_a_stalled_number_is_not_the_next_answer(client, halves):
    line, (first, rest) = queue.SimpleQueue(), halves[1]

    def drained():
        while (chunk := line.get()) is not None:
            yield chunk

    chunks = drained()

    def answer(delay, *parts):
        threading.Timer(delay, lambda: list(map(line.put, parts))).start()
        return client.collect(chunks, rate=8000, options=TRUSTING, timeout=PATIENCE)

    assert verdict(answer(0.3, first)) == CUT_OFF
    assert verdict(answer(0.8, rest[:160], rest[160:])) == CUT_OFF
    line.put(None)


@pytest.fixture
def device(monkeypatch):
    """A microphone that captures what it is given, and is otherwise dead."""

    def capture(samples, overflow_at=None):
        for index, block in enumerate(np.array_split(samples, len(samples) // 640)):
            device.callback(
                block[:, None], 0, None, SimpleNamespace(input_overflow=index == overflow_at)
            )

    def open_stream(found, callback):
        device.callback = callback
        if device.at_opening:
            capture(device.at_opening.pop(0))
        return SimpleNamespace(samplerate=8000, close=lambda ignore_errors: None)

    device = SimpleNamespace(capture=capture, at_opening=[])
    monkeypatch.setattr(devices, "find_device", lambda wanted: SimpleNamespace(name="USB"))
    monkeypatch.setattr(devices, "open_stream", open_stream)
    monkeypatch.setattr(devices, "rescan", lambda: None)
    monkeypatch.setattr(devices, "portaudio", lambda: SimpleNamespace(PortAudioError=OSError))
    monkeypatch.setattr(microphone, "_LOST_SECONDS", 0.5)
    monkeypatch.setattr(microphone, "_RETRY_SECONDS", 0.1)
    return device


def test_listening_once_fails_if_the_microphone_dies(device, halves, server_address, monkeypatch):
    monkeypatch.setattr(microphone, "_LOST_SECONDS", 2)  # later than a stall would end the number
    device.at_opening = [halves[2][0]]
    run = CliRunner().invoke(main, ["listen", "--once", "--server", server_address])
    assert (run.exit_code, run.stdout) == (1, "") and "lost the microphone" in run.stderr


def test_a_question_after_a_loss_opens_the_microphone_again(device, client, speak):
    with Microphone() as mic:
        with pytest.raises(InputError, match="lost the microphone"):
            client.collect(mic, timeout=PATIENCE)
        device.at_opening = [speak("25", before=0.5, after=2.5)]
        assert verdict(client.collect(mic, timeout=PATIENCE)) == ("match", "", "25")


@pytest.mark.parametrize("live", [False, True])
def test_a_stream_refuses_what_a_lost_microphone_cut(device, client, speak, live):
    device.at_opening = [speak("212555", after=0.5), speak("803", before=2, after=2.5)]
    with Microphone() as mic:
        results = client.stream(mic, live=live, options=Options(min_confidence=0))
        assert verdict(next(results)) == CUT_OFF and next(results).digits == "803"


def test_a_number_with_lost_samples_is_refused(device, client, say):
    with Microphone() as mic:
        device.capture(say("4071", "25"), overflow_at=12)
        results = client.stream(mic, live=True)
        assert verdict(next(results)) == CUT_OFF and next(results).digits == "25"


def test_a_microphone_remembers_the_speech_before_its_question(device, client, speak):
    with Microphone() as mic:
        for quiet, expected in (0.05, CUT_OFF), (0.7, ("match", "", "1234")):
            device.capture(speak("212555", after=quiet))
            threading.Timer(0.1, device.capture, [speak("1234", before=0.3, after=2.5)]).start()
            assert verdict(client.collect(mic, timeout=PATIENCE)) == expected
