import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from digitwire_server.frames import frames_of_codes
from digitwire_server.listener.inputs import MAX_FRAMES, inputs_of, without_long_pauses
from digitwire_server.model import load_model
from digitwire_server.network.lexicon import words_in, written_words
from digitwire_server.recognition.inbox import decode_frames
from digitwire_training.evaluation.sets import encode

MODEL = load_model("numbers")
SAID = ("four", "zero", "seven", "one")


def transcriber_of(samples):
    return MODEL.listener.transcriber(decode_frames(MODEL.codec, encode(samples, MODEL.codec, 2)))


@given(st.lists(st.from_regex(r"[a-z]{1,12}(['-][a-z]{1,4})?", fullmatch=True), max_size=4))
def test_any_word_can_be_spelled(words):
    spelling = MODEL.listener.spelling
    assert spelling.words(spelling.tokens(words)) == tuple(words)


@pytest.mark.parametrize("word", ["sixths", "twentieth", "forties", "ninth", "sixes", "tenth"])
def test_the_first_passes_endings_are_written_as_the_listener_has_them(word):
    assert written_words(words_in(word)) == (word,)


def test_a_text_scores_the_same_however_it_is_reached(speak):
    searched, given_whole, stepped = (transcriber_of(speak("4071")) for _ in range(3))
    searched.search()
    given_whole.score([("four", "oh"), SAID, ("cancel",)])
    stepped.score([("cancel",)])
    stepped.score_if_close([SAID], beam=1)
    assert searched.transcripts()[0].words == SAID
    bests = [one.transcripts()[0] for one in (searched, given_whole, stepped)]
    assert len({(best.tokens, best.by_decoder, best.by_marks) for best in bests}) == 1
    assert sum(math.exp(found.score) for found in searched.transcripts()) <= 1


def test_the_marks_count_a_run_of_one_digit(speak):
    transcriber = transcriber_of(speak("5555555"))
    assert transcriber.marked_texts() == [("five",) * 7]
    transcriber.score(("five",) * count for count in (6, 7, 8))
    best, *others = transcriber.transcripts()
    assert len(best.words) == 7
    assert all(other.by_marks < best.by_marks - 2 for other in others)


def test_the_marks_move_no_probability_between_numbers_and_other_words(speak):
    transcriber = transcriber_of(speak("46"))
    transcriber.score([("four", "six"), ("four", "sixty"), ("for", "six")])
    found = {one.words: one for one in transcriber.transcripts()}
    talk, numbers = found.pop(("for", "six")), found.values()
    assert talk.score == talk.by_decoder != talk.by_marks
    assert any(one.score != one.by_decoder for one in numbers)
    total = np.logaddexp.reduce([one.by_decoder for one in numbers])
    assert np.logaddexp.reduce([one.score for one in numbers]) == pytest.approx(total)


def test_a_longer_pause_costs_nothing_and_no_sound_is_left_out(speak):
    sizes = []
    for pause in 0.6, 2:
        frames = decode_frames(MODEL.codec, encode(speak("4071", pause), MODEL.codec, 2))
        inputs, times = without_long_pauses(inputs_of(frames.times, frames.steps, frames.vectors))
        energies = frames.vectors[:, -1]
        assert set(frames.times[energies > energies.max() - 7]) <= set(times)
        sizes.append(len(inputs))
    assert sizes[1] == pytest.approx(sizes[0], abs=6)


@pytest.mark.parametrize("pause", [0.3, 1.5])
def test_the_listener_knows_when_each_word_was_said(speak, pause):
    transcriber = transcriber_of(speak("4071", pause=pause, before=0.5))
    transcriber.search()
    best = transcriber.transcripts()[0]
    tokens = best.tokens
    ends = [len(speak("4071"[:n], pause, 0.5, after=0)) / 80 for n in range(1, 5)]
    starts = [50, *(end + 100 * pause for end in ends[:-1])]
    errors = np.abs(transcriber.word_times(tokens) - np.c_[starts, ends])
    assert np.median(errors) < 10 and errors.max() < 40
    assert sum(transcriber.word_scores(tokens)) == pytest.approx(best.by_decoder)


def test_a_guide_keeps_the_search_to_its_words(speak):
    transcriber = transcriber_of(speak("4"))
    transcriber.search_within(lambda words: (() if words else ["foxtrot", "yankee"], True), [()])
    found = {found.words for found in transcriber.transcripts()}
    assert found and found <= {("foxtrot",), ("yankee",)}


@pytest.mark.parametrize("frames", [1, 2, 7, MAX_FRAMES // 6])
def test_any_frames_get_a_transcript(frames):
    codes = np.random.default_rng(frames).integers(0, 64, (frames, 7), np.uint8)
    transcriber = MODEL.listener.transcriber(frames_of_codes(MODEL.codec, codes, 6))
    transcriber.search()
    best = transcriber.transcripts()[0]
    assert -math.inf < best.score <= 0
    assert len(transcriber.word_times(best.tokens)) == len(best.words)
