"""How words are written in a result."""

from collections.abc import Iterable

DIGIT_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
NUMERALS = {word: str(value) for value, word in enumerate(DIGIT_WORDS)} | {"oh": "0"}


def symbol_of(word: str) -> str:
    """A digit's numeral; any other word stands for itself."""
    return NUMERALS.get(word, word)


def spell(words: Iterable[str]) -> str:
    """Numerals run together and other words are set off by spaces: "star 69"."""
    return " ".join("".join([NUMERALS.get(word) or f" {word} " for word in words]).split())
