from collections import Counter
from itertools import groupby, product

import numpy as np
import pytest

from digitwire_server.listener.marks import BLANK, MARKS, Marks, marks_of


def marks_with(chances):
    """`chances` has a mapping from marks for each row."""
    scores = np.full((len(chances), MARKS), -np.inf, np.float32)
    for row, own in zip(scores, chances, strict=True):
        row[list(own)] = np.log(list(own.values()))
    return Marks(scores)


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_texts_score_sums_every_way_to_lay_it_on_the_rows(rows):
    words = dict(zip([BLANK, *marks_of(["five", "oh"])], ["", "five", "oh"], strict=True))
    drawn = np.random.default_rng(rows).dirichlet(np.ones(3), rows)
    chances = [dict(zip(words, row, strict=True)) for row in drawn]
    texts = Counter()
    for path in product(words, repeat=rows):
        text = tuple(words[mark] for mark, _ in groupby(path) if mark != BLANK)
        texts[text] += np.prod([row[mark] for row, mark in zip(chances, path, strict=True)])
    marks = marks_with(chances)
    assert {text: np.exp(marks.score(text)) for text in texts} == pytest.approx(texts, rel=1e-4)


def test_a_text_that_cannot_fit_is_far_behind_but_has_a_score():
    [five] = marks_of(["five"])
    marks = marks_with([{five: 0.5, BLANK: 0.5}] * 2)
    assert -np.inf < marks.score(["five", "five"]) < -100


def test_a_number_word_or_a_letter_is_one_mark_and_any_other_word_is_spelled():
    assert [len(marks_of([word])) for word in ("seventeen", "b", "cancel", "don't")] == [1, 1, 6, 4]
    assert marks_of(["a", "t"]) != marks_of(["at"])


def test_the_marks_offer_their_own_text_only_if_it_has_no_spelled_word():
    five, oh, *spelled = marks_of(["five", "oh", "no"])

    def text_of(*path):
        return marks_with([{mark: 1} for mark in path]).whole_words()

    assert text_of(five, five, BLANK, five, oh, BLANK) == ("five", "five", "oh")
    assert text_of(five, *spelled) == text_of(BLANK) == ()
