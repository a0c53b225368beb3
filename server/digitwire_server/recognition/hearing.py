"""What a finished search made of an utterance, and what two of them make of it together."""

from typing import NamedTuple

from digitwire_server.network.grammar import Grammar
from digitwire_server.recognition.options import Options
from digitwire_server.search.clarity import Clarity
from digitwire_server.search.search import Hypothesis, Search

_MIN_RIVALS = 3  # confidence needs these, however few alternatives are asked for


class Levels(NamedTuple):
    """Signs, from 0 to 1, that the best answer's ends are not all the speaker's own."""

    abrupt: float = 0  # the sound opens at full strength, and too late for its first word
    faint: float = 0  # its first or last word is far under its loudest
    echoed: float = 0  # its first word is. Voices often fade towards the end, but seldom start so


class Hearing(NamedTuple):
    grammar: Grammar
    hypotheses: list[Hypothesis]  # best first
    other_frames: float
    clarity: Clarity  # of the best answer
    levels: Levels = Levels()
    lost_digit: float = 0  # from 0 to 1, how much talk beside the best answer sounds like digits

    @property
    def answers(self) -> list[Hypothesis]:
        """Those that could be a result, best first."""
        return [one for one in self.hypotheses if one.accepted and one.words]


def ramp(value: float, none: float, full: float) -> float:
    """A measure as a sign from 0 to 1."""
    return min(1.0, max(0.0, float(value - none) / (full - none)))


def rivals_needed(options: Options) -> int:
    return max(_MIN_RIVALS, options.max_alternatives + 1)


def hearing_of(search: Search, options: Options) -> Hearing:
    hypotheses = search.hypotheses(rivals_needed(options) + 1)
    hearing = Hearing(search.grammar, hypotheses, search.other_frames, Clarity(0, 0, 0))
    if not (answers := hearing.answers):
        return hearing
    words = answers[0].words
    return hearing._replace(clarity=search.clarity(words[0][1], words[-1][2]))


def pooled(first: Hearing, second: Hearing, beam: float) -> Hearing:
    """Each string scores the mean of how far it lies behind in the two, so where they disagree it
    is a close call. One that a search has dropped lies at least `beam` behind."""
    both = first, second
    strings = {(one.text, one.is_broken): one for each in both for one in each.hypotheses}
    scores = dict.fromkeys(strings, 0.0)
    for each in both:
        top = each.hypotheses[0].score
        own = {(one.text, one.is_broken): one.score - top for one in each.hypotheses}
        for key in strings:
            scores[key] += own.get(key, min(-beam, min(own.values()))) / 2
    merged = [one._replace(score=scores[key]) for key, one in strings.items()]
    merged.sort(key=lambda one: -one.score)
    return (second if second.answers else first)._replace(hypotheses=merged)
