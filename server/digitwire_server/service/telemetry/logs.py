"""Logs as JSON lines on standard error.

Digits are PINs, and error messages may quote a grammar, so no message of a status or an exception
is ever logged: only codes, counts and places in the source.
"""

import json
import logging
import time
import traceback
from datetime import UTC, datetime
from pathlib import Path

LEVELS = ("debug", "info", "warning", "error")
_FAILURES_A_SECOND = 5

_logger = logging.getLogger("digitwire.server")
# An embedded server never calls `configure`. It stays quiet, since its client reports failed calls.
_logger.setLevel(logging.WARNING)


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
        }
        if record.name == _logger.name:
            line |= record.__dict__["fields"]
        else:  # A library's text may hold anything, so it is left out.
            line |= {"event": "library", "logger": record.name, "function": record.funcName}
        if record.exc_info and record.exc_info[1]:
            line |= _describe(record.exc_info[1])
        return json.dumps(line)


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _logger.setLevel(level.upper())


def debug(event: str, **fields: object) -> None:
    _log(logging.DEBUG, event, fields)


def info(event: str, **fields: object) -> None:
    _log(logging.INFO, event, fields)


def warning(event: str, **fields: object) -> None:
    _log(logging.WARNING, event, fields)


def crash(error: BaseException) -> None:
    _log(logging.ERROR, "internal_error", _describe(error))


def _log(level: int, event: str, fields: dict) -> None:
    """The text is for the owner of an embedded server, whose handler does not write JSON."""
    _logger.log(level, "server: %s %s", event, fields, extra={"fields": {"event": event} | fields})


def _describe(error: BaseException) -> dict:
    frames = traceback.extract_tb(error.__traceback__)
    return {
        "exception": type(error).__name__,
        "stack": [f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames],
    }


class CallLog:
    """Every call at the debug level; otherwise only failures, a few a second at most."""

    def __init__(self) -> None:
        self._everything = _logger.isEnabledFor(logging.DEBUG)
        self._second = self._logged = self._left_out = 0

    def wants(self, failed: bool) -> bool:
        if self._everything or not failed:
            return self._everything
        if (second := int(time.monotonic())) != self._second:
            self._second, self._logged = second, 0
        self._logged += 1
        self._left_out += self._logged > _FAILURES_A_SECOND
        return self._logged <= _FAILURES_A_SECOND

    def write(self, failed: bool, **fields: object) -> None:
        if self._left_out:
            fields["failures_left_out"], self._left_out = self._left_out, 0
        (info if failed else debug)("call", **fields)
