"""What the scheduler knows of one call."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from digitwire_server.recognition.final import Final
from digitwire_server.recognition.session import Event, Session
from digitwire_server.service.scheduling import constants
from digitwire_shared.frontend import FRAME_RATE


@dataclass(eq=False, slots=True)
class Ticket:
    session: Session
    started_at: float
    deliver: Callable[[list[Event]], bool]  # It returns whether the session wants another batch.
    fail: Callable[[], None]  # It is called if the work for the call has crashed.
    patient: bool = False  # It has no events before its client ends an utterance.
    step: int = 1  # D of the latest frames
    span: int = 0  # of the audio received, in full-rate frames
    unserved_messages: int = 0
    queued_at: float = math.inf  # when it joined a line
    is_file: bool = False  # Its audio has come faster than anybody could speak it.
    # From the first final that is not settled, the events that have not been delivered, in order.
    held: deque[Event | Final] = field(default_factory=deque)

    @property
    def is_owed(self) -> bool:
        """Whether the server has yet to answer something that the client has sent."""
        return self.session.has_work or bool(self.held)

    @property
    def holds_too_much(self) -> bool:
        """Whether the first pass must wait for the second."""
        return len(self.held) >= constants.MOST_HELD_EVENTS

    @property
    def is_ready(self) -> bool:
        """Whether the session can take part in another batch."""
        return self.session.has_work and not self.holds_too_much

    @property
    def work(self) -> int:
        """What its next turn costs, in full-rate frames."""
        return min(self.session.queued_span, constants.SLICE_SPAN) + 1

    def note_audio(self, span: int, now: float) -> None:
        self.span += span
        seconds, elapsed = self.span / FRAME_RATE, now - self.started_at
        self.is_file = seconds > elapsed + min(elapsed, constants.HEAD_START_SECONDS)

    def is_ahead(self, now: float) -> bool:
        spoken_since = max(0.0, now - self.queued_at) * FRAME_RATE / self.step
        return (
            self.session.queued_frames > constants.BURST_FRAMES + spoken_since
            or self.span / FRAME_RATE > now - self.started_at + constants.HEAD_START_SECONDS
        )
