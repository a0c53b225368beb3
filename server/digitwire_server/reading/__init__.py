"""What a transcript means under a grammar: the second pass's words, or text that a user types.

`numbers` or `ids` finds the words that matter, `surroundings` checks that the other words leave
them as they are, and `paths` reads them by the first pass's own rules and grammar.
"""

from digitwire_server.reading.commands import command_in, parse_commands
from digitwire_server.reading.steering import NextWords, next_words
from digitwire_server.reading.transcript import TextReading, read_transcript, reason_for
from digitwire_server.reading.words import words_of_text

__all__ = [
    "NextWords",
    "TextReading",
    "command_in",
    "next_words",
    "parse_commands",
    "read_transcript",
    "reason_for",
    "words_of_text",
]
