"""What a session may ask for."""

from dataclasses import dataclass

from digitwire_server.network.grammar import Grammar
from digitwire_server.network.methods import method_named
from digitwire_server.search.durations import DURATION_MODES
from digitwire_shared.errors import InputError

MAX_ALTERNATIVES = 10
DEFAULT_ENDPOINT_MS = 1200
DEFAULT_INCOMPLETE_MS = 4000


@dataclass(frozen=True)
class Options:
    """The protocol's Settings, which documents them, and the server's limits in 10 ms frames."""

    grammar: Grammar | None = None
    method: str = ""
    min_confidence: float | None = None
    max_alternatives: int = 2
    partials: bool = False
    continuous: bool = False
    endpoint_ms: int = 0
    profile: bytes = b""
    durations: str = ""
    max_utterance_frames: int = 6000
    max_gap_frames: int = 200
    incomplete_ms: int = 0
    complete_ms: int = 0
    commands: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        method_named(self.method)
        if self.min_confidence is not None and not 0 <= self.min_confidence <= 1:
            raise InputError(f"min_confidence must be from 0 to 1, not {self.min_confidence}")
        if not 0 <= self.max_alternatives <= MAX_ALTERNATIVES:
            raise InputError(
                f"max_alternatives must be from 0 to {MAX_ALTERNATIVES}, "
                f"not {self.max_alternatives}"
            )
        if self.endpoint_ms and not 100 <= self.endpoint_ms <= 10_000:
            raise InputError(
                f"the endpoint silence must be from 100 to 10,000 ms, not {self.endpoint_ms}"
            )
        if self.incomplete_ms and not 100 <= self.incomplete_ms <= 30_000:
            raise InputError(
                f"the incomplete timeout must be from 100 to 30,000 ms, not {self.incomplete_ms}"
            )
        if self.complete_ms and not 100 <= self.complete_ms <= 10_000:
            raise InputError(
                f"the complete timeout must be from 100 to 10,000 ms, not {self.complete_ms}"
            )
        if self.durations not in ("", *DURATION_MODES):
            raise InputError(
                f"unknown durations {self.durations!r:.40}: choose from {', '.join(DURATION_MODES)}"
            )
