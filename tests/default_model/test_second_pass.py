"""What the second pass adds to the default model, and what must not change its results."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from digitwire_server.model import earlier_weights, load_model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.recognition.final import Final
from digitwire_server.recognition.session import Options, Session, advance, advance_first_pass
from digitwire_shared.bitstream import pack
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import compute_features
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_training.common.synthetic import synthesise
from digitwire_training.evaluation.decoding import NO_REJECTION, decode
from digitwire_training.evaluation.sets import TestSet, encode

MODEL, FAST = load_model("numbers"), load_model("numbers-fast")
NEVER_SKIPS = replace(MODEL, fusion=replace(MODEL.fusion, skip_above=1))
COMMANDS = ("left", "down", "stop", "up", "help", "repeat", "cancel", "next")
needs_flite = pytest.mark.skipif(not shutil.which("flite"), reason="needs the flite synthesiser")


def short_of_its_target(*values):
    return pytest.param(*values, marks=pytest.mark.xfail(reason="a fault of these weights"))


@pytest.fixture(scope="module")
def dev(corpus):
    sets = {}
    return lambda name: (
        sets.get(name) or sets.setdefault(name, TestSet.read(corpus / f"dev-{name}.jsonl"))
    )


def results(samples, model=MODEL, grammar="", frames_a_message=10_000, **options):
    codec = model.codec
    codes = codec.quantize(compute_features(samples, codec.filterbank, 2))
    session = Session(model, Options(parse_grammar(grammar, model.words), **options))
    found = []
    for first in [*range(0, len(codes), frames_a_message), None]:
        if first is None:
            session.finish()
        else:
            part = codes[first : first + frames_a_message]
            payload = pack(part, codec.field_bits)
            session.feed(pb.Frames(first_frame=2 * first, step=2, count=len(part), payload=payload))
        while session.has_work:
            found += advance([session])[0]
    return found


def said(text, voice="rms"):
    samples = np.pad(synthesise(text, voice), 2400)
    return samples + np.random.default_rng(0).normal(0, 3e-4, len(samples))


def under(recordings, grammar="", commands=()):
    options = replace(NO_REJECTION, grammar=parse_grammar(grammar, MODEL.words), commands=commands)
    return decode(MODEL, TestSet("", recordings), options=options)


@pytest.mark.parametrize(
    ("name", "most_missed", "most_wrong"),
    [
        ("callers", 12.5, 2.5),
        ("strangers", 13, 3),
        ("tens", 9.3, 2),
        short_of_its_target("callers", 10, 2.5),
        short_of_its_target("tens", 5, 1.5),
    ],
)
def test_strangers(dev, name, most_missed, most_wrong):
    counts = decode(MODEL, dev(name)).outcomes()
    assert counts.percent(counts.missed) <= most_missed
    assert counts.percent(counts.wrong) <= most_wrong


@pytest.mark.parametrize(("name", "most"), [("talk", 5), ("other", 2), ("letters", 1)])
def test_other_speech_gives_no_number(dev, name, most):
    assert decode(MODEL, dev(name)).outcomes().wrong <= most


@pytest.mark.parametrize(
    "channel",
    [
        "wrong-rate",
        "slow",
        "wrapped",
        "wrong-law",
        "stutter",
        *(short_of_its_target(channel) for channel in ("tiny", "own-echo")),
    ],
)
def test_a_mishap_gives_the_right_number_or_a_refusal(dev, channel):
    some = TestSet("", dev("phones").recordings[::5])
    assert decode(MODEL, some.through(channel)).outcomes().wrong <= 1


@pytest.mark.parametrize("channel", ["cut-start", "cut-end"])
def test_audio_that_is_cut_inside_a_word_is_refused(dev, channel):
    some = TestSet("", dev("phones").recordings[::3]).through(channel)
    found = decode(MODEL, some, options=Options()).results
    assert sum(result.status == "match" for result in found) <= 0.1 * len(found)
    assert sum(result.reason == "cut-off" for result in found) >= 0.7 * len(found)


@pytest.mark.parametrize("pause", [0.1, 0.5, 0.8])
def test_the_end_of_a_lost_word_is_heard_across_a_pause(speak, pause):
    whole = speak("94071", pause=pause, before=0)
    lost = int(0.7 * len(speak("9", before=0, after=0)))
    (result,) = results(whole[lost:], NEVER_SKIPS)
    assert result.reason == "cut-off"


def test_a_whole_word_with_no_margin_is_read(dev):
    counts = decode(MODEL, TestSet("", dev("trimmed").recordings[::3])).outcomes()
    assert counts.percent(counts.right) >= 85


@pytest.mark.parametrize("continuous", [False, True])
def test_neither_the_messages_nor_the_alternatives_change_a_result(dev, continuous):
    for recording in dev("callers").recordings[::20]:
        whole = results(recording.samples, continuous=continuous, max_alternatives=0)
        cut = results(
            recording.samples, frames_a_message=2, continuous=continuous, max_alternatives=10
        )
        assert [(r.digits, r.reason) for r in cut] == [(r.digits, r.reason) for r in whole]
        assert [r.confidence for r in cut] == pytest.approx([r.confidence for r in whole], abs=1e-3)


def test_the_silence_after_a_number_changes_nothing(speak):
    samples = speak("407195", after=8)
    (short,), (long,) = (results(part, NEVER_SKIPS) for part in (samples[:-56_000], samples))
    assert short.digits == "407195"
    assert (short.words, short.confidence) == (long.words, long.confidence)


def test_a_number_after_a_long_wait_is_heard_by_both_passes(speak):
    samples = speak("4071", before=40, after=2)
    options = {"continuous": True, "commands": COMMANDS}
    (result,) = results(samples, frames_a_message=50, **options)
    assert (result.digits, result.words[0].start) == ("4071", pytest.approx(40, abs=0.2))


def test_speech_too_long_for_the_listener(speak):
    samples = speak("4071" * 6, pause=0.8)
    assert results(samples)[0].digits == "4071" * 6
    assert results(samples, commands=COMMANDS)[0].reason == "too-long"


def final_of(samples, **options):
    session = Session(NEVER_SKIPS, Options(**options))
    session.feed(encode(samples, MODEL.codec, 2))
    session.finish()
    (final,) = advance_first_pass([session], 10_000)[0]
    assert isinstance(final, Final)
    return final


def test_a_busy_server_refuses_more_and_is_wrong_no_more_often(dev):
    callers = dev("callers").recordings[::2]
    dropped = [final_of(r.samples).with_first_pass() for r in callers]
    assert all(result.second_pass_dropped for result in dropped)
    pairs = zip(dropped, decode(FAST, TestSet("", callers)).answers, strict=True)
    given = [result.digits == answer for result, answer in pairs if result.digits]
    assert given.count(False) <= 2 < given.count(True)


def test_only_the_second_pass_can_answer_for_letters_and_commands(speak):
    letters = parse_grammar("pattern:[A-Z][0-9]{3}", MODEL.words)
    assert final_of(speak("472")).is_optional
    for options in {"grammar": letters}, {"commands": ("cancel",)}:
        assert not final_of(speak("472"), **options).is_optional
        with pytest.raises(InputError, match="'numbers-fast' has no second pass"):
            Session(FAST, Options(**options))


@pytest.mark.parametrize("grammar", ["pattern:[A-Z][0-9]{3}", "list:B472,4071"])
@pytest.mark.parametrize("digits", ["472", "4071958"])
def test_digits_alone_are_no_id(speak, grammar, digits):
    assert results(speak(digits), grammar=grammar)[0].status == "no-match"


def test_the_weights_of_an_earlier_profile_have_the_second_pass():
    (earlier,) = earlier_weights(MODEL)
    assert earlier.listener is MODEL.listener
    assert FAST.acoustic_hash == MODEL.acoustic_hash != earlier.acoustic_hash


def test_radio_names(dev):
    names = [r for r in dev("letters").recordings if len("".join(r.words)) > 1]
    counts = under(names, "pattern:[A-Z]").outcomes()
    assert counts.percent(counts.right) >= 95 and not counts.wrong


def test_commands_that_were_kept_out_of_training(dev):
    rows = [r for r in dev("other").recordings if " ".join(r.words) in COMMANDS]
    counts = under(rows, commands=COMMANDS).outcomes()
    assert counts.percent(counts.right) >= 92 and counts.wrong <= 1
    numbers = under(dev("tens").recordings, commands=COMMANDS).at_threshold(0.65)
    assert sum(bool(result.command) for result in numbers.results) <= 1


@needs_flite
@pytest.mark.parametrize(
    ("text", "digits", "command"),
    [
        ("four seven two", "472", ""),
        ("four seven two, cancel", "", "cancel"),
        ("open the door", "", "Open the door"),
        ("open the valve", "", "Open the valve"),
        ("pineapple", "", "pineapple"),
        ("what time is it", "", ""),
    ],
)
def test_any_english_words_can_be_a_command(text, digits, command):
    (result,) = results(
        said(text), commands=("cancel", "Open the valve", "Open the door", "pineapple")
    )
    assert (result.digits, result.command) == (digits, command)
    assert (result.status == "command") == bool(command)


@needs_flite
@pytest.mark.parametrize("text", ["fifteen", "nineteen", "nine hundred ninety", "one thousand"])
def test_a_number_outside_its_range_is_not_bent_to_fit(text):
    for voice in "rms", "slt", "awb":
        (result,) = results(said(text, voice), grammar="number?min=20;max=980")
        assert (result.status, result.reason) == ("no-match", "not-allowed")


@needs_flite
@pytest.mark.parametrize("voice", ["rms", "slt", "awb"])
def test_what_is_taken_back_is_refused_as_an_id_and_by_a_busy_server(voice):
    assert not final_of(said("four one five, scratch that", voice)).with_first_pass().digits
    taken_back = said("bravo four seven two, scratch that", voice)
    assert not results(taken_back, grammar="pattern:[A-Z][0-9]{3}")[0].digits


def test_a_loud_tap_inside_a_quiet_number_loses_no_digits(speak):
    tap = np.random.default_rng(0).normal(0, 0.3, 240) * np.linspace(1, 0, 240)
    samples = np.concatenate((speak("41") / 30, tap, speak("56") / 30))
    assert results(samples)[0].digits in ("4156", "")
