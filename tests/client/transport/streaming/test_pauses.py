"""Pauses and stalls in a stream."""

import dataclasses
import subprocess
import threading
import time

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from digitwire_client import InputError, Options
from digitwire_client.options import settings_of
from digitwire_client.transport.streaming.pauses import Pauses
from digitwire_client.transport.streaming.stalls import StallFiller
from digitwire_shared.sample import SAMPLE_DIGITS, SAMPLE_PATH
from service.harness import DIGITWIRE, PATIENCE

PIN = Options(grammar="digits?length=4")
QUICK = Options(endpoint_silence=0.5)


def pieces_of(samples, options, live=True, size=320, answered=lambda pieces: -1):
    pieces = []
    pauses = Pauses(
        settings_of(options, True, False), live, pieces.append, lambda: answered(pieces)
    )
    pauses.follow(samples[start : start + size] for start in range(0, len(samples), size))
    return pieces


def end_of(piece):
    return piece.frame / 100 + len(piece.samples) / 8000


def call_ends(pieces):
    return [end_of(piece) for piece in pieces if piece.last]


@pytest.mark.parametrize("options", [PIN, Options()])  # "double" wants more with any grammar
def test_a_live_call_stays_open_until_the_incomplete_timeout(speak, options):
    first = speak("40", after=0)
    samples = np.concatenate((first, speak("71", before=3, after=6)))
    last_word = len(samples) / 8000 - 6
    assert call_ends(pieces_of(samples, options)) == [pytest.approx(last_word + 4.1, abs=0.2)]
    hasty = dataclasses.replace(options, incomplete_timeout=2)
    expected = [len(first) / 8000 + 2.1, last_word + 2.1]
    assert call_ends(pieces_of(samples, hasty)) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("mode", ["--continuous", "--live"])
def test_a_pause_does_not_end_a_number_that_the_grammar_wants_more_of(cli, tmp_path, mode):
    number, rate = soundfile.read(SAMPLE_PATH)
    file = tmp_path / "twice.wav"
    soundfile.write(file, np.concatenate((number, np.zeros(2 * rate), number)), rate)
    flags = (mode, "--grammar", "digits?length=14")
    assert cli(file, *flags).stdout == 2 * SAMPLE_DIGITS + "\n"
    hasty = cli(file, *flags, "--incomplete-timeout=1.2")
    assert (hasty.stdout, hasty.stderr.count("no-match")) == ("", 2)
    assert cli(file, mode).stdout.split() == [SAMPLE_DIGITS] * 2


@pytest.mark.parametrize("live", [False, True])
def test_a_breath_after_a_number_does_not_put_off_the_flushes(speak, live):
    samples = speak("4071", after=3)
    end = len(samples) - 3 * 8000
    samples[end + 2000 : end + 7000] += np.random.default_rng(0).normal(0, 2e-3, 5000)
    pieces = pieces_of(samples, Options(), live)
    waits = np.array([end_of(piece) for piece in pieces if piece.urgent]) - end / 8000
    assert 1 < waits[0] < 1.4 and np.diff(waits[waits < 1.9]).max() < 0.25 and waits[-1] > 1.9


def test_a_result_ends_the_wait(speak):
    samples = speak("4071", after=6)
    due = len(samples) / 8000 - 6 + 1.5

    def answered(pieces):
        return round(8000 * due) if pieces and end_of(pieces[-1]) >= due else -1

    assert call_ends(pieces_of(samples, PIN, answered=answered)) == [pytest.approx(due, abs=0.1)]


@settings(max_examples=15)
@given(st.integers(100, 30_000), st.booleans(), st.sampled_from([PIN, QUICK]))
def test_every_sample_keeps_its_place_however_it_is_chunked(speak, size, live, options):
    samples = np.concatenate((speak("4", before=3, after=5), speak("7", after=1.5), speak("1")))
    pieces, position = pieces_of(samples, options, live, size), 0
    passed = np.zeros(len(samples), bool)
    for before, piece in zip([None, *pieces], pieces, strict=False):
        if before is None or before.last:
            assert piece.frame * 80 >= position
            position = piece.frame * 80
        assert np.array_equal(piece.samples, samples[position : position + len(piece.samples)])
        passed[position : position + len(piece.samples)] = True
        position += len(piece.samples)
    assert passed[np.abs(samples) > 0.01].all() and passed.all() != live


