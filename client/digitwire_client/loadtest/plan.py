"""What a load test does. `digitwire loadtest --help` documents each field."""

from dataclasses import dataclass, field

from digitwire_client.transport.connecting.security import Security
from digitwire_shared.frontend import DEFAULT_STEP


@dataclass(frozen=True)
class Plan:
    server: str
    clients: int
    duration: float  # seconds in which utterances may start, the ramp included
    ramp: float
    steps: tuple[int, ...] = (DEFAULT_STEP,)  # dealt out to the devices in turn
    security: Security = field(default_factory=Security)
    model: str = ""
    grammar: str = ""
    commands: tuple[str, ...] = ()
    partials: bool = True
    fixed_step: bool = False
    stall_rate: float = 0.0
    stall_seconds: float = 1.0
    disconnect_rate: float = 0.0
    resends: int = 3
    seed: int = 0
    message_ms: int | None = None
