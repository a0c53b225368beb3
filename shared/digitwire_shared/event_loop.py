"""The event loop for thousands of gRPC calls."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

try:
    from uvloop import Loop as _Loop
except ModuleNotFoundError:  # on Windows, and in a device's install
    from asyncio import SelectorEventLoop as _Loop  # type: ignore[assignment]


class _GrpcLoop(_Loop):
    """grpc.aio writes one byte to a socket for each event. Its callback reads one byte, and then
    handles all waiting events. Each spare byte would cost an empty turn of the loop, and once a
    few hundred fill the socket, only one event would get through in each turn.

    So this loop runs the callback once for each waiting byte. It must never take a byte itself:
    all loops of the process share the socket, the callback stops early at an event of a closed
    loop, and only the remaining bytes bring it back for the events behind that one.
    """

    def add_reader(self, fd: Any, callback: Callable, *args: Any) -> None:  # type: ignore[override]
        name = getattr(getattr(callback, "func", None), "__qualname__", "")
        if name == "PollerCompletionQueue._handle_events":
            return super().add_reader(fd, _call_for_each_byte, fd, callback)
        return super().add_reader(fd, callback, *args)


def _call_for_each_byte(wake_socket: socket.socket, handle_events: Callable[[], None]) -> None:
    with suppress(OSError):  # Another loop took the bytes, or gRPC has closed the socket.
        for _ in wake_socket.recv(4096, socket.MSG_PEEK):
            try:
                handle_events()
            except RuntimeError as error:
                if str(error) != "Event loop is closed":
                    raise


def new_event_loop() -> asyncio.AbstractEventLoop:
    return _GrpcLoop()  # type: ignore[return-value]
