"""How words are written in a result."""

import re
from collections.abc import Iterable
from string import ascii_uppercase

DIGIT_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TEEN_WORDS = (
    "ten", "eleven", "twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen",
    "eighteen", "nineteen",
)  # fmt: skip
TENS_WORDS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
POINT, MINUS = ".", "-"
WRITTEN_NUMBER = re.compile(r"[0-9]*\.?[0-9]+")
NUMERALS = {word: str(value) for value, word in enumerate(DIGIT_WORDS)} | {"oh": "0"}
DIGITS = frozenset(NUMERALS.values())
NUMBER_WORDS = frozenset((
    *NUMERALS, *TEEN_WORDS, *TENS_WORDS, "nought", "double", "triple", "treble", "hundred",
    "thousand", "million", "point",
))  # fmt: skip
_JOINED = DIGITS | {POINT, MINUS, *ascii_uppercase}


def symbol_of(word: str) -> str:
    """A digit's numeral; any other word stands for itself."""
    return NUMERALS.get(word, word)


def write(symbols: Iterable[str]) -> str:
    """Numerals and capitals run together, and other words are set off by spaces: "star 69"."""
    return " ".join("".join([s if s in _JOINED else f" {s} " for s in symbols]).split())


def symbols_in(written: str) -> list[str]:
    """The inverse of `write`."""
    return [s for run in written.split() for s in (run if _JOINED.issuperset(run) else [run])]


def spell(words: Iterable[str]) -> str:
    return write(map(symbol_of, words))
