"""The readings of a whole transcript."""

from collections.abc import Sequence
from typing import NamedTuple

from digitwire_server.network.grammar import INITIAL, Grammar
from digitwire_server.network.lexicon import LEXICON, has_parts
from digitwire_server.network.spoken_numbers import usual_reading


class TextReading(NamedTuple):
    text: str  # empty if the words hold no number, or are unreadable
    cost: float  # minus log odds against the usual reading of the same words
    accepted: bool  # whether the grammar takes the text
    is_broken: bool  # two numbers, or one that is vague, taken back or broken off
    spoken: tuple[int, ...]  # the indices of the words that make up the text


def read_transcript(
    words: Sequence[str], grammar: Grammar, pauses: Sequence[float] = ()
) -> list[TextReading]:
    """One reading or more, cheapest first, with distinct texts.

    `pauses[i]`, from 0 to 1, is how clear a pause came before word i.
    """
    if grammar.takes_answers:
        is_answer = len(words) == 1 and words[0] in ("yes", "no")
        return [TextReading(words[0] if is_answer else "", 0.0, is_answer, False, (0,) * is_answer)]
    spoken = tuple(i for i, word in enumerate(words) if word in LEXICON and has_parts(word))
    if not (text := usual_reading(words)):
        return [TextReading("", 0.0, False, bool(spoken), ())]
    state = INITIAL
    for symbol in text:
        state = grammar.successors[state, grammar.reader.symbols.index(symbol)]
    return [TextReading(text, 0.0, bool(grammar.accepting[state]), False, spoken)]
