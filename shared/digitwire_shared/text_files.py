"""Text files and transcripts as people save and type them."""

import codecs
import re
import unicodedata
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
_TOKEN = re.compile(r"[0-9*+#]|[^\W\d_]+(?:'[^\W\d_]+)*")
_SCIENTIFIC = re.compile(r"[0-9][.,]?[0-9]*e\+[0-9]+")
_DECIMAL = re.compile(r"[0-9]+[.,]0{1,2}")


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 or UTF-32 where the bytes show it. Lines end in a plain newline."""
    data = read_file(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:4]:
        encoding = "utf-16-be" if data.index(b"\0") % 2 == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding.upper()} text: save the file as UTF-8"
        ) from None
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def words_of(transcript: str) -> tuple[str, ...]:
    """Lower case, no punctuation, and each numeral a word: "Star 0-7." is star, zero, seven."""
    text = unicodedata.normalize("NFKC", transcript).casefold().replace("\u2019", "'").strip()
    if _SCIENTIFIC.fullmatch(text) or _DECIMAL.fullmatch(text):
        raise InputError(
            f"the transcript {transcript!r:.40} looks like a number that a spreadsheet has "
            "rewritten: format the column as text, and type the digits again"
        )
    return tuple(
        DIGIT_WORDS[int(token)] if token in "0123456789" else _SIGNS.get(token, token)
        for token in _TOKEN.findall(text)
    )
