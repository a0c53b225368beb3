"""A transcript's words in the lexicon's spelling, without the hesitations."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from digitwire_server.network.lexicon import LEXICON, Role, role_of, words_in
from digitwire_shared.vocabulary import DIGIT_WORDS


def words_with(*roles: Role) -> frozenset[str]:
    return frozenset(word for word, entry in LEXICON.items() if entry.role in roles)


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


DIGITS = words_with(Role.DIGIT)
SCALES = words_with(Role.HUNDRED, Role.SCALE)
COUNTS = words_with(Role.DIGIT, Role.TEEN, Role.TENS)
VALUES = COUNTS | SCALES
LINKS = words_with(Role.LINK)
REPEATS = {word: int(LEXICON[word].value) for word in words_with(Role.REPEAT)}
REPEATS |= {"quadruple": 4, "quad": 4, "quintuple": 5, "sextuple": 6}
# All that the number rules take within a number.
NUMBER_PARTS = (VALUES | LINKS).union(
    REPEATS,
    words_with(Role.POINT, Role.SIGN, Role.ARTICLE, Role.HALF, Role.ORDINAL, Role.NTH, Role.PLURAL),
)
HESITATIONS = word_set("um umm uhm uh uhh er err erm ah hm hmm mm mmm")

_SPELLINGS = {
    "niner": "nine", "fife": "five", "fower": "four", "naught": "nought", "fourty": "forty",
    "ninty": "ninety", "lakhs": "lakh", "lac": "lakh", "lacs": "lakh", "crores": "crore",
    "ok": "okay", "its": "it's", "thats": "that's", "dont": "don't", "oclock": "o'clock",
}  # fmt: skip
_WHOLE_WITH_HYPHEN = word_set("x-ray uh-huh uh-uh mm-hmm -s -th")
_ENDED_NUMBER = re.compile(r"(.+?)(ish|fold|odd|something|'s)")
_TYPED = re.compile(
    r"(?P<word>[^\W\d_]+(?:['-][^\W\d_]+)*)|(?P<pause>[;:!?\u2026]|,(?!\d{3})|\.(?!\d))"
    r"|(?P<sign>(?<!\w)[-\u2212](?=\.?\d))|(?P<point>\.)|(?P<digit>\d)|(?P<other>[/+#*%$])"
)
_TYPED_MARKS = {"/": "slash", "+": "plus", "#": "hash", "*": "star", "%": "percent", "$": "dollars"}


class Word(NamedTuple):
    text: str
    position: int  # in the transcript
    pause: float = 0.0  # from 0 to 1, how clear a pause came before it
    follows_hesitation: bool = False


def normalised(transcript: Sequence[str], pauses: Sequence[float] = ()) -> list[Word]:
    """A hesitation becomes a clear pause, and "sixths" becomes "six", "-th" and "-s"."""
    words, hesitated = [], False
    for position, written in enumerate(transcript):
        if written in HESITATIONS:
            hesitated = True
            continue
        pause = 1.0 if hesitated else pauses[position] if position < len(pauses) else 0.0
        for text in _parts_of(written):
            words.append(Word(text, position, pause, hesitated))
            pause, hesitated = 0.0, False
    return words


@lru_cache(maxsize=4096)
def _parts_of(written: str) -> tuple[str, ...]:
    if "-" in written and written not in _WHOLE_WITH_HYPHEN:
        return tuple(part for piece in written.split("-") if piece for part in _parts_of(piece))
    written = _SPELLINGS.get(written, written)
    if (ended := _ENDED_NUMBER.fullmatch(written)) and ended[1] in VALUES:
        return ended[1], "-s" if ended[2] == "'s" else ended[2]
    # The lexicon also knows words that only sound alike, which a transcript tells apart.
    parts = words_in(written)
    return tuple(parts) if role_of(parts[-1]) in (Role.NTH, Role.PLURAL) else (written,)


def repeated(repeat: str, digit: str) -> tuple[str, ...]:
    """The rules know no "quadruple", so "quadruple five" becomes "double five five five"."""
    return ("double", *(digit,) * (REPEATS[repeat] - 1))


def words_of_text(text: str) -> tuple[list[str], list[float]]:
    """Typed text as a transcript and its pauses. Punctuation is a pause, and 47 is "four seven"."""
    words: list[str] = []
    pauses: list[float] = []
    paused = False
    text = unicodedata.normalize("NFKC", text).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    for found in _TYPED.finditer(text.lower()):
        if found.lastgroup != "pause":
            words.append(_spoken(found))
            pauses.append(float(paused))
        paused = found.lastgroup == "pause"
    return words, pauses


def _spoken(found: re.Match[str]) -> str:
    match found.lastgroup:
        case "digit":
            return DIGIT_WORDS[int(found[0])]
        case "sign":
            return "minus"
        case "point":
            return "point"
    return _TYPED_MARKS.get(found[0], found[0])
