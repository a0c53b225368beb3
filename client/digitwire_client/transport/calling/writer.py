"""Writes to a call in as few packets as can be.

grpc.aio sends each step on its own, and a packet's headers and acknowledgement cost over 100
bytes. gRPC's core can join steps, but only through the layer below grpc.aio, which is not public.
If that layer is ever different, the public calls take over and only the saving is lost.
"""

from asyncio import get_running_loop
from contextlib import suppress

import grpc

_SMALL = 256  # bytes; a larger message is worth its own packet, and may give the server work


class Writer:
    """Takes one write at a time. A write after the end raises AioRpcError or InvalidStateError."""

    def __init__(self, call: grpc.aio.StreamStreamCall) -> None:
        self._call = call
        self._connected = False

    async def write(self, message: bytes, may_wait: bool = False, last: bool = False) -> None:
        """With `may_wait` it may leave with the next message. `last` half-closes the call."""
        call = self._call
        if not self._connected:
            await call.wait_for_connection()
            self._connected = True
        if not call.done():
            with suppress(ImportError, AttributeError, TypeError):
                return await _joined(call, message, may_wait and len(message) < _SMALL, last)
        await call.write(message)
        if last:
            await call.done_writing()


async def _joined(call: grpc.aio.StreamStreamCall, message: bytes, wait: bool, last: bool) -> None:
    from grpc._cython import cygrpc

    steps = [cygrpc.SendMessageOperation(message, cygrpc.WriteFlag.buffer_hint if wait else 0)]
    if last:
        steps.append(cygrpc.SendCloseFromClientOperation(0))
    # A write fails when the call has ended, whose status the reader then gets. grpc.aio would
    # replace that status with INTERNAL.
    with suppress(cygrpc.ExecuteBatchError):
        await cygrpc.execute_batch(call._cython_call, tuple(steps), get_running_loop())
