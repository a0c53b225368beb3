"""What to recognise, and how."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from digitwire_client.audio.blocks import MAX_CHANNELS
from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import DEFAULT_STEP, FRAME_RATE, check_step
from digitwire_shared.v1 import recognizer_pb2 as pb

MESSAGE_MS, PARTIALS_MESSAGE_MS = 1200, 400
ANSWER_TIMEOUT, COMPLETE_TIMEOUT = 10.0, 0.6  # seconds, for a single question
MAX_COMMANDS = 50


@dataclass(frozen=True, kw_only=True)
class Options:
    """An empty string or None leaves the choice to the server."""

    model: str = ""
    grammar: str = ""  # "digits?length=4", "luhn", "list:1234,5678", ...
    commands: Sequence[str] = ()  # words or phrases that may be said in place of a number
    step: int = DEFAULT_STEP  # D: every D-th frame is sent
    fixed_step: bool = False  # keep D, even for a busy server or a slow link
    min_confidence: float | None = None  # 0 turns rejection off
    alternatives: int = 2  # the most runner-up strings
    endpoint_silence: float = 1.2  # seconds of silence that end a number in a stream
    method: str = ""  # the frame-rate method
    durations: str = ""  # word-duration scoring
    profile: bytes | str | os.PathLike[str] = field(default=b"", repr=False)  # its content or path
    channel: int | None = None  # the only one to hear, counted from 1
    incomplete_timeout: float = 4.0  # the endpoint silence while the grammar wants more
    message_ms: int | None = None  # audio in a message of a stream; None: see message_frames
    # The endpoint silence once the grammar allows no more. None: no shorter, except in `collect`.
    complete_timeout: float | None = None
    max_age: float | None = None  # seconds; a live result that would come later is dropped

    def __post_init__(self) -> None:
        if isinstance(self.model, os.PathLike):
            object.__setattr__(self, "model", os.fspath(self.model))
        if isinstance(self.profile, str | os.PathLike):
            object.__setattr__(self, "profile", _read_profile(self.profile))
        try:
            object.__setattr__(self, "commands", parse_commands(self.commands))
            self._check()
            settings_of(self, continuous=True, partials=False)
        except TypeError as error:
            raise InputError(f"an option has the wrong type: {error}") from None

    def _check(self) -> None:
        check_step(self.step)
        message_frames(self.message_ms, partials=False)
        _check_range("the incomplete timeout", self.incomplete_timeout, 0.1, 30, " seconds")
        _check_range("the endpoint silence", self.endpoint_silence, 0.1, 10, " seconds")
        _check_range("alternatives", self.alternatives, 0, 10)
        if self.complete_timeout is not None:
            _check_range("the complete timeout", self.complete_timeout, 0.1, 10, " seconds")
        if self.min_confidence is not None:
            _check_range("the least confidence", self.min_confidence, 0, 1)
        if self.channel is not None and self.channel not in range(1, MAX_CHANNELS + 1):
            raise InputError(f"the channel must be from 1 to {MAX_CHANNELS}, not {self.channel!r}")
        if self.max_age is not None and not self.max_age >= 1:
            raise InputError(f"the greatest age must be 1 second or more, not {self.max_age}")
        try:
            (self.model + self.grammar + self.method + self.durations).encode()
        except UnicodeEncodeError:
            raise InputError("the model, grammar, method or durations is not valid text") from None


def _check_range(name: str, value: float, least: float, most: float, unit: str = "") -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least} to {most}{unit}, not {value}")


def parse_commands(commands: Sequence[str]) -> tuple[str, ...]:
    """The distinct commands in a text, or in several. Commas separate them."""
    text = commands if isinstance(commands, str) else ",".join(commands)
    phrases = (" ".join(phrase.split()) for phrase in text.split(","))
    distinct = tuple(dict.fromkeys(filter(None, phrases)))
    if len(distinct) > MAX_COMMANDS:
        raise InputError(f"there may be at most {MAX_COMMANDS} commands, not {len(distinct)}")
    for command in distinct:
        if not command.isprintable():
            raise InputError(f"a command must be an English word or phrase, not {command!r:.80}")
    return distinct


def _read_profile(path: str | os.PathLike[str]) -> bytes:
    profile = read_file(Path(path)) if path else b""
    if path and not profile:
        raise InputError(f"the profile {path} is empty")
    return profile


def message_frames(message_ms: int | None, partials: bool) -> int:
    """Counts a message's full-rate frames. Only partial results are worth short messages."""
    if message_ms is None:
        message_ms = PARTIALS_MESSAGE_MS if partials else MESSAGE_MS
    if not 20 <= message_ms <= 4000:
        raise InputError(f"a message must last from 20 to 4,000 ms, not {message_ms}")
    return round(message_ms * FRAME_RATE / 1000)


def settings_of(options: Options, continuous: bool, partials: bool) -> pb.Settings:
    """Builds the protocol's settings. The caller adds the codec's hash."""
    return pb.Settings(
        model=options.model,
        grammar=options.grammar,
        commands=options.commands,
        frame_rate_method=options.method,
        min_confidence=options.min_confidence,
        max_alternatives=options.alternatives,
        partial_results=partials,
        continuous=continuous,
        endpoint_silence_ms=round(1000 * options.endpoint_silence) if continuous else 0,
        incomplete_timeout_ms=round(1000 * options.incomplete_timeout) if continuous else 0,
        complete_timeout_ms=round(1000 * (options.complete_timeout or 0)) if continuous else 0,
        receipts_while_busy=True,
        packed_words=True,
        fixed_step=options.fixed_step,
        speaker_profile=cast(bytes, options.profile),
        durations=options.durations,
    )