def test_a_stalled_live_source_ends_its_number_and_keeps_its_own_time(client, speak):
    first, second, answered = speak("4071"), speak("25"), threading.Event()

    def chunks():
        yield first
        assert answered.wait(PATIENCE)
        yield second

    results = client.stream(chunks(), rate=8000, live=True, options=QUICK)
    one = next(results)
    answered.set()
    (two,) = results
    assert (one.digits, two.digits) == ("4071", "25")
    assert one.end == pytest.approx(len(first) / 8000, abs=0.03)
    assert two.words[0].start == pytest.approx(len(first) / 8000 + 0.25, abs=0.15)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_line_that_is_muted_just_after_the_last_word_keeps_all_of_it(client, speak, rate):
    answered = threading.Event()

    def chunks():
        for number in ("4076", "25"):
            samples = soxr.resample(speak(number, after=0.25), 8000, rate)
            yield from np.array_split(samples, 50 * len(samples) // rate)
            assert answered.wait(PATIENCE)

    results = client.stream(chunks(), rate=rate, live=True, options=QUICK)
    assert next(results).digits == "4076"
    answered.set()
    assert [result.digits for result in results] == ["25"]


def test_a_stall_inside_a_number_waits_for_the_grammar(client, speak):
    def chunks():
        yield speak("40")
        time.sleep(1.5)
        yield speak("71")

    options = dataclasses.replace(PIN, endpoint_silence=0.5, incomplete_timeout=30)
    results = client.stream(chunks(), rate=8000, live=True, options=options)
    assert [result.digits for result in results] == ["4071"]


def test_a_slow_source_that_is_not_live_is_never_split(client, speak):
    def chunks():
        yield speak("40", after=0.03)
        time.sleep(1.5)
        yield speak("71", before=0.03)

    assert [r.digits for r in client.stream(chunks(), rate=8000, options=QUICK)] == ["4071"]


def test_a_stall_is_filled_up_to_the_incomplete_timeout_and_then_costs_nothing():
    def chunks():
        yield np.ones(800, np.float32)
        time.sleep(2.5)

    filled = sum(len(c) for c in StallFiller(0.1, 0.7).fill(chunks()) if not c.any()) / 8000
    assert 0.7 < filled < 2


def test_a_source_that_keeps_time_with_long_chunks_is_not_stalled():
    def chunks():
        for _ in range(2):
            time.sleep(1.2)
            yield np.ones(12_000, np.float32)

    assert all(chunk.all() for chunk in StallFiller(0.1, 0.1).fill(chunks()))


def test_a_live_sources_error_arrives_and_leaving_stops_its_reading(client, say):
    def failing():
        yield say("25")
        raise KeyError("mine")

    def endless():
        readers.append(threading.current_thread())
        while True:
            yield say("25")
            time.sleep(0.05)

    with pytest.raises(KeyError, match="mine"):
        list(client.stream(failing(), rate=8000, live=True))
    readers, results = [], client.stream(endless(), rate=8000, live=True)
    assert next(results).digits == "25"
    results.close()
    readers[0].join(PATIENCE)
    assert not readers[0].is_alive()


def test_recognize_live_answers_while_its_pipe_is_stalled(server_address, speak):
    command = [DIGITWIRE, "recognize", "-", "--live", "--server", server_address]
    command += ["--raw=f32le", "--rate=8000", "--incomplete-timeout=2", "--message-ms=500"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for number in ("4071", "25"):
            process.stdin.write(speak(number).tobytes())
            process.stdin.flush()
            assert process.stdout.readline().decode() == f"{number}\n"
    assert process.returncode == 0


@pytest.mark.parametrize(
    "wrong",
    [{"incomplete_timeout": s} for s in (0, 31, np.nan)]
    + [{"message_ms": ms} for ms in (0, 4001, np.nan)],
)
def test_bad_timings_are_refused(wrong):
    with pytest.raises(InputError, match="must"):
        Options(**wrong)
