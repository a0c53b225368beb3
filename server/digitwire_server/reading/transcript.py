"""The readings of a whole transcript."""

from collections.abc import Sequence
from typing import NamedTuple

from digitwire_server.network.automata import Automaton
from digitwire_server.network.grammar import Grammar
from digitwire_server.reading.answers import answer_in
from digitwire_server.reading.ids import find_id
from digitwire_server.reading.numbers import find_number
from digitwire_server.reading.paths import Path, ended, paths_through
from digitwire_server.reading.words import normalised
from digitwire_shared.results import Reason
from digitwire_shared.vocabulary import POINT

_SAME_COST = 0.01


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

    `pauses[i]`, from 0 to 1, is how clear a pause came before word i. The grammar must be of a
    model that reads numbers.
    """
    said = normalised(words, pauses)
    if grammar.takes_answers:
        answer, spoken, is_unclear = answer_in(said)
        return [TextReading(answer, 0.0, bool(answer), is_unclear, spoken)]
    steps, is_broken = find_id(said) if grammar.has_letters else find_number(said)
    automaton = grammar.ids or Automaton(grammar.successors, grammar.accepting)
    paths = [
        path
        for path in ended(paths_through(steps, automaton, grammar.has_range), automaton)
        if path.text and (grammar.has_letters or path.text.count(POINT) < 2)
    ]
    if not paths:
        return [TextReading("", 0.0, False, is_broken or bool(steps), ())]
    paths.sort(key=lambda path: path.total)
    if grammar.has_letters:
        paths = _settled(paths, automaton)
    readings: dict[str, TextReading] = {}
    for path in paths:
        if path.text not in readings:
            accepted = bool(automaton.accepting[path.grammar_state])
            spoken = tuple(dict.fromkeys(path.spoken))
            cost = path.total - paths[0].total
            readings[path.text] = TextReading(path.text, cost, accepted, False, spoken)
    return list(readings.values())


def reason_for(reading: TextReading, grammar: Grammar) -> Reason:
    """Why a reading that the grammar does not accept is refused."""
    if not reading.text:
        return "unreadable" if reading.is_broken else "no-number"
    least, most = grammar.lengths
    if reading.text.isdigit() and len(reading.text) < least:
        return "too-short"
    is_long = reading.text.isdigit() and most and len(reading.text) > most
    return "too-long" if is_long else "not-allowed"


def _settled(paths: list[Path], automaton: Automaton) -> list[Path]:
    """If the grammar takes the words by a choice among like sounds alone, as in "eight four" for
    A4, then the choices that it does not take are no evidence against the string."""
    accepted = [path for path in paths if automaton.accepting[path.grammar_state]]
    is_settled = any(path.cost <= paths[0].cost + _SAME_COST for path in accepted)
    return accepted if is_settled else paths
