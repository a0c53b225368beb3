"""A list's lines as cells, without comments and bullets."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from digitwire_client.lists.entry import has_thousands
from digitwire_shared.errors import InputError
from digitwire_shared.transcripts import normalised

_MAX_CELL = 300  # characters
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060]")
_HASH_NUMBERING = re.compile(r"^#(\d{1,3})[.:)]?\s+(?=[+(]?\d)")
_WHOLE_COMMENT = re.compile(r'"?(?:#|//|sep=)(.*)|[-=_*]{3,}$')  # or a rule
_LAST_COMMENT = re.compile(r"\s(?:#(?=\s*[^\W\d]|\s+\S)|//).*|(?<=\d)#\s*[^\W\d].*")
_BULLET = re.compile(r"^(?:[-*\u2013]\s+|\u2022\s*|[a-z]\)\s*|\[\d{1,5}\]\s+)")
_ARRAY = re.compile(r"""\s*\[([\s"']*\d[^\[\]]*)\]\s*""")  # as in JSON


@dataclass
class Row:
    place: str  # the file and line
    text: str  # without its comment
    cells: list[str]  # those that hold something


@contextmanager
def at(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, csv.Error) as error:
        raise InputError(f"{place}: {error}") from None


def rows_of(text: str, path: Path, note: Callable[[str], None]) -> list[Row]:
    if "\0" in text:
        raise InputError(f"{path} is not a text file: save it as plain text or CSV")
    text = _INVISIBLE.sub("", normalised(text))
    text = re.sub(r"[^\D0-9]", lambda numeral: str(int(numeral[0])), text)
    if _ARRAY.fullmatch(text):
        text = text.replace("[", "").replace("]", "")
    rows, doubtful = [], []
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        place, line = f"{path}, line {number}", _HASH_NUMBERING.sub(r"\1. ", line)
        if comment := _WHOLE_COMMENT.match(line):
            if re.search(r"\d", comment[1] or ""):
                doubtful.append(f"{place}: took {line!r:.40} for a comment")
            continue
        with at(place):
            line = _BULLET.sub("", _LAST_COMMENT.sub("", line)).strip()
            if cells := _cells(line):
                rows.append(Row(place, line, cells))
    if doubtful:
        note(doubtful[0] + f", and {len(doubtful) - 1:,} more with numerals" * (len(doubtful) > 1))
    return rows


def _cells(line: str) -> list[str]:
    unquoted = re.sub('"[^"]*"', "", line)
    if '"' in unquoted:
        raise InputError("a quotation mark is not closed")
    delimiter = next((mark for mark in "\t;|" if mark in unquoted), ",")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    if any(len(cell) > _MAX_CELL for cell in cells):
        raise InputError(f"an entry is longer than {_MAX_CELL} characters")
    return list(filter(None, (cell.strip(" \t\"'=\u2018\u201c\u201d") for cell in cells)))


def settle_commas(row: Row, alone: bool) -> None:
    """A comma may part strings, or thousands, or be a decimal point."""
    text = re.sub(r"^\d{1,5}[.):]\s+|^[^\d,]*[:=]\s*", "", row.text).rstrip(",")
    is_pair = alone and len(row.cells[0]) == len(row.cells[-1])  # as in 10,20
    if has_thousands(text) and (re.match(r"\d\d?,\d+[,.]", text) or "," not in text):
        row.cells = [text]
    elif has_thousands(text) or (re.fullmatch(r"\d+,\d\d?", text) and not is_pair):
        raise InputError(
            f"{row.place}: {text!r:.40} may be one number or {text.count(',') + 1}: "
            "give each its own line, with no comma"
        )
    elif re.fullmatch(r"\d+,\d+[eE]\+?\d+", text):
        row.cells = [text]
