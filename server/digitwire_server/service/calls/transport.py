"""What the service needs of a transport. Messages are serialized, so it parses none."""

from typing import Protocol


class Caller(Protocol):
    via: str  # the transport's name in the log

    def authorization(self) -> str | None:
        """Returns the value of the caller's Authorization header, if it sent one."""

    def peer(self) -> str:
        """Returns the caller's address for the log, such as ipv4:127.0.0.1:40112."""


class Stream(Caller, Protocol):
    """One Recognize call. Both methods raise ConnectionError once the client has gone."""

    async def read(self) -> bytes | None:
        """The next request, or None when the client has ended its side."""

    async def write(self, response: bytes) -> None:
        """Waits while the client takes nothing."""
