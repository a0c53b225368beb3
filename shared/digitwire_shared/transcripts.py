"""The words of a transcript, however it is typed."""

import re
import unicodedata

from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import DIGIT_WORDS

_SIGNS = {"*": "star", "+": "plus", "#": "hash"}
_NOT_SPEECH = re.compile(
    r"\[/?[^\W\d][^\[\]]*\]|</?[^\W\d][^<>]*>|\{[^\W\d][^{}]*\}|\+\+[a-z_]+\+\+|!sil\b"
    r"|\((?:noise|silence|pause|music|inaudible|unintelligible|(?:laugh|cough|breath)\w*)\)"
)
# A decimal point is the only point in its number, unlike those of 555.123.4567 or a full stop.
_POINT = re.compile(r"(?<![\w.])([0-9][0-9,]*|)\.(?=[0-9]+(?![0-9]|\.[0-9]))")
_JOINERS = "\u200c\u200d"  # These are part of the spelling in Persian and in Indian scripts.
_ID = re.compile(r"\b(?=[A-Z]*[0-9])[A-Z0-9]+\b")
_SCIENTIFIC = re.compile(r"[0-9][.,]?[0-9]*e\+[0-9]+")
_DECIMAL = re.compile(r"[0-9]+[.,]0{1,2}")


def words_of(transcript: str) -> tuple[str, ...]:
    """Lower case, no punctuation, and each numeral a word: "Star 0-7." is star, zero, seven.

    An ID of capitals and numerals, such as AB47, is spelled out. Marks of what is not speech, such
    as [noise] and <unk>, are left out.
    """
    text = _ID.sub(_spell_letters, normalised(transcript)).casefold()
    text = _NOT_SPEECH.sub(" ", text).strip()
    if _SCIENTIFIC.fullmatch(text) or _DECIMAL.fullmatch(text):
        raise InputError(
            f"the transcript {transcript!r:.40} looks like a number that a spreadsheet has "
            "rewritten: format the column as text, and type the digits again, or their words"
        )
    text = _POINT.sub(r"\1 point ", text)
    tokens = (token.strip("'" + _JOINERS) for token in text.translate(_SPACED).split())
    return tuple(filter(None, tokens))


def _spell_letters(id: re.Match[str]) -> str:
    return re.sub("(?<=[A-Z])(?=[A-Z])", " ", id[0])


def normalised(text: str) -> str:
    """Gives characters that look the same one spelling."""
    # Thai and Lao spell with a vowel that NFKC would take apart.
    parts = re.split("([\u0e33\u0eb3])", text)
    parts[::2] = [unicodedata.normalize("NFKC", part) for part in parts[::2]]
    return "".join(parts).replace("\u2019", "'").replace("\xad", "")


class _Spaced(dict[int, str]):
    """For `str.translate`: a numeral or sign to its word, and other punctuation to a space."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        if character.isdecimal():
            self[code] = f" {DIGIT_WORDS[int(character)]} "
        elif character.isalnum() or character in "'" + _JOINERS or _is_vowel_sign(character):
            self[code] = character
        else:
            self[code] = f" {_SIGNS.get(character, '')} "
        return self[code]


def _is_vowel_sign(character: str) -> bool:
    """Every combining mark counts as one, except those that turn a character into an emoji."""
    return unicodedata.category(character) in ("Mn", "Mc") and not "\ufe00" <= character <= "\ufe0f"


_SPACED = _Spaced()
