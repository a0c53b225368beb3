"""The messages of one Recognize call, and the watch on whether its server is alive.

The client and the load test's devices both send through it.

Pings and probes may be answered by a balancer or by another server, so only a response on the
call itself shows life. One is owed for a request for a receipt, and until the end once all is
sent. When it is late, a probe first waits out the link, so that a slow link is not taken for a
silent server.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Coroutine
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple

import grpc
from grpc.aio import AioRpcError

from digitwire_client.transport.calling.writer import Writer
from digitwire_client.transport.connecting.failures import SERVER_SILENT, failure, unavailable
from digitwire_client.transport.connecting.link import Connection, Link
from digitwire_shared.trailers import REFUSE_AT_ONCE
from digitwire_shared.v1 import recognizer_pb2 as pb

# Seconds between requests for a receipt: as a rule, while the link is behind, and for a message
# that should bring a result.
_RECEIPT_SECONDS, _BEHIND_RECEIPT_SECONDS, _URGENT_RECEIPT_SECONDS = 4.5, 2.0, 1.0
_LATE_SECONDS = 1.5  # a busy server sends a receipt each second
_SILENT_SECONDS = 2.0  # The server gets this much longer once the link has delivered everything.
# A call to a silent server stays open for a while, so that a balancer that picks the server with
# the fewest calls does not send the next attempt there too.
_LINGER_SECONDS = 10.0
_FRAMING_BYTES = 30
# Appended to a serialized request, this sets the field: protobuf merges repeated parts.
_WANTS_RECEIPT = pb.RecognizeRequest(frames=pb.Frames(wants_receipt=True)).SerializeToString()


class _Asked(NamedTuple):
    messages: int
    written: int  # the pacer's count
    time: float


class Call:
    """One call. `stalls` counts the attempts in a row before it whose server fell silent."""

    def __init__(self, link: Link, stalls: int, result_seconds: float) -> None:
        self._link = link
        self._patience, self._result_seconds = link.patience(stalls), result_seconds
        self._loop = asyncio.get_running_loop()
        self._outcome: asyncio.Future[None] = self._loop.create_future()
        self.stalled = False
        self._messages = self._written = 0
        self._asked: deque[_Asked] = deque(maxlen=16)  # receipts that have not come
        self._asked_at = monotonic()
        self._ended_at = math.inf  # when the last message left
        self._watch: asyncio.TimerHandle | asyncio.Task[None] | None = None

    async def run(
        self,
        talk: Callable[[], Coroutine[Any, Any, None]],
        hear: Callable[[pb.RecognizeResponse], None],
    ) -> None:
        """Runs until the call ends, or raises AioRpcError. `talk` calls `open`, then `send`."""
        link = self._link
        self._connection = connection = await link.acquire()
        self.pacer = connection.pacer
        self._rpc = connection.recognize(metadata=(*link.metadata, REFUSE_AT_ONCE))
        self._writer = self._new_writer()
        reader = self._start(self._read(hear))
        reader.add_done_callback(lambda _: self._outcome.cancel())  # the channel was closed
        sender = self._start(self._talk(talk))
        try:
            await self._outcome
        except AioRpcError as error:
            sender.cancel()
            if self.pacer.dead and not connection.unwanted:
                link.silences += 1
            if self.pacer.dead or self.stalled:
                self.stalled = connection.unwanted = True
            raise await link.review(connection, error) from None
        finally:
            sender.cancel()
            self._stop_watching()
            if self.stalled and not self.pacer.dead:
                self._loop.call_later(_LINGER_SECONDS, self._close, reader, connection)
            else:
                self._close(reader, connection)
        link.silences = 0
        self.pacer.confirm(self._written)

    async def open(self, settings: bytes) -> None:
        await self.pacer.make_room(len(settings) + _FRAMING_BYTES)
        await self._write(settings, may_wait=True)

    async def send(self, frames: bytes, last: bool, urgent: bool = False) -> None:
        """Sends a serialized request. It is `urgent` if it should bring a result."""
        await self.pacer.make_room(len(frames) + _FRAMING_BYTES)
        self._messages += 1
        if not last and self._wants_receipt(urgent):
            frames += _WANTS_RECEIPT
            self._asked_at = monotonic()
            self._asked.append(_Asked(self._messages, self.pacer.written, self._asked_at))
            self._expect()
        if last:
            self._ended_at = monotonic()
            self._stop_watching()
            self._expect()
        await self._write(frames, last=last)

    def hang_up(self) -> None:
        self._end(None)

    def _new_writer(self) -> Writer:
        """The load test's WebSocket overrides this."""
        return Writer(self._rpc)

    def _wants_receipt(self, urgent: bool) -> bool:
        if self.pacer.filling and not self._asked:
            return True
        interval = _BEHIND_RECEIPT_SECONDS if self.pacer.extra_step else _RECEIPT_SECONDS
        return monotonic() - self._asked_at >= (_URGENT_RECEIPT_SECONDS if urgent else interval)

    async def _write(self, request: bytes, may_wait: bool = False, last: bool = False) -> None:
        self._written = self.pacer.written
        await self._writer.write(request, may_wait, last)

    async def _talk(self, talk: Callable[[], Coroutine[Any, Any, None]]) -> None:
        try:
            await talk()
        except (AioRpcError, asyncio.InvalidStateError):
            if self.pacer.dead:  # The reader reports any other failure.
                raise

    async def _read(self, hear: Callable[[pb.RecognizeResponse], None]) -> None:
        async for data in self._rpc:
            if self._outcome.done():
                return
            response = pb.RecognizeResponse.FromString(data)
            if response.HasField("receipt"):
                self._note_receipt(response.receipt.messages)
            self._stop_watching()
            if self._ended_at < math.inf or self._asked:
                self._expect()
            hear(response)
        self._end(None)

    def _note_receipt(self, messages: int) -> None:
        while self._asked and self._asked[0].messages <= messages:
            asked = self._asked.popleft()
            self.pacer.note_crossing(asked.written, monotonic() - asked.time)
        if monotonic() - self._ended_at > self._result_seconds:
            raise failure(grpc.StatusCode.DEADLINE_EXCEEDED, "no result came")

    def _expect(self) -> None:
        """Starts a timer for the response that is owed. Only a late one costs a probe."""

        def suspect() -> None:
            self._watch = self._start(self._investigate())

        self._watch = self._watch or self._loop.call_later(_LATE_SECONDS, suspect)

    def _stop_watching(self) -> None:
        if self._watch:
            self._watch.cancel()
            self._watch = None

    async def _investigate(self) -> None:
        await self.pacer.cross(self._written)
        await asyncio.sleep(_SILENT_SECONDS * self._patience)
        self.stalled = True
        raise unavailable(SERVER_SILENT)

    def _start(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        def check(task: "asyncio.Task[None]") -> None:
            if not task.cancelled() and (error := task.exception()):
                self._end(error)

        task = self._loop.create_task(work)
        task.add_done_callback(check)
        return task

    def _end(self, error: BaseException | None) -> None:
        with suppress(asyncio.InvalidStateError):
            self._outcome.set_exception(error) if error else self._outcome.set_result(None)

    def _close(self, reader: "asyncio.Task[None]", connection: Connection) -> None:
        reader.cancel()
        self._rpc.cancel()
        self._link.release(connection)
