"""The commands that an application lets its users say in place of a number."""

import re
from collections.abc import Sequence

from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_shared.errors import InputError

MAX_COMMANDS = 50
MAX_COMMAND_WORDS = 5
MAX_COMMAND_CHARACTERS = 40
_WORD = re.compile(r"[a-z]+(?:['-][a-z]+)*")


def parse_commands(commands: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    """Each command's words in lower case, in the order given."""
    if len(commands) > MAX_COMMANDS:
        raise InputError(f"there are {len(commands):,} commands, and the limit is {MAX_COMMANDS}")
    parsed: list[tuple[str, ...]] = []
    for number, command in enumerate(commands, 1):
        words = _words_of(command, number)
        if words in parsed:
            raise InputError(f"the command {command!r} is given twice")
        parsed.append(words)
    return tuple(parsed)


def _words_of(command: str, number: int) -> tuple[str, ...]:
    if len(command) > MAX_COMMAND_CHARACTERS or len(command.split()) > MAX_COMMAND_WORDS:
        raise InputError(
            f"the command {command!r:.40} is too long: the limit is {MAX_COMMAND_WORDS} words "
            f"and {MAX_COMMAND_CHARACTERS} characters"
        )
    words = tuple(command.lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'").split())
    if not words:
        raise InputError(f"command {number} is empty")
    if not all(map(_WORD.fullmatch, words)):
        raise InputError(f"the command {command!r} must be English words, in the letters A to Z")
    if digits := usual_reading(words):
        raise InputError(f"the command {command!r} would be taken for the number {digits}")
    return words
