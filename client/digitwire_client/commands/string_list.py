"""`--grammar-list`: a grammar from a file of allowed entries.

A list may hold PINs, so nothing is guessed: a line with two readings is refused. Words go to the
server, which refuses one that its model lacks.
"""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click

from digitwire_client.text import printable
from digitwire_shared.errors import InputError
from digitwire_shared.text_files import read_text
from digitwire_shared.transcripts import normalised
from digitwire_shared.vocabulary import NUMBER_WORDS, spell

MAX_STRINGS = 10_000
_MAX_LINES, _MAX_LINE_LENGTH, _MAX_CELL_LENGTH = 100_000, 300_000, 300
_COMMENT = re.compile(r'^"?(?:#(?!\d)|//|sep=).*|\s(?:#(?!\d)|//).*')
_NUMBER = re.compile(r"(?!-)\+?[0-9 -]*(\([0-9]+\))?[0-9 -]*[0-9]|[0-9]+(\.[0-9]+){2,}")
_DECIMAL = re.compile(r"[0-9]*\.[0-9]+")
# An ID holds a numeral. Its letters are capitals, or too few small ones to make a word.
_ID = re.compile(r"(?=.*[0-9])(?![ -])(?:[A-Z0-9 -]+|(?!.*[a-z]{3})[a-z0-9 -]+)")
_WORDS = re.compile(r"[^\W_][^!-&(-,./:-@\[-`{-~]*")  # These hold no ASCII sign but ' and -.
_HEADING = re.compile(
    r"(?i)\b(?:pin|n[uú]m(?:ber|[eé]ro|mer)|code|id|phone|account|name|serial|value)s?(?![^\W\d_])"
)
_AMBIGUOUS = {
    r"[0-9.,]+[eE]\+[0-9]+": "a spreadsheet's number that has lost digits: save the column as text",
    r"([0-9])[0-9]*0[01] ?- ?\1[0-9]*99": "a range: list each entry, or remove the dash",
    r"(?=[^0+(])(?![0-9]{4}( [0-9]{4}){3}$)\w{4,}( +\w{4,})+|\w{7,} .*[0-9]": (
        "several entries: give each its own line, or remove the spaces"
    ),
    r"[0-9]{3}( [0-9]{3}){3,}": "several entries: give each its own line, or remove the spaces",
    r"\(?[1-9]\)? [ -]*[0-9]{4,9}": "a line's number and an entry: remove the number or the space",
    r"[A-Z]{3,} [0-9 -]+": "a name and a number: put a comma in place of the space, or remove it",
    r"[0-9]{3}\.[0-9]{4}": "a phone number or a decimal: remove the point, or write 'point'",
}


class _Row(NamedTuple):
    place: str  # The file and line, for messages.
    cells: list[str]  # Empty cells are kept, so that columns line up.


def read_list_grammar(path: Path) -> str:
    """One entry a line, one column of a CSV file, or one row of entries."""
    rows = list(_rows(path))
    heading = rows.pop(0) if rows and _is_heading(*rows[:2]) else None
    if heading:
        _note(f"{heading.place}: took {','.join(heading.cells)!r:.40} for a heading")
    if not rows:
        raise InputError(f"{path} lists no entries{', only a heading' if heading else ''}")
    is_table = any(any(row.cells[1:]) for row in ([heading, *rows] if heading else rows))
    if is_table and (heading or len(rows) > 1):
        rows = _entry_column(rows)
    entries = dict.fromkeys(_entry(row.place, cell) for row in rows for cell in row.cells if cell)
    if len(entries) > MAX_STRINGS:
        raise InputError(f"{path} lists more than {MAX_STRINGS:,} entries")
    decimals = [entry for entry in entries if "." in entry]
    if decimals and all(entry.endswith(".0") for entry in decimals):
        raise InputError(f"{path}: {decimals[0]} may be a spreadsheet's number: save it as text")
    return "list:" + ",".join(entries)


def _rows(path: Path) -> Iterator[_Row]:
    lines = read_text(path, _note).split("\n")
    if len(lines) > _MAX_LINES or max(map(len, lines)) > _MAX_LINE_LENGTH:
        raise InputError(f"{path} is too large for a list of {MAX_STRINGS:,} entries")
    for number, line in enumerate(lines, 1):
        place = f"{path}, line {number}"
        line = re.sub("[\u2010-\u2013]", "-", _COMMENT.sub("", normalised(line).strip(" ")))
        delimiter = next((mark for mark in "\t;|" if mark in re.sub('"[^"]*"', "", line)), ",")
        if line.count('"') % 2:
            raise InputError(f"{place}: a quotation mark is not closed")
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+|\d,\d\d?|\d\d+,\d|\d,\d+[eE]\+\d+", line):
            raise InputError(f"{place}: {line!r:.40} may be one number or more: remove commas")
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{place}: {error}") from None
        if any(cells := [cell.strip(" \t\"'=") for cell in cells]):
            if max(map(len, cells)) > _MAX_CELL_LENGTH:
                raise InputError(f"{place}: a cell is longer than {_MAX_CELL_LENGTH} characters")
            yield _Row(place, cells)


def _is_heading(first: _Row, second: _Row | None = None) -> bool:
    """A first row that names a column, or that holds only other words above a number or ID."""
    text = " ".join(first.cells)
    if re.search(r"\d\d|\b\d", text):
        return False
    if _HEADING.search(text):
        return True
    is_spoken = set(re.findall(r"\w+", text.lower())) & (NUMBER_WORDS | {"yes", "no"})
    if not second or is_spoken or re.search(r"\d", text) or (text.islower() and " " not in text):
        return False
    return any(map(_is_code, second.cells))


def _entry_column(rows: list[_Row]) -> list[_Row]:
    """Keeps a table's one column of numbers or IDs. The others hold names."""
    kept, column = [], None
    for row in rows:
        found = [index for index, cell in enumerate(row.cells) if _is_code(cell)]
        if len(found) != 1 or column not in (None, found[0]):
            raise InputError(
                f"{row.place}: exactly one column must hold a number or an ID, the same in each row"
            )
        kept.append(_Row(row.place, [row.cells[column := found[0]]]))
    if all(row.cells == [str(number)] for number, row in enumerate(kept, 1)):
        raise InputError(f"{rows[0].place}: the only numbers count the rows: list them alone")
    return kept


def _is_code(cell: str) -> bool:
    """Whether it is written like a number or an ID, be it a valid one or not."""
    return bool(_ID.fullmatch(cell) or re.fullmatch(r"[\W_eE]*\d[\W\deE]*", cell))


def _entry(place: str, cell: str) -> str:
    """The cell as a grammar spells it."""
    if _is_code(cell):
        for pattern, reading in _AMBIGUOUS.items():
            if re.fullmatch(pattern, cell):
                raise InputError(f"{place}: {cell!r:.40} may be {reading}")
        if _DECIMAL.fullmatch(cell):
            return "0" * cell.startswith(".") + cell  # A result writes it so.
        if _NUMBER.fullmatch(cell) or _ID.fullmatch(cell):
            return re.sub(r"\W", "", cell).upper()
    elif _WORDS.fullmatch(cell):
        words = spell(cell.casefold().replace("-", " ").split())
        # The server would take a run of short words, such as the name "Jo Li", for an ID.
        if re.search(r"[a-z]{3}|[^ -~]|^[a-z]{2}$|^[0-9]+$", words):
            return words
    raise InputError(f"{place}: {cell!r:.40} is not one number, ID or run of words")


def _note(text: str) -> None:
    click.echo(printable(text), err=True)
