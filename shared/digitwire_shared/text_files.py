"""Text files and transcripts as people save and type them."""

import codecs
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import DIGIT_WORDS

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNS = {"*": "star", "+": "plus", "#": "hash"}
_NOT_SPEECH = re.compile(
    r"\[/?[^\W\d][^\[\]]*\]|</?[^\W\d][^<>]*>|\{[^\W\d][^{}]*\}|\+\+[a-z_]+\+\+|!sil\b"
    r"|\((?:noise|silence|pause|music|inaudible|unintelligible|(?:laugh|cough|breath)\w*)\)"
)
# One point before a numeral, in a number that has no other: not 555.123.4567, nor a full stop.
_POINT = re.compile(r"(?<![\w.])([0-9][0-9,]*|)\.(?=[0-9]+(?![0-9]|\.[0-9]))")
_JOINERS = "\u200c\u200d"  # part of the spelling in Persian and in Indian scripts
_SCIENTIFIC = re.compile(r"[0-9][.,]?[0-9]*e\+[0-9]+")
_DECIMAL = re.compile(r"[0-9]+[.,]0{1,2}")


def read_text(path: Path, note: Callable[[str], None] | None = None) -> str:
    return decode_text(read_file(path), path, note)


def decode_text(data: bytes, path: Path, note: Callable[[str], None] | None = None) -> str:
    """UTF-8, or UTF-16 or UTF-32 where the bytes show it. Lines end in a plain newline.

    With `note`, other bytes are taken for Windows-1252, and it is told so.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:4]:
        encoding = "utf-16-be" if data.index(b"\0") % 2 == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if not (note and encoding == "utf-8" and _is_in_a_code_page(data)):
            raise InputError(
                f"{path}, line {line}: this is not {encoding.upper()} text: save the file as UTF-8"
            ) from None
        text = data.decode("cp1252", "replace")
        note(f"{path} is not UTF-8 (line {line}), so it was read as Windows-1252")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _is_in_a_code_page(data: bytes) -> bool:
    """As opposed to binary, or UTF-8 with a few broken bytes."""
    beyond_ascii = re.sub(r"[\0-\x7f]+", "", data.decode("utf-8", "replace"))
    return b"\0" not in data and 2 * beyond_ascii.count("\ufffd") > len(beyond_ascii)


def words_of(transcript: str) -> tuple[str, ...]:
    """Lower case, no punctuation, and each numeral a word: "Star 0-7." is star, zero, seven.

    Marks of what is not speech, such as [noise] and <unk>, are left out.
    """
    text = normalised(transcript).casefold()
    text = _NOT_SPEECH.sub(" ", text).strip()
    if _SCIENTIFIC.fullmatch(text) or _DECIMAL.fullmatch(text):
        raise InputError(
            f"the transcript {transcript!r:.40} looks like a number that a spreadsheet has "
            "rewritten: format the column as text, and type the digits again, or their words"
        )
    text = _POINT.sub(r"\1 point ", text)
    tokens = (token.strip("'" + _JOINERS) for token in text.translate(_SPACED).split())
    return tuple(filter(None, tokens))


def normalised(text: str) -> str:
    """One spelling for what looks the same."""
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
    """Or any other combining mark, but for those that make a character an emoji."""
    return unicodedata.category(character) in ("Mn", "Mc") and not "\ufe00" <= character <= "\ufe0f"


_SPACED = _Spaced()
