"""Manifests in NeMo's layout: one JSON object a line."""

import functools
import json
import math
import os
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from digitwire_shared.archive import write_file
from digitwire_shared.errors import InputError
from digitwire_shared.text_files import read_text
from digitwire_shared.transcripts import words_of
from digitwire_shared.vocabulary import WRITTEN_NUMBER

_ANSWER = re.compile(f"-?{WRITTEN_NUMBER.pattern}|[A-Z0-9]*|yes|no")


@dataclass(frozen=True)
class Utterance:
    id: str
    path: Path
    offset: float  # seconds
    duration: float | None  # None: to the end of the file
    words: tuple[str, ...]
    speaker: str
    origin: str = field(default="", repr=False, compare=False)  # file and line, for messages
    # The labels below stay out of repr, from which checkpoints take their fingerprints.
    digits: str | None = field(default=None, repr=False)  # the right answer, "07.5" or "B472"
    # Start and end of each word, in seconds from the utterance's start.
    word_times: tuple[tuple[float, float], ...] | None = field(default=None, repr=False)
    # Each phone from the utterance's start, with its length in 10 ms frames.
    phones: tuple[tuple[str, int], ...] | None = field(default=None, repr=False)


def read_manifest(path: Path) -> list[Utterance]:
    utterances = []
    for number, line in enumerate(_manifest_text(path).split("\n"), 1):
        if line.strip():
            origin = f"{path}, line {number}"
            try:
                # Numbers stay as typed, so that a transcript of 4071 is its four digits.
                row = json.loads(line.strip(), parse_int=str, parse_float=str)
                utterances.append(_utterance(row, path.parent, f"{path.stem}-{number}", origin))
            except (json.JSONDecodeError, RecursionError) as error:
                raise InputError(f"{origin}: not a line of JSON: {error}") from None
            except InputError as error:
                raise InputError(f"{origin}: {error}") from None
    if not utterances:
        raise InputError(f"{path} holds no utterance")
    return utterances


def _manifest_text(path: Path) -> str:
    is_folder = os.path.isdir(path)
    text = "" if is_folder else read_text(path)
    if is_folder or (not re.search(r'\{\s*"', text[:4096]) and re.search("[,;\t|]", text[:4096])):
        raise InputError(
            f"{path} is not a manifest, which has one JSON object a line. "
            f"To make one: digitwire prepare {shlex.quote(str(path))} --out data/"
        )
    return text


def _utterance(row: Any, folder: Path, default_id: str, origin: str) -> Utterance:
    if not isinstance(row, dict):
        raise InputError("expected one JSON object a line")
    row = {key.strip().lower(): value for key, value in row.items()}
    for name in ("audio_filepath", "text"):
        if not isinstance(row.get(name), str):
            raise InputError(f"{name} is missing, or is not text")
    if "offset" not in row and "duration" not in row and row.keys() & {"start", "end"}:
        raise InputError("start and end are not read: give offset and duration, in seconds")
    name = str(row.get("id") or default_id).strip()
    words = words_of(row["text"])
    return Utterance(
        name,
        audio_path(folder, row["audio_filepath"]),
        seconds(row.get("offset"), "offset") or 0.0,
        seconds(row.get("duration"), "duration"),
        words,
        str(row.get("speaker") or name).strip(),
        origin,
        _digits(row.get("digits")),
        _word_times(row.get("word_times"), len(words)),
        _phones(row.get("phones")),
    )


def _digits(value: object) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str) or not _ANSWER.fullmatch(value.strip()):
        raise InputError(
            "digits must be a number in numerals, an ID of capitals and numerals, yes or no, "
            f"not {value!r:.40}"
        )
    return value.strip()


def _word_times(value: Any, word_count: int) -> tuple[tuple[float, float], ...] | None:
    if value is None:
        return None
    try:
        if not isinstance(value, list) or not all(isinstance(pair, list) for pair in value):
            raise TypeError
        times = tuple((float(start), float(end)) for start, end in value)
    except (TypeError, ValueError):
        raise InputError("word_times must be a list of [start, end] in seconds") from None
    if len(times) != word_count:
        raise InputError(f"word_times has {len(times)} pairs for {word_count} words of text")
    earliest = 0.0
    for start, end in times:
        if not earliest <= start <= end < math.inf:
            raise InputError(f"word_times must run forwards from 0, and [{start}, {end}] does not")
        earliest = start
    return times


def _phones(value: object) -> tuple[tuple[str, int], ...] | None:
    if value is None:
        return None
    if not isinstance(value, str) or len(parts := value.split()) % 2:
        raise InputError(
            f'phones must give each phone and its frames, as in "SIL 25 T 9", not {value!r:.40}'
        )
    return tuple(map(_phone, parts[::2], parts[1::2]))


@functools.lru_cache(maxsize=8192)  # A corpus has a million phones, but few distinct pairs.
def _phone(name: str, frames: str) -> tuple[str, int]:
    if not re.fullmatch("[1-9][0-9]{0,8}", frames):
        raise InputError(
            f"phones: {name!r:.20} must last a whole number of frames above 0, not {frames!r:.20}"
        )
    return name, int(frames)


def audio_path(folder: Path, written: str) -> Path:
    written = written.strip()
    if not written or "\0" in written:
        raise InputError("the audio file's name is empty or malformed")
    if "\\" in written and not os.path.exists(folder / written):  # It was typed on Windows.
        written = written.replace("\\", "/")
    return folder / written


def seconds(value: object, name: str) -> float | None:
    if value is None or not str(value).strip():
        return None
    try:
        *larger, last = str(value).replace(",", ".").split(":", 2)  # as in 1:02.5
        number = float(last) + sum(int(n) * 60**i for i, n in enumerate(reversed(larger), 1))
    except (ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < 1e7:
        raise InputError(f"{name} must be a number of seconds, not {value!r:.40}")
    return number


def write_manifest(path: Path, utterances: Iterable[Utterance]) -> None:
    rows = (
        {
            "id": utterance.id,
            "audio_filepath": os.path.relpath(utterance.path.resolve(), path.resolve().parent),
            "offset": utterance.offset,
            "duration": utterance.duration,
            "text": " ".join(utterance.words),
            "speaker": utterance.speaker,
            **_labels(utterance),
        }
        for utterance in utterances
    )
    write_file(path, "".join(json.dumps(row) + "\n" for row in rows).encode())


def _labels(utterance: Utterance) -> dict[str, object]:
    """The optional fields that the utterance has, as a manifest spells them."""
    labels: dict[str, object] = {"digits": utterance.digits, "word_times": utterance.word_times}
    if utterance.phones is not None:
        labels["phones"] = " ".join(f"{name} {frames}" for name, frames in utterance.phones)
    return {name: value for name, value in labels.items() if value is not None}
