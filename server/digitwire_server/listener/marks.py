"""The encoder's own reading: a mark or a blank for each encoded row, learnt by CTC.

The decoder knows English, but it may skip a word, repeat one, or prefer a common one. The marks
know no English and must account for every row, so their mistakes are other ones.
"""

from collections.abc import Iterable
from itertools import groupby
from string import ascii_lowercase

import numpy as np
from numba import njit
from numpy.typing import NDArray

import digitwire_server.kernel_cache  # noqa: F401
from digitwire_server.listener.spelling import CUT_WORD

BLANK = 0
_TINY = 1e-200  # keeps the score finite for a text that has more marks than there are rows
# Each of these words has a mark of its own. Any other is marked by its characters.
_WHOLE_WORDS = (
    CUT_WORD, "oh", "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine",
    "ten", "eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen",
    "eighteen", "nineteen", "twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty",
    "ninety", "hundred", "thousand", *ascii_lowercase,
)  # fmt: skip
_OF_WORD = {word: mark for mark, word in enumerate(_WHOLE_WORDS, BLANK + 1)}
_OF_CHARACTER = {letter: mark for mark, letter in enumerate(ascii_lowercase, len(_OF_WORD) + 1)}
MARKS = 1 + len(_OF_WORD) + len(_OF_CHARACTER)


def marks_of(words: Iterable[str]) -> list[int]:
    marks: list[int] = []
    for word in words:
        spelled = (_OF_CHARACTER[character] for character in word if character in _OF_CHARACTER)
        marks += [_OF_WORD[word]] if word in _OF_WORD else spelled
    return marks


def has_whole_marks(words: Iterable[str]) -> bool:
    return all(word in _OF_WORD for word in words)


class Marks:
    """Of one utterance."""

    def __init__(self, scores: NDArray[np.float32]) -> None:
        """`scores` [rows, MARKS] are log probabilities."""
        self._chances = np.exp(scores, dtype=np.float64)

    def score(self, words: Iterable[str]) -> float:
        """The log probability of the text, over every way to lay its marks on the rows."""
        return _summed_paths(self._chances, np.array(marks_of(words), np.int64))

    def whole_words(self) -> tuple[str, ...]:
        """Those of each row's likeliest mark, or none if any is a character."""
        runs = groupby(self._chances.argmax(axis=1).tolist())
        marks = [mark for mark, _ in runs if mark != BLANK]
        if max(marks, default=BLANK) > len(_WHOLE_WORDS):
            return ()
        return tuple(_WHOLE_WORDS[mark - BLANK - 1] for mark in marks)


@njit(cache=True)
def _summed_paths(chances: NDArray, marks: NDArray) -> float:
    """A mark may last several rows, so a blank must part two that are the same."""
    # The chance of having reached each mark, and the blank before it. The last blank ends the text.
    in_mark, in_blank = np.zeros(len(marks)), np.zeros(len(marks) + 1)
    in_blank[0], score = 1.0, 0.0
    for row in chances:
        total = 0.0
        for place in range(len(marks), -1, -1):
            before = in_mark[place - 1] if place else 0.0
            if place < len(marks):
                may_follow = place and marks[place] != marks[place - 1]
                reaching = in_mark[place] + in_blank[place] + (before if may_follow else 0.0)
                in_mark[place] = reaching * row[marks[place]]
                total += in_mark[place]
            in_blank[place] = (in_blank[place] + before) * row[BLANK]
            total += in_blank[place]
        total += _TINY
        in_mark /= total
        in_blank /= total
        score += np.log(total)
    return score + np.log(in_blank[-1] + (in_mark[-1] if len(marks) else 0.0) + _TINY)
