"""A grammar from a file of allowed strings, as editors and spreadsheets save one."""

import codecs
import csv
import io
import re
import unicodedata
from pathlib import Path

from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import spell

MAX_STRINGS = 10_000
_MAX_BYTES = 4 << 20
_WRITTEN_NUMBER = re.compile(r"[+']?[\d\s()./\u2010-\u2015-]*\d[\d\s()./\u2010-\u2015-]*")
_MANGLED_NUMBER = re.compile(r"\d+[.,]\d+e\+?\d+|\d+e\+\d+|\d+[.,]00?")


def read_list_grammar(path: Path) -> str:
    """One string a line, or one column of a CSV file. A heading over numbers is skipped."""
    data = read_file(path)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is too large for a list of {MAX_STRINGS:,} strings")
    rows = _rows(_decode(data, path), path)
    numeric = [any(map(_WRITTEN_NUMBER.fullmatch, cells)) for _, cells in rows]
    if any(numeric) and all(numeric[numeric.index(True) :]):
        rows = [row for row in rows[:2] if not _is_heading(row[1])] + rows[2:]
    strings: dict[str, None] = {}
    for line, cells in rows:
        if len(cells) > 1 and len(rows) > 1:
            raise InputError(f"{path}, line {line}: {len(cells)} columns; give one string a line")
        for cell in cells:
            if _MANGLED_NUMBER.fullmatch(cell):
                raise InputError(
                    f"{path}, line {line}: {cell!r:.40} looks like a spreadsheet's number, which "
                    "may have lost digits; save the column as text"
                )
            strings[_spelled(cell, f"{path}, line {line}")] = None
        if len(strings) > MAX_STRINGS:
            raise InputError(f"{path} lists more than {MAX_STRINGS:,} strings")
    if not strings:
        raise InputError(f"{path} lists no strings")
    return "list:" + ",".join(strings)


def _decode(data: bytes, path: Path) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # numerals are the same in every code page
    if "\0" in text:
        raise InputError(f"{path} is not a text file: save it as plain text or CSV")
    return re.sub("[\ufeff\u200b\u200e\u202a\u202c\x1a]", "", unicodedata.normalize("NFKC", text))


def _rows(text: str, path: Path) -> list[tuple[int, list[str]]]:
    """(line number, the cells that hold something)"""
    lines = ["" if re.match(r"\s*#|sep=", line) else line for line in text.splitlines()]
    text = "\n".join(lines)
    reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=text.count))
    try:
        rows = [[cell.strip(' \t"=').lower() for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return [(line, list(filter(None, row))) for line, row in enumerate(rows, 1) if any(row)]


def _is_heading(cells: list[str]) -> bool:
    """Any word but those for digits makes a heading of one of the first rows."""
    words = re.findall(r"[^\W\d]{2,}", spell(" ".join(cells).split()))
    return bool(words) and not any(map(_WRITTEN_NUMBER.fullmatch, cells))


def _spelled(cell: str, place: str) -> str:
    if _WRITTEN_NUMBER.fullmatch(cell):
        return "".join(str(int(character)) for character in cell if character.isdecimal())
    if not re.fullmatch(r"[\w\s'-]+", cell):
        raise InputError(f"{place}: {cell!r:.40} is not a string of numerals or words")
    return spell(cell.split())
