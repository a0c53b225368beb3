"""What the devices of a run count, together."""

from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple


class Answer(NamedTuple):
    speech: int  # its index
    step: int  # 0 if D changed on the way
    digits: str


class Moment(NamedTuple):
    """One second of the run."""

    second: int
    clients: int  # devices that are in a call
    utterances: int
    errors: int
    p50_ms: float | None
    p99_ms: float | None
    resends: int
    refusals: int  # which are among the errors


@dataclass
class Tally:
    seconds: float = 0.0  # until the last device had finished
    speaking: int = 0
    latencies: array = field(default_factory=lambda: array("f"))  # seconds; one for each answer
    refusal_times: array = field(default_factory=lambda: array("f"))
    lateness: Counter[int] = field(default_factory=Counter)  # of the generator, in milliseconds
    answers: Counter[Answer] = field(default_factory=Counter)
    errors: Counter[str] = field(default_factory=Counter)  # utterances with no answer, by status
    error_messages: dict[str, str] = field(default_factory=dict)  # the latest for each status
    resends: Counter[str] = field(default_factory=Counter)
    messages: Counter[int] = field(default_factory=Counter)  # by D
    duplicates: int = 0
    partials: int = 0
    advice: int = 0
    stalls: int = 0
    disconnects: int = 0
    audio_seconds: float = 0.0
    payload_bits: int = 0
    bytes_sent: int | None = None  # None where the system does not tell
    bytes_received: int | None = None
    timeline: list[Moment] = field(default_factory=list)
