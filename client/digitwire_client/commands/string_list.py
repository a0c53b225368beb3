"""`--grammar-list`: a grammar from a file of allowed strings."""

import re
from pathlib import Path

import click

from digitwire_client.lists.entry import is_number, spelled, spreadsheet_error
from digitwire_client.lists.labels import (
    count_headings,
    entry_cell,
    holds_number,
    is_label,
    is_vacant,
    without_label,
)
from digitwire_client.lists.numbering import drop_numbering
from digitwire_client.lists.rows import Row, at, rows_of, settle_commas
from digitwire_client.text import printable
from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError
from digitwire_shared.text_files import read_text

MAX_STRINGS = 10_000
_MAX_BYTES = 4 << 20


def read_list_grammar(path: Path) -> str:
    """One string a line, one column of a CSV file, or one line of strings."""
    data = read_file(path)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is too large for a list of {MAX_STRINGS:,} strings")
    rows = rows_of(read_text(path, _note), path, _note)
    headings = rows[: count_headings(rows)]
    for row in headings:
        _note(f"{row.place}: took {row.text!r:.40} for a heading")
    rows = rows[len(headings) :]
    table = bool(headings) and len(headings[-1].cells) > 1
    one_line = len(rows) == 1 and not table
    for row in rows if not table else ():
        settle_commas(row, one_line)
    drop_numbering(rows)
    rows = _without_vacant(rows)
    places: dict[str, str] = {}  # of each string
    for row in rows:
        with at(row.place):
            for cell in row.cells if one_line else [entry_cell(row, table)]:
                places.setdefault(spelled(without_label(cell).casefold()), row.place)
        if len(places) > MAX_STRINGS:
            raise InputError(f"{path} lists more than {MAX_STRINGS:,} strings")
    if not places:
        raise InputError(f"{path} lists no strings")
    _check_points(places)
    _note_words(places)
    if one_line:
        _note_groups(rows[0])
    return "list:" + ",".join(places)


def _note(text: str) -> None:
    click.echo(printable(text), err=True)


def _without_vacant(rows: list[Row]) -> list[Row]:
    """Only among numbers, since "none" may be a word of the model."""
    vacant = [row for row in rows if is_vacant(row.cells)]
    if not vacant or not any(holds_number(row.cells) for row in rows):
        return rows
    more = f", and {len(vacant) - 1:,} more" * (len(vacant) > 1)
    _note(f"{vacant[0].place}: left out {vacant[0].text!r:.40}, which holds no string{more}")
    return [row for row in rows if not is_vacant(row.cells)]


def _check_points(places: dict[str, str]) -> None:
    """One plain decimal shows that the list's other points are decimal too."""
    decimals = [string for string in places if "." in string]
    if not decimals:
        return
    with at(places[decimals[0]]):
        if all(re.search(r"\.00?$", string) for string in decimals):
            raise spreadsheet_error(decimals[0])
        if all(re.fullmatch(r"\d{3,4}\.\d{4}", string) for string in decimals):
            raise InputError(
                f"{decimals[0]!r} may be a phone number or a decimal: remove the point, "
                "or write it as the word 'point'"
            )
    for string in [string for string in decimals if re.search(r"\.\d{4}", string)][:1]:
        _note(f"{places[string]}: took the point in {string!r:.40} for a decimal point")


def _note_words(places: dict[str, str]) -> None:
    """Among numbers, a rare word is more often a label, and the server cannot name its line."""
    if any(re.search(r"\d{3}", string) for string in places):
        for string in list(filter(is_label, places))[:1]:
            _note(
                f"{places[string]}: took {string!r:.40} for words of the model; "
                "set a label off with a colon, or a comment with #"
            )


def _note_groups(row: Row) -> None:
    """A list of one string is rare, so its groups may have been meant as several."""
    if len(row.cells) == 1 and is_number(row.cells[0]) and re.search(r"\d\s+\d", row.cells[0]):
        _note(f"{row.place}: took {row.cells[0]!r:.40} for one string")
