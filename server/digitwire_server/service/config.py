"""The server's settings. `digitwire serve --help` documents each one."""

from dataclasses import dataclass, field
from pathlib import Path

MAX_MESSAGE_BYTES = 1 << 20  # holds the largest grammar and speaker profile together


@dataclass(frozen=True)
class Config:
    host: str = "127.0.0.1"
    port: int = 50051
    http_port: int | None = None
    allowed_origins: tuple[str, ...] = ()  # as browsers send them, or "*"
    health_port: int | None = None
    metrics_port: int | None = None
    workers: int = 1
    models: tuple[str, ...] = ()  # names or paths; empty: every shipped model
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    tokens: tuple[str, ...] = field(default=(), repr=False)
    token_file: Path | None = None
    allow_anonymous: bool = False
    max_sessions: int = 2000  # for each worker
    max_sessions_per_token: int = 1000  # over all workers
    max_message_bytes: int = MAX_MESSAGE_BYTES
    max_utterance_seconds: float = 60.0
    max_gap_seconds: float = 2.0
    idle_seconds: float = 30.0
    drain_seconds: float = 25.0
    overload_control: bool = True
    log_level: str = "info"
    listeners: int = 1  # gRPC servers of each worker; not a flag

    @property
    def authenticates(self) -> bool:
        return bool(self.tokens or self.token_file or self.tls_client_ca)

    @property
    def shares_port(self) -> bool:
        return self.workers * self.listeners > 1
