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
from digitwire_shared.results import Result, Status

# These are the exit statuses under --once. click uses 1 and 2 for errors.
EXIT_STATUS: dict[Status, int] = {"match": 0, "no-match": 3, "no-input": 4, "command": 5}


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

    def explain(self, result: Result, grammar: str, name: str = "") -> None:
        """Says why a result is no answer, and what to mend. Only a terminal is shown digits."""
        status = "" if result.status in ("match", "command") else result.status
        words = explanation(result, grammar, shows_digits=self.interactive)
        if status or words:
            self.note(": ".join(filter(None, (name, status, words))))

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


def answer_of(result: Result) -> str:
    """The digits or the command, which is all that standard output gets without --json."""
    return printable(result.digits or result.command)


def bar(share: float, width: int = 24) -> str:
    filled = round(min(max(share, 0), 1) * width)
    return f"[{'#' * filled}{'-' * (width - filled)}]"
