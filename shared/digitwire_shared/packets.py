"""Fewer TCP packets, since each one's headers outweigh a short message."""

import asyncio
import socket
from contextlib import suppress

_CORK = getattr(socket, "TCP_CORK", None)  # only Linux has it


def share_a_packet(connection: socket.socket | None) -> None:
    """Sends all that is written before the running task next waits in one packet."""
    if connection is not None:
        _cork(connection, True)
        asyncio.get_running_loop().call_soon(_cork, connection, False)


def _cork(connection: socket.socket, on: bool) -> None:
    if _CORK is not None:
        with suppress(OSError, ValueError):  # it has closed
            connection.setsockopt(socket.IPPROTO_TCP, _CORK, on)
