"""Results on standard output, and all else on standard error."""

import json
import logging
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from digitwire_client.text import printable
from digitwire_shared.results import Result


class Console(logging.Handler):
    """Keeps a status line, on a terminal only, below whatever else is printed."""

    def __init__(self) -> None:
        super().__init__()
        self.interactive = sys.stderr.isatty()
        self._status = ""
        self._printing = threading.RLock()

    def status(self, text: str) -> None:
        with self._printing:
            if self.interactive and text != self._status:
                self._status = text
                self._draw(text)

    def print(self, line: str, err: bool = False) -> None:
        with self._printing:
            if self._status:
                self._draw("")
            click.echo(line, err=err)
            if self._status:
                self._draw(self._status)

    def note(self, text: str) -> None:
        self.print(printable(text), err=True)

    def emit(self, record: logging.LogRecord) -> None:
        self.note(record.getMessage())

    @staticmethod
    def _draw(text: str) -> None:
        sys.stderr.write(f"\r{text[: shutil.get_terminal_size().columns - 1]}\x1b[K")
        sys.stderr.flush()


@contextmanager
def open_console() -> Iterator[Console]:
    console, log = Console(), logging.getLogger("digitwire")
    log.addHandler(console)
    log.setLevel(logging.INFO)
    try:
        yield console
    finally:
        log.removeHandler(console)
        console.status("")


def bar(share: float, width: int = 24) -> str:
    filled = round(min(max(share, 0), 1) * width)
    return f"[{'#' * filled}{'-' * (width - filled)}]"


def json_line(file: str | None, result: Result, audio_seconds: float | None, **more: Any) -> str:
    """`audio_seconds` is None for one of a stream's results, which states its own span."""
    span = {"start": result.start, "end": result.end} if audio_seconds is None else {}
    seconds = result.end - result.start if audio_seconds is None else audio_seconds
    fields = {
        "file": file,
        "status": result.status,
        "digits": result.digits,
        "confidence": round(result.confidence, 4),
        "words": [
            {"word": w.word, "start": w.start, "end": w.end, "confidence": round(w.confidence, 4)}
            for w in result.words
        ],
        "alternatives": [
            {"digits": a.digits, "confidence": round(a.confidence, 4)} for a in result.alternatives
        ],
        "audio_seconds": round(seconds, 3),
        "payload_bits": result.payload_bits,
    }
    return json.dumps(fields | span | more)
