from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from digitwire_server.model import load_model
from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.methods import METHODS
from digitwire_server.recognition.session import Options, Session, advance
from digitwire_shared.bitstream import pack
from digitwire_shared.codecs import default_codec
from digitwire_shared.errors import InputError, LimitError
from digitwire_shared.frontend import compute_features
from digitwire_shared.results import Partial, Result
from digitwire_shared.v1 import recognizer_pb2 as pb

CODEC = default_codec()
both_models = pytest.mark.parametrize("name", ["gmm", "tdnn"])


def codes_of(samples):
    return CODEC.quantize(compute_features(samples, CODEC.filterbank, 1))


def message(codes, start=0, end=None, step=2, **fields):
    sent = codes[start:end:step]
    payload = pack(sent, CODEC.field_bits)
    return pb.Frames(first_frame=start, step=step, count=len(sent), payload=payload, **fields)


def live(codes, step=2):
    return [message(codes, start, start + 24, step) for start in range(0, len(codes), 24)]


def events_of(messages, name="tdnn", grammar="", **options):
    model = load_model(name)
    session = Session(model, Options(parse_grammar(grammar, model.words), **options))
    events = []
    for item in [*messages, None]:
        session.feed(item) if item is not None else session.finish()
        while session.has_work:
            events += advance([session])[0]
    assert session.done
    return events


def recognise(samples, name="tdnn", step=2, **options):
    (result,) = events_of([message(codes_of(samples), step=step)], name, **options)
    return result


@both_models
@pytest.mark.parametrize("step", range(1, 7))
def test_repeated_digits_survive(speak, name, step):
    assert recognise(speak("1111", pause=0), name, step, min_confidence=0).digits == "1111"


@both_models
@pytest.mark.parametrize("step", range(1, 7))
def test_digits_at_the_very_ends_are_kept(speak, name, step):
    samples = speak("407", before=0, after=0)[:-240]
    assert recognise(samples, name, step, min_confidence=0).digits == "407"


@both_models
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=6)
@given(cuts=st.sets(st.integers(1, 80), max_size=20))
def test_any_chunking_gives_the_same_result(speak, name, method, cuts):
    codes = codes_of(speak("4071"))
    bounds = pairwise([0, *(2 * cut for cut in sorted(cuts)), len(codes)])
    (chunked,) = events_of([message(codes, *pair) for pair in bounds], name, method=method)
    (whole,) = events_of([message(codes)], name, method=method)
    assert chunked.digits == whole.digits == "4071"
    assert [w.start for w in chunked.words] == [w.start for w in whole.words]
    assert chunked.confidence == pytest.approx(whole.confidence, abs=1e-3)
    assert chunked.payload_bits == 44 * len(codes[::2])


def test_step_changes_and_dropped_frames_are_bridged(speak):
    codes = codes_of(speak("40719"))
    pieces = [(0, 48, 1), (48, 96, 4), (96, 120, 2), (132, 180, 3), (180, None, 2)]
    assert events_of([message(codes, *piece) for piece in pieces])[0].digits == "40719"


def test_word_times(speak):
    (word,) = recognise(speak("7", before=1, after=1)).words
    seconds = len(speak("7", before=0, after=0)) / 8000
    assert (word.word, word.start, word.end) == (
        "seven",
        pytest.approx(1, abs=0.12),
        pytest.approx(1 + seconds, abs=0.15),
    )


def test_partials_are_sent_only_when_they_change(speak):
    *partials, final = events_of(live(codes_of(speak("4071", after=0.6))), partials=True)
    assert len(partials) >= 3
    assert all(first != second for first, second in pairwise(partials))
    assert partials[-1] == Partial(final.digits) == Partial("4071")


@pytest.mark.parametrize(
    ("level", "statuses"),
    [(0, ["no-input"]), (1e-4, ["no-input"]), (0.05, ["no-input", "no-match"])],
)
def test_silence_and_noise_give_no_digits(level, statuses):
    result = recognise(np.random.default_rng(0).normal(0, level, 24_000))
    assert result.status in statuses and not result.digits


def test_a_call_with_no_frames_is_no_input():
    assert events_of([]) == [Result("no-input")]


def test_other_speech_is_no_match():
    result = recognise(soundfile.read(Path(__file__).parents[2] / "fixtures/sentence.flac")[0])
    assert (result.status, result.digits, result.words) == ("no-match", "", ())


