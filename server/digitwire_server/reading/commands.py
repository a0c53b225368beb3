"""The commands that an application lets its users say in place of a number."""

import re
from collections.abc import Sequence
from functools import lru_cache

from digitwire_server.network.spoken_numbers import usual_reading
from digitwire_server.reading.words import HESITATIONS, word_set
from digitwire_shared.errors import InputError

MAX_COMMANDS = 50
MAX_COMMAND_WORDS = 5
MAX_COMMAND_CHARACTERS = 40
_NO_LETTER = re.compile("[^a-z]")
_WORD = re.compile(r"[a-z]+(?:['-][a-z]+)*")

# Words that may follow a command and leave it one, as in "cancel that, please".
_AFTERWORDS = word_set("please that it this now thanks thank you")
# Words that carry a negation over to the command, as in "I don't want you to cancel".
_BRIDGES = word_set(
    "to want wanna need mean meant say said you please ever just really gonna going"
)
_NEGATIONS = word_set("not don't dont never can't cannot won't didn't")


def command_in(words: Sequence[str], commands: Sequence[str]) -> str:
    """The command, as it was given, that is said alone or ends the words; or else the empty text.

    The longest wins, so "go back" is not taken for "back". "Don't cancel" is no command.
    """
    by_letters = _by_letters(tuple(commands))
    said = [word for word in words if word not in HESITATIONS]
    for end in range(len(said), 0, -1):
        for start in range(max(0, end - MAX_COMMAND_WORDS - 1), end):
            if command := by_letters.get(_letters_of("".join(said[start:end]))):
                before = [word for word in said[:start] if word not in _BRIDGES][-1:]
                return command if _NEGATIONS.isdisjoint(before) else ""
        if said[end - 1] not in _AFTERWORDS:
            break
    return ""


@lru_cache(maxsize=256)
def _by_letters(commands: tuple[str, ...]) -> dict[str, str]:
    return {_letters_of(command): command for command in reversed(commands)}


def _letters_of(text: str) -> str:
    """Keeps only letters, so "good bye" and "Goodbye" are one command. "OK" is "okay" too."""
    return _NO_LETTER.sub("", text.lower()).replace("okay", "ok")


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
