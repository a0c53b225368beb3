"""Talk beside a string of digits that may have been one more, and a "for" that may be no four."""

import numpy as np
import pytest
from digitwire_server.recognition.hearing import Hearing
from digitwire_server.recognition.lost_digits import likeness, suspects

from digitwire_server.network.lexicon import TALK
from digitwire_server.recognition.confidence import gather_evidence
from digitwire_server.search.clarity import Clarity
from digitwire_server.search.search import Hypothesis
from digitwire_shared.vocabulary import symbol_of

NUMBER_WORDS = ("two", "four", "five", "twenty", "hundred")
WORDS = (*NUMBER_WORDS, "room", "wait", TALK)


def heard(text):
    """Each word takes 0.4 s, and so does each dot, which is a pause. "?" is talk."""
    names = text.replace("?", TALK).split()
    timed = [(WORDS.index(n), 40 * i, 40 * i + 40, 0.0) for i, n in enumerate(names) if n != "."]
    words = [word for word in timed if word[0] < len(NUMBER_WORDS)]
    return Hypothesis(0, True, words, "", [word for word in timed if word not in words], False)


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        ("? five two four", [0]),
        ("? . five two ?", [0, 160]),
        ("? . . five two", []),
        ("? room five two", []),
        ("? five hundred", []),
        ("? five", []),
    ],
)
def test_only_unknown_talk_next_to_plain_digits_is_suspect(text, starts):
    assert [start for _, start, _, _ in suspects(heard(text), WORDS)] == starts


@pytest.mark.parametrize(("share", "expected"), [(0.3, 0), (0.71, 0.5), (0.9, 1)])
def test_likeness_is_the_number_words_share_whatever_the_silence(share, expected):
    # The columns: a number word, silence, a plain phone, and talk.
    odds = np.tile([share, 5, 1 - share, 1 - share], (40, 1))
    odds[20:] = 1, 0.01, 0.01, 0.01  # the string itself
    talk = heard("? five two").others
    assert likeness(talk, np.arange(0, 80, 2), np.log(odds), 1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "is_doubted"),
    [
        ("? four five", True),
        ("wait four twenty five ?", True),
        ("? two twenty", True),
        ("four five", False),
        ("? . four five", False),
        ("room four five", False),
        ("? four hundred", False),
        ("? four five two", False),
        ("? five four", False),
    ],
)
def test_a_two_or_four_between_talk_and_a_small_number_is_doubted(text, is_doubted):
    hearing = Hearing(None, [heard(text)], 0, Clarity(0, 0, 0))
    chance = gather_evidence(hearing, list(map(symbol_of, WORDS))).whole_ends
    assert chance < 0.65 if is_doubted else chance == 1


def test_such_a_reading_counts_for_less_as_a_rival():
    def margin(rival):
        hearing = Hearing(None, [heard("? ? five"), heard(rival)], 0, Clarity(0, 0, 0))
        return gather_evidence(hearing, list(map(symbol_of, WORDS))).string[1]

    assert margin("? four five") > margin("? five five") + 0.5