@pytest.mark.parametrize(
    ("grammar", "fits", "does_not"),
    [
        ("digits?length=4", "4071", "40719"),
        ("digits?minlength=3;maxlength=5", "407", "40"),
        ("list:4071,9999,12", "4071", "4571"),
        ("luhn", "79927398713", "79927398716"),
    ],
)
def test_speech_outside_the_grammar_is_not_forced_into_it(speak, grammar, fits, does_not):
    assert recognise(speak(fits), grammar=grammar).digits == fits
    assert recognise(speak(does_not), grammar=grammar).status == "no-match"


def test_alternatives_are_distinct_and_less_likely(speak):
    samples = speak("5959")
    samples = samples + np.random.default_rng(0).normal(0, 0.12, len(samples))
    result = recognise(samples, min_confidence=0, max_alternatives=5)
    strings = [result.digits, *(other.digits for other in result.alternatives)]
    chances = [result.confidence, *(other.confidence for other in result.alternatives)]
    assert 2 <= len(set(strings)) == len(strings) <= 6
    assert chances == sorted(chances, reverse=True)
    assert sum(chances) <= 1


@pytest.mark.parametrize("split", [live, lambda codes: [message(codes)]], ids=["live", "whole"])
def test_continuous_gives_one_result_a_number_and_survives_group_pauses(speak, split):
    parts = speak("212", after=0.6), speak("555", after=2), speak("4071", after=3)
    codes = codes_of(np.concatenate(parts))
    first, second = events_of(split(codes), continuous=True)
    assert (first.digits, second.digits) == ("212555", "4071")
    assert first.end == second.start
    assert first.payload_bits + second.payload_bits == 44 * -(-round(second.end * 100) // 2)
    hasty = events_of(split(codes), continuous=True, endpoint_ms=400)
    assert [result.digits for result in hasty] == ["212", "555", "4071"]


@pytest.mark.parametrize(
    ("grammar", "said", "wait"),
    [
        ("digits?length=4", "4071", 0.6),
        ("list:4071,25", "25", 0.6),
        ("list:25,258", "25", 1.2),
        ("digits?minlength=2;maxlength=5", "4071", 1.2),
        ("digits?length=4", "40719", 1.2),
        ("", "4071", 1.2),
    ],
)
def test_the_complete_timeout_holds_where_the_grammar_allows_no_more(speak, grammar, said, wait):
    samples = speak(said, pause=0.3, after=3)
    options = {"continuous": True, "complete_ms": 600}
    (result,) = events_of(live(codes_of(samples)), "numbers", grammar, **options)
    assert result.end - (len(samples) / 8000 - 3) == pytest.approx(wait, abs=0.25)
    assert (result.heard, result.reason) == (said, "too-long" if said == "40719" else "")


def test_the_client_or_a_long_gap_ends_an_utterance(speak):
    first, second = message(codes_of(speak("40"))), message(codes_of(speak("71")))
    second.first_frame = 10**11
    assert [r.digits for r in events_of([first, second], continuous=True)] == ["40", "71"]
    with pytest.raises(LimitError, match="gap"):
        events_of([first, second])
    first.end_of_utterance = second.end_of_utterance = True
    results = events_of([first, second])
    assert [(r.digits, r.start) for r in results] == [("40", 0), ("71", 10**9)]


def test_a_batch_of_models_and_steps_equals_each_alone(speak):
    cases = [("tdnn", "40", 2), ("gmm", "719", 3), ("tdnn", "5", 6), ("tdnn", "8263", 1)]
    sessions = [Session(load_model(name), Options(min_confidence=0)) for name, _, _ in cases]
    for session, (_, digits, step) in zip(sessions, cases, strict=True):
        session.feed(message(codes_of(speak(digits)), step=step))
        session.finish()
    assert [events[0].digits for events in advance(sessions)] == [case[1] for case in cases]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"step": 0}, "D must be from 1 to 6"),
        ({"step": 7}, "D must be from 1 to 6"),
        ({"count": 3}, "truncated"),
        ({"count": 1}, "too long"),
        ({"first_frame": 2}, "time must rise"),
        ({"first_frame": 2**63}, "first_frame"),
        ({"count": 4000, "payload": bytes(22_000)}, "longer than 60 s"),
    ],
)
def test_bad_frames_name_their_fault(fields, cause):
    good = {"step": 2, "count": 2, "payload": bytes(11)}
    with pytest.raises(InputError, match=cause):
        events_of([pb.Frames(**good), pb.Frames(**good | {"first_frame": 4} | fields)])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "guess"},
        {"min_confidence": 1.5},
        {"min_confidence": float("nan")},
        {"max_alternatives": 11},
        {"endpoint_ms": 5},
        {"complete_ms": 20_000},
        {"durations": "long"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=str(*options.values())):
        Options(**options)
