"""`digitwire recognize`: files, folders and pipes."""

import os
import signal
import sys
from collections import deque
from contextlib import closing, suppress
from dataclasses import dataclass

import click

from digitwire_client.audio.formats.pcm import ENCODINGS, PcmFormat
from digitwire_client.audio.formats.reading import STANDARD_INPUT, audio_files
from digitwire_client.audio.sources import Audio, file_audio
from digitwire_client.commands.options import (
    question_options,
    recognition_options,
    security_options,
)
from digitwire_client.commands.output import EXIT_STATUS, Console, answer_of, bar, open_console
from digitwire_client.engine import Engine, Events
from digitwire_client.options import Options
from digitwire_client.text import printable
from digitwire_client.transport.connecting.security import Security
from digitwire_shared.errors import DigitwireError, InputError, LimitError
from digitwire_shared.result_json import json_line
from digitwire_shared.results import Result, Status

_CONCURRENT_FILES = 8
_CONCURRENT_STREAMS = 2  # each may hold a full backlog


@dataclass
class _Job:
    name: str
    audio: Audio
    events: Events | DigitwireError


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@recognition_options
@click.option("--continuous", is_flag=True, help="One result for each spoken number.")
@click.option(
    "--live",
    is_flag=True,
    help="--continuous for a pipe that keeps time: send only speech, take a stall as silence, "
    "and wait out any outage.",
)
@question_options
@click.option("--channel", type=int, metavar="N", help="Hear only this channel, counted from 1.")
@click.option("--raw", type=click.Choice(list(ENCODINGS)), help="The encoding of raw PCM.")
@click.option("--rate", type=int, metavar="HZ", help="The sample rate of raw PCM.")
@click.option("--channels", type=int, help="The channels of raw PCM.  [default: 1]")
@security_options
def recognize(
    files: tuple[str, ...],
    server: str | None,
    options: Options,
    as_json: bool,
    continuous: bool,
    live: bool,
    timeout: float | None,
    raw: str | None,
    rate: int | None,
    channels: int | None,
    security: Security,
) -> None:
    """Recognise the digits in audio files or folders. FILE may be - for standard input."""
    format = _raw_format(raw, rate, channels)
    continuous |= live
    if "-" in files:
        _prepare_pipe(files)
    names = [name for file in files for name in _expand(file)]
    once = timeout is not None
    if once and not (live and len(names) == 1):
        raise click.UsageError("--once needs --live and a single source: recognize - --live --once")
    with closing(Engine(server, security)) as engine, open_console() as console:

        def start(name: str) -> _Job:
            source = STANDARD_INPUT if name == "-" else name
            audio = file_audio(source, format, continuous, options.channel)
            try:
                if os.path.isdir(name):
                    raise InputError("the folder holds no audio files")
                return _Job(name, audio, engine.events(audio, options, once, live, timeout))
            except DigitwireError as error:
                return _Job(name, audio, error)

        report = _Report(
            console, as_json, options.grammar, named=names != list(files) or len(names) > 1
        )
        ahead = _CONCURRENT_STREAMS if continuous else _CONCURRENT_FILES
        running = deque(map(start, names[:ahead]))
        for done in range(len(names)):
            if len(names) > 1:
                console.status(f"{bar(done / len(names))} {done} of {len(names)} files")
            report.follow(running.popleft())
            running.extend(map(start, names[done + ahead : done + ahead + 1]))
    if report.failed:
        sys.exit(1)
    if once:
        sys.exit(EXIT_STATUS[report.last_status])


class _Report:
    def __init__(self, console: Console, as_json: bool, grammar: str, named: bool) -> None:
        self._grammar = grammar
        self._console, self._as_json, self._named = console, as_json, named
        self.failed = False
        self.last_status: Status = "no-input"

    def follow(self, job: _Job) -> None:
        """Prints the job's results as they come; every file gets at least one line."""
        audio, answered = job.audio, False
        try:
            if isinstance(job.events, DigitwireError):
                raise job.events
            for result in job.events:
                if isinstance(result, Result):
                    answered = True
                    seconds = None if audio.continuous else audio.conditioner.seconds
                    self._result(job.name, result, seconds)
        except LimitError as error:
            hint = "" if audio.continuous else " (--continuous gives a result for each number)"
            self._error(job.name, f"{error}{hint}")
        except DigitwireError as error:
            self._error(job.name, str(error))
        else:
            if not answered:
                self._result(job.name, Result("no-input", end=audio.conditioner.seconds), None)

    def _result(self, name: str, result: Result, seconds: float | None) -> None:
        if self._as_json:
            self._console.print(json_line(name, result, seconds))
        elif self._named:
            self._console.print(f"{printable(name)}\t{answer_of(result)}")
        elif answer := answer_of(result):
            self._console.print(answer)
        self._console.explain(result, self._grammar, name)
        self.last_status = result.status

    def _error(self, name: str, message: str) -> None:
        self.failed = True
        if self._as_json:
            line = json_line(name, Result("no-input"), 0.0, status="error", message=message)
            self._console.print(line)
        self._console.note(f"Error: {name}: {message}")


def _raw_format(encoding: str | None, rate: int | None, channels: int | None) -> PcmFormat | None:
    if encoding and rate is not None:
        return PcmFormat(encoding, rate, 1 if channels is None else channels)
    if encoding or rate is not None or channels is not None:
        raise click.UsageError("raw PCM needs both --raw and --rate: --raw s16le --rate 16000")
    return None


def _prepare_pipe(files: tuple[str, ...]) -> None:
    if files.count("-") > 1:
        raise click.UsageError("standard input can be read only once")
    if os.isatty(STANDARD_INPUT):
        raise click.UsageError("standard input is a terminal: pipe audio into it")
    if not os.path.isfile(STANDARD_INPUT):
        # Ctrl-C also stops the recorder, and what it recorded deserves its result.
        with suppress(ValueError):  # not the main thread
            signal.signal(signal.SIGINT, _interrupt_soon)


def _interrupt_soon(*_: object) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "alarm"):
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.alarm(5)


def _expand(name: str) -> list[str]:
    """A folder stands for the audio files in and below it, or for itself if there are none."""
    return (list(audio_files(name)) if name != "-" and os.path.isdir(name) else []) or [name]
