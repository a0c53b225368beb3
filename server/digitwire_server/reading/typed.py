"""The result that typed text would have, if it were said and every word were heard right."""

from collections.abc import Sequence
from typing import NamedTuple

from digitwire_server.network.grammar import parse_grammar
from digitwire_server.network.lexicon import LEXICON, TALK
from digitwire_server.reading.commands import command_in, parse_commands
from digitwire_server.reading.transcript import read_transcript, reason_for
from digitwire_server.reading.words import words_of_text

_CLOSE_CALL = 4.0  # A grammar may choose a reading that costs this much more than the usual one.


class Outcome(NamedTuple):
    """The fields of a result that need no sound."""

    status: str
    digits: str = ""
    command: str = ""
    heard: str = ""
    reason: str = ""
    alternatives: tuple[str, ...] = ()


def outcome_of(text: str, grammar_text: str = "", commands: Sequence[str] = ()) -> Outcome:
    grammar = parse_grammar(grammar_text, (*LEXICON, TALK))
    parse_commands(commands)
    words, pauses = words_of_text(text)
    if command := command_in(words, commands):
        return Outcome("command", command=command)
    readings = read_transcript(words, grammar, pauses)
    if allowed := [r.text for r in readings if r.accepted and r.cost <= _CLOSE_CALL]:
        return Outcome("match", allowed[0], heard=allowed[0], alternatives=tuple(allowed[1:]))
    return Outcome("no-match", heard=readings[0].text, reason=reason_for(readings[0], grammar))
