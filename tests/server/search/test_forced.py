import numpy as np
import pytest

from digitwire_server.model import load_model
from digitwire_server.recognition.inbox import decode_frames
from digitwire_server.search.forced import forced_scores
from digitwire_shared.vocabulary import DIGIT_WORDS
from digitwire_training.evaluation.sets import encode

MODEL = load_model("numbers-fast")


def scores_of(samples, step, *strings):
    frames = decode_frames(MODEL.codec, encode(samples, MODEL.codec, step))
    words = [[MODEL.words.index(DIGIT_WORDS[int(digit)]) for digit in text] for text in strings]
    scores = MODEL.acoustic.score_utterance(frames)
    return forced_scores(MODEL.topology, MODEL.tuning, frames.times, scores, words)


@pytest.mark.parametrize("step", [1, 2, 4, 6])
def test_a_string_scores_worse_the_further_it_is_from_what_was_said(speak, step):
    right, one_off, two_off, shorter, longer = scores_of(
        speak("4071"), step, "4071", "4571", "4531", "407", "40711"
    )
    assert right > one_off > two_off and right > max(shorter, longer) + 3


def test_words_that_cannot_fit_the_audio_get_a_finite_score(speak):
    right, too_many = scores_of(speak("4", before=0, after=0), 2, "4", "4" * 30)
    assert np.isfinite(too_many) and too_many < right - 100
