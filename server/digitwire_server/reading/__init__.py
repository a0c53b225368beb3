"""What a transcript means under a grammar: the second pass's words, or text that a user types."""

from digitwire_server.reading.commands import parse_commands
from digitwire_server.reading.transcript import TextReading, read_transcript

__all__ = ["TextReading", "parse_commands", "read_transcript"]
