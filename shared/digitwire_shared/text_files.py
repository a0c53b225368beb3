"""Text files in the encodings that editors and spreadsheets save."""

from collections.abc import Callable
from pathlib import Path

from charset_normalizer import from_bytes

from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError


def read_text(path: Path, note: Callable[[str], None] | None = None) -> str:
    """Lines end in a plain newline. `note` is told when the file is taken for Windows-1252."""
    # Lists and tables are not prose, so the library must not judge an encoding by how the text
    # looks. A sample of one character and a threshold out of reach turn that off.
    match = from_bytes(
        read_file(path),
        cp_isolation=["utf_8", "utf_16", "utf_32", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=100,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in str(match):
        raise InputError(f"{path} is not text in a known encoding: save the file as UTF-8")
    if note and match.encoding == "cp1252":
        note(f"{path} is not UTF-8, so it was read as Windows-1252")
    return str(match).replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
