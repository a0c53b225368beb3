"""The words in a list that are not to be spoken: headings, and the names of entries."""

import re
from itertools import takewhile

from digitwire_client.lists.entry import is_number
from digitwire_client.lists.rows import Row
from digitwire_shared.errors import InputError
from digitwire_shared.vocabulary import NUMBER_WORDS

_MAX_HEADINGS = 3
_SHORTEST_LABELLED = 3  # numerals; in "1,yes" the word may be a string as well
_LABEL_END = re.compile(r"[:=]|\s(?:--?|[\u2013\u2014])\s|\s\((?=\d*[^\W\d])|\s\s")
_WORD = re.compile(r"[^\W\d_]+")
_HEADING_WORD = re.compile(
    r"(?:pin|number|num|n[uú]m[eé]ro|nummer|nr|code|id|phone|telephone|tel|mobile|account|name"
    r"|string|digit|value|list|allowed|valid|extension|ext|serial|order|card|reading|column)s?"
)
_PLACEHOLDER = re.compile(
    r"#?n[/.]?a\.?|none|null|nil|nan|tb[acd]|unknown|missing|[-\u2013\u2014?]+"
)
# Words that models of keypads, menus and numbers know, which are never a heading or a label.
_SPOKEN = NUMBER_WORDS | {
    *("star", "hash", "pound", "plus", "minus", "dot"),
    *("yes", "no", "stop", "go", "cancel", "enter", "help", "repeat"),
}


def is_label(text: str) -> bool:
    words = set(_WORD.findall(text.lower()))
    if words & NUMBER_WORDS:
        words -= {"a", "and"}
    return not (is_number(text.strip().lower()) or words <= _SPOKEN)


def without_label(cell: str) -> str:
    """As in "Office: 4071958" and "4071958 (office)"."""
    entries = [part.strip() for part in _LABEL_END.split(cell) if part and not is_label(part)]
    return entries[0] if len(entries) == 1 and entries[0] else cell


def holds_number(cells: list[str]) -> bool:
    return any(is_number(without_label(cell).lower()) for cell in cells)


def is_vacant(cells: list[str]) -> bool:
    """Whether a placeholder stands where its string should, as in "Home,n/a" or "Home: none"."""
    parts = [part.strip().lower() for cell in cells for part in _LABEL_END.split(cell)]
    rest = [part for part in parts if not _PLACEHOLDER.fullmatch(part)]
    return len(rest) < len(parts) and all(map(is_label, rest))


def entry_cell(row: Row, table: bool) -> str:
    """The one cell that is not a label. A `table` has a heading over each column."""
    if len(row.cells) == 1:
        return row.cells[0]
    cells = [cell for cell in row.cells if not _PLACEHOLDER.fullmatch(cell.lower())]
    entries = [cell for cell in cells if not is_label(without_label(cell))]
    if not entries:
        raise InputError(f"no column of {row.text!r:.40} holds a number; give one string a line")
    if len(entries) != 1 or not (table or len(entries[0]) >= _SHORTEST_LABELLED):
        raise InputError(f"{len(row.cells)} columns may hold strings; give one string a line")
    return entries[0]


def count_headings(rows: list[Row]) -> int:
    """Rows of words over rows that hold numbers."""
    top = list(takewhile(_may_be_heading, rows[:_MAX_HEADINGS]))
    below = rows[len(top) :] if top else []
    numeric = [holds_number(row.cells) for row in below if not is_vacant(row.cells)]
    if not any(numeric):
        return 0
    for count in range(len(top), 0, -1):
        if _names_a_column(top[count - 1]):
            return count
    if len(top) != 1 or re.search(r"\d", top[0].text) or not all(numeric):
        return 0
    return int(len(top[0].cells) > 1 or not top[0].text.islower())  # entries are in lower case


def _may_be_heading(row: Row) -> bool:
    return is_label(row.text) and not (holds_number(row.cells) or is_vacant(row.cells))


def _names_a_column(row: Row) -> bool:
    if len(row.cells) == 1 and re.search(r"\d\d|\s\d", row.text):  # "PIN 4071" may be an entry
        return False
    words = _WORD.findall(row.text.lower())
    return row.text.endswith(":") or any(map(_HEADING_WORD.fullmatch, words))
