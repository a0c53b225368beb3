"""The event loop for thousands of gRPC calls."""

import asyncio
import socket
from collections.abc import Callable
from typing import Any

try:
    from uvloop import Loop as _Loop
except ModuleNotFoundError:  # on Windows, and in a device's install
    from asyncio import SelectorEventLoop as _Loop  # type: ignore[assignment]


class _WakeSocket(socket.socket):
    """Gives all its bytes to whoever asks for one."""

    __slots__ = ()

    def recv(self, bufsize: int, flags: int = 0, /) -> bytes:
        return super().recv(max(bufsize, 4096), flags)


class _GrpcLoop(_Loop):
    """grpc.aio wakes its loop with one byte for each event, and its callback handles all waiting
    events but reads only one byte. The other bytes would each cost an empty turn of the loop, and
    once a few hundred fill the socket, only one event gets through in each turn.

    The callback's own read must take them. All loops of the process share the socket, and the
    callback gives up if it finds no byte, so one taken anywhere else can leave its event unhandled.
    """

    def add_reader(self, fd: Any, callback: Callable, *args: Any) -> None:  # type: ignore[override]
        name = getattr(getattr(callback, "func", None), "__qualname__", "")
        if name == "PollerCompletionQueue._handle_events" and type(fd) is socket.socket:
            fd.__class__ = _WakeSocket
        return super().add_reader(fd, callback, *args)


def new_event_loop() -> asyncio.AbstractEventLoop:
    return _GrpcLoop()  # type: ignore[return-value]
