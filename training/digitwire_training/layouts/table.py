"""A folder of recordings with a CSV of transcripts."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from digitwire_shared.errors import InputError
from digitwire_shared.manifest import Utterance, audio_path, seconds
from digitwire_shared.text_files import read_text
from digitwire_shared.transcripts import words_of
from digitwire_training.layouts.columns import Column, columns_of

_DELIMITERS = ",;\t|"
_ROWS_BEFORE_HEADER = 10  # a title, or a spreadsheet's "sep=;"
_ROUNDING = 0.02  # seconds by which an end and a duration may disagree
_Rows = Iterator[tuple[int, list[str]]]


def read_table(path: Path, note: Callable[[str], None]) -> list[Utterance]:
    """The recordings' names are relative to the CSV's folder."""
    headings, columns, delimiter, rows = _find_header(path, read_text(path, note))
    used = {column.place for column in columns.values()}
    unused = ", ".join(repr(name) for i, name in enumerate(headings) if name and i not in used)
    if unused:
        note(f"{path}: these columns were left unused: {unused}")
    utterances: list[Utterance] = []
    words_of_stretch: dict[tuple[Path, float, float | None], tuple[str, ...]] = {}
    for line, cells in rows:
        origin = f"{path}, line {line}"
        row = {role: cells[place] for role, (place, _) in columns.items() if place < len(cells)}
        try:
            if any(cells[len(headings) :]):
                raise InputError(
                    f"it has more cells than the header: quote text with {delimiter!r}"
                )
            if not row.get("file") or not re.search(r"[\w*+#]", row.get("text", "")):
                raise InputError("the file's name or its transcript is missing")
            audio, words = audio_path(path.parent, row["file"]), words_of(row["text"])
            offset, duration = _stretch(row, columns)
            if words_of_stretch.setdefault((audio, offset, duration), words) != words and unused:
                raise InputError(
                    "an earlier row gives the same audio other words: if each is a part of it, "
                    "name the columns of its times 'start' and 'end'"
                )
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        name = f"{audio.stem}-{len(utterances) + 1}"
        speaker = row.get("speaker") or name
        utterances.append(Utterance(name, audio, offset, duration, words, speaker, origin))
    return utterances


def _stretch(row: dict[str, str], columns: dict[str, Column]) -> tuple[float, float | None]:
    """The offset and the duration."""
    times = {
        role: round(time * columns[role].seconds, 6)
        for role in ("offset", "end", "duration")
        if (time := seconds(row.get(role), role)) is not None
    }
    offset = times.get("offset", 0.0)
    if "end" not in times:
        return offset, times.get("duration")
    duration = round(times["end"] - offset, 6)
    if duration <= 0:
        raise InputError("the stretch does not end after its start")
    if abs(times.get("duration", duration) - duration) > _ROUNDING:
        raise InputError("its start, end and duration disagree")
    return offset, duration


def _find_header(path: Path, text: str) -> tuple[list[str], dict[str, Column], str, _Rows]:
    for delimiter in _DELIMITERS:
        rows = _rows(path, text, delimiter)
        for line, cells in islice(rows, _ROWS_BEFORE_HEADER):
            try:
                if columns := columns_of(cells):
                    return cells, columns, delimiter, rows
            except InputError as error:
                raise InputError(f"{path}, line {line}: {error}") from None
    raise InputError(f"{path} needs a header row with the columns 'file' and 'text'")


def _rows(path: Path, text: str, delimiter: str) -> _Rows:
    """(line number, cells) of the rows that hold anything."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
