"""A folder of recordings with a CSV of transcripts."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from digitwire_shared.errors import InputError
from digitwire_shared.manifest import Utterance, audio_path, seconds
from digitwire_shared.text_files import read_text, words_of

_HEADINGS = {
    "file": (
        "file",
        "filename",
        "filepath",
        "path",
        "audio",
        "audiofilepath",
        "wav",
        "wavfilename",
    ),
    "text": ("text", "transcript", "transcription", "sentence", "digits", "words", "label"),
    "speaker": ("speaker", "speakerid", "clientid"),
    "offset": ("offset",),
    "duration": ("duration",),
}
_COLUMN_OF_HEADING = {heading: name for name, some in _HEADINGS.items() for heading in some}
_DELIMITERS = ",;\t|"
_ROWS_BEFORE_HEADER = 10  # a title, or a spreadsheet's "sep=;"
_Rows = Iterator[tuple[int, list[str]]]


def read_table(path: Path) -> list[Utterance]:
    """The recordings' names are relative to the CSV's folder."""
    columns, delimiter, rows = _find_header(path, read_text(path))
    utterances: list[Utterance] = []
    for line, cells in rows:
        origin = f"{path}, line {line}"
        row = {name: cells[index] for name, index in columns.items() if index < len(cells)}
        try:
            if any(cells[columns["end"] :]):
                raise InputError(
                    f"it has more cells than the header: quote text with {delimiter!r}"
                )
            if not row.get("file") or not (words := words_of(row.get("text", ""))):
                raise InputError("the file's name or its transcript is missing")
            audio = audio_path(path.parent, row["file"])
            offset = seconds(row.get("offset"), "offset") or 0.0
            duration = seconds(row.get("duration"), "duration")
        except InputError as error:
            raise InputError(f"{origin}: {error}") from None
        name = f"{audio.stem}-{len(utterances) + 1}"
        speaker = row.get("speaker") or name
        utterances.append(Utterance(name, audio, offset, duration, words, speaker, origin))
    return utterances


def _find_header(path: Path, text: str) -> tuple[dict[str, int], str, _Rows]:
    for delimiter in _DELIMITERS:
        rows = _rows(path, text, delimiter)
        for _, (_, cells) in zip(range(_ROWS_BEFORE_HEADER), rows, strict=False):
            names = [_COLUMN_OF_HEADING.get(re.sub(r"[\W_]", "", cell.lower())) for cell in cells]
            if "file" in names and "text" in names:
                columns = {name: names.index(name) for name in names if name}
                return columns | {"end": len(cells)}, delimiter, rows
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
