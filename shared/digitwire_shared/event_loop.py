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
    """grpc.aio wakes its loop with one byte for each event, and its callback handles all waiting
    events but reads only one byte. The other bytes would each cost an empty turn of the loop, and
    once a few hundred fill the socket, only one event gets through in each turn."""

    def add_reader(self, fd: Any, callback: Callable, *args: Any) -> None:  # type: ignore[override]
        name = getattr(getattr(callback, "func", None), "__qualname__", "")
        if name != "PollerCompletionQueue._handle_events" or not isinstance(fd, socket.socket):
            return super().add_reader(fd, callback, *args)

        def handle_events() -> None:
            with suppress(BlockingIOError):
                if spare := len(fd.recv(4096, socket.MSG_PEEK)) - 1:
                    fd.recv(spare)
            callback(*args)

        return super().add_reader(fd, handle_events)


def new_event_loop() -> asyncio.AbstractEventLoop:
    return _GrpcLoop()  # type: ignore[return-value]
