"""Sounds, faint talk, waiting and lost packets give the default model no wrong number."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from digitwire_client import Client
from digitwire_server.model import load_model
from digitwire_shared.sample import SAMPLE_DIGITS, SAMPLE_PATH
from digitwire_training.common.sounds import SOUNDS
from digitwire_training.evaluation.decoding import decode
from digitwire_training.evaluation.sets import Recording, TestSet

NUMBER = soundfile.read(SAMPLE_PATH, dtype="float32")[0]
SENTENCE = soundfile.read(Path(__file__).parents[1] / "fixtures" / "sentence.flac")[0]


def tone(seconds, first, last=None):
    pitch = np.geomspace(first, last or first, int(8000 * seconds))
    return 0.1 * np.sin(2 * np.pi * np.cumsum(pitch) / 8000)


BEEP, CUE = np.pad(tone(0.4, 440), 2400), np.pad(tone(0.2, 380, 1150), 2400)
BUSY = np.tile(np.pad((tone(0.5, 480) + tone(0.5, 620)) / 2, (4000, 0)), 4)


@pytest.mark.parametrize(
    ("parts", "digits"),
    [
        ((BEEP,), ""),
        ((CUE,), ""),
        ((BUSY,), ""),
        ((BEEP, NUMBER), SAMPLE_DIGITS),
        ((CUE, NUMBER), SAMPLE_DIGITS),
        ((NUMBER, BUSY), SAMPLE_DIGITS),
    ],
    ids=["beep", "cue", "busy", "beep-first", "cue-first", "busy-after"],
)
def test_a_tone_is_no_digit(server_address, parts, digits):
    with Client(server_address) as client:
        assert client.recognize(np.concatenate(parts), rate=8000).digits == digits


def outcomes(channel, material=None):
    copies = TestSet("", [Recording("", NUMBER, (), "", digits=SAMPLE_DIGITS)] * 20)
    tracks = None if material is None else TestSet("", [Recording("", material, (), "")])
    return decode(load_model("numbers"), copies.through(channel, tracks)).outcomes()


@pytest.mark.parametrize("channel", SOUNDS)
def test_each_kind_of_sound_beside_a_number_leaves_it_right(channel):
    right, wrong, _ = outcomes(channel)
    assert right >= 19 and not wrong


def test_faint_talk_leaves_the_number_right():
    right, wrong, _ = outcomes("talk", SENTENCE)
    assert right >= 18 and not wrong


def test_the_echo_of_a_prompt_with_a_number_adds_no_digits(speak):
    right, wrong, _ = outcomes("echo", speak("92"))
    assert right >= 16 and not wrong


@pytest.mark.parametrize("digits", ["1965", "5210", "6465", "9176"])
def test_an_eaten_start_gives_the_number_or_a_refusal(speak, digits):
    eaten = TestSet("", [Recording("", speak(digits), (), "", digits=digits)]).through(
        "eaten-start"
    )
    assert not decode(load_model("numbers"), eaten).outcomes().wrong


def test_waiting_costs_nothing():
    assert outcomes("waiting", np.random.default_rng(0).normal(size=200_000)).right == 20


def test_a_minute_of_silence_does_not_lower_the_confidence(speak):
    waits = [Recording("", speak("345", before=seconds), (), "") for seconds in (0.3, 55)]
    at_once, later = decode(load_model("numbers"), TestSet("", waits)).results
    assert later.digits == "345" and later.confidence > at_once.confidence - 0.05


def test_lost_packets_give_the_number_or_a_refusal():
    right, wrong, _ = outcomes("lost-packets")
    assert right >= 16 and not wrong


@pytest.mark.parametrize(
    ("channel", "most_wrong"),
    [
        ("echo", 0.02),
        ("eaten-start", 0.08),
        pytest.param("eaten-start", 0.05, marks=pytest.mark.xfail(reason="over 5% are wrong")),
    ],
)
def test_real_strings_are_seldom_wrong_after_an_echo_or_a_late_start(corpus, channel, most_wrong):
    strings, prompts = (TestSet.read(corpus / f"dev-{n}.jsonl") for n in ("phones", "prompts"))
    right, wrong, refused = decode(
        load_model("numbers"), strings.through(channel, prompts)
    ).outcomes()
    assert right >= 25 and wrong <= most_wrong * (right + wrong + refused)
