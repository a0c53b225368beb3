"""Results on standard output, and all else on standard error."""

import logging
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import click

from digitwire_client.commands.explaining import explanation
from digitwire_client.text import printable
from digitwire_shared.results import Result


class Console(logging.Handler):
    """Keeps a status line, on a terminal only, below whatever else is printed."""

    def __init__(self) -> None:
        super().__init__()
        self.interactive = _is_terminal()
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

    def explain(self, result: Result, grammar: str) -> str:
        """Only on a terminal, since a log should hold no digits."""
        return explanation(result, grammar) if self.interactive else ""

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


def _is_terminal() -> bool:
    return sys.stderr.isatty()


def bar(share: float, width: int = 24) -> str:
    filled = round(min(max(share, 0), 1) * width)
    return f"[{'#' * filled}{'-' * (width - filled)}]"
