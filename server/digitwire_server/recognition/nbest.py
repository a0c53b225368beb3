"""The N best strings of an utterance, from either pass or from both."""

from collections.abc import Sequence
from typing import NamedTuple

from digitwire_server.network.grammar import Grammar
from digitwire_server.recognition.options import MAX_ALTERNATIVES
from digitwire_server.search.clarity import Clarity
from digitwire_server.search.search import Hypothesis, Search

# For each state of the search. It is fixed, so that asking for alternatives changes no result.
RIVALS = 4
Key = tuple[str, bool]  # a string's text, and whether it is broken


class NBest(NamedTuple):
    grammar: Grammar
    vocabulary: Sequence[str]  # which the hypotheses' words index
    hypotheses: list[Hypothesis]  # best first
    other_frames: float = 0
    clarity: Clarity = Clarity(0, 0, 0)  # of the best answer

    @property
    def answers(self) -> list[Hypothesis]:
        """Those that could be a result, best first."""
        return [one for one in self.hypotheses if one.accepted and one.words]

    def numbers_within(self, beam: float) -> list[Hypothesis]:
        """The best string that holds a number, and those that lie less than `beam` behind it."""
        numbers = [one for one in self.hypotheses if one.words]
        return [one for one in numbers if one.score > numbers[0].score - beam]


def key_of(string: Hypothesis) -> Key:
    return string.text, string.is_broken


def shifted(string: Hypothesis, by: int) -> Hypothesis:
    """For a vocabulary that has `by` other words before the string's own."""
    words, others = (
        [(word + by, start, end, fit) for word, start, end, fit in each]
        for each in (string.words, string.others)
    )
    return string._replace(words=words, others=others)


def nbest_of(search: Search, vocabulary: Sequence[str]) -> NBest:
    hypotheses = search.hypotheses(MAX_ALTERNATIVES + 1)
    nbest = NBest(search.grammar, vocabulary, hypotheses, search.other_frames)
    if not (answers := nbest.answers):
        return nbest
    words = answers[0].words
    return nbest._replace(clarity=search.clarity(words[0][1], words[-1][2]))


def speech_span(search: Search, nbest: NBest) -> tuple[int, int]:
    """From the first word of the best path, or of any rival number, to the last."""
    first, after = search.speech_span()
    if first >= after:
        return 0, 0
    numbers = [string.words for string in nbest.hypotheses if string.words]
    return min([first, *(n[0][1] for n in numbers)]), max([after, *(n[-1][2] for n in numbers)])
