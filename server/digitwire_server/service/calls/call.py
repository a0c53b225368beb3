"""One Recognize call: a task that reads into the session, and the handler, which writes.

This is the hot path, so a message costs no task, timer or lock.
"""

import asyncio
import math
from bisect import bisect_left
from collections import deque
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import TypeVar

from google.protobuf.message import DecodeError, Message
from grpc import StatusCode

from digitwire_server.recognition.session import Event, Session
from digitwire_server.service.calls.statuses import CANCELLED, CRASHED, OK, Status, status_of
from digitwire_server.service.calls.transport import Stream
from digitwire_server.service.scheduling.batcher import Batcher
from digitwire_server.service.scheduling.governor import Governor
from digitwire_server.service.scheduling.ticket import Ticket
from digitwire_server.service.telemetry import counters
from digitwire_shared.errors import InputError
from digitwire_shared.results import Result, to_response
from digitwire_shared.v1 import recognizer_pb2 as pb

Request = TypeVar("Request", bound=Message)

# Past any of these, reading stops and the client is held back.
_MAX_QUEUED_FRAMES = 512
_MAX_UNSERVED_MESSAGES = 32
_MAX_UNSENT_RESPONSES = 64
_BUSY_SECONDS = 1.0  # between the receipts that tell a waiting client that the server is alive
_HANG_UP_SECONDS = 2.0  # Frames may still be on their way for so long after a result.


def parse(kind: type[Request], data: bytes) -> Request:
    try:
        return kind.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise InputError(f"the message is not a valid {kind.__name__}") from None


class Call:
    def __init__(
        self,
        stream: Stream,
        batcher: Batcher,
        governor: Governor,
        row: "memoryview[float]",
    ) -> None:
        self._stream, self._batcher = stream, batcher
        self._governor, self._row = governor, row
        self._loop = asyncio.get_running_loop()
        self._handler = asyncio.current_task()
        self.started_at = self._heard_at = self._served_at = monotonic()
        self._ticket: Ticket | None = None  # It is made once the settings are read.
        self._in_line = False  # Whether the server owes the call some work.
        self._messages = 0  # It counts the Frames messages read so far.
        self._receipt_at = math.inf  # The last busy receipt's time, or infinite if none is wanted.
        self._answered_at = -math.inf  # the time of the latest final result
        self._packed_words = False
        self._outbox: deque[bytes] = deque()
        self._ending: Status | None = None  # It is sent after the last response.
        self._aborted = False
        self._writing_since: float | None = None
        self._writer_wakeup: asyncio.Future[None] | None = None
        self._reader_wakeup: asyncio.Future[None] | None = None

    async def run(self, open_session: Callable[[pb.Settings], Awaitable[Session]]) -> Status:
        reader = self._loop.create_task(self._read(open_session))
        try:
            return await self._write()
        except asyncio.CancelledError:
            if self._aborted and self._ending and self._handler and not self._handler.uncancel():
                return self._ending
            raise
        except ConnectionError:
            return CANCELLED
        finally:
            reader.cancel()
            if self._ticket:
                self._batcher.withdraw(self._ticket)
            self._handler = self._ticket = None  # This breaks a cycle, which would linger.

    @property
    def is_answered(self) -> bool:
        """Whether a client that hangs up now has what it came for, as `collect` does."""
        return self._heard_at - self._answered_at < _HANG_UP_SECONDS

    def abort(self, status: Status) -> None:
        """End the call now, even in the middle of a write that the client does not take."""
        if self._handler and not self._aborted:
            self._ending, self._aborted = status, True
            self._handler.cancel()

    def check_idle(self, now: float, limit: float) -> None:
        if self._writing_since is not None:
            since, verb = self._writing_since, "read"
        elif self._in_line:
            if now - max(self._heard_at, self._receipt_at) >= _BUSY_SECONDS:
                self._receipt_at = now
                self._send_receipt()
            return
        else:
            since, verb = self._served_at, "sent"
        if now - since > limit:
            message = f"the client {verb} nothing for {limit:g} s"
            self.abort(Status(StatusCode.DEADLINE_EXCEEDED, message, "idle"))

    def _send_receipt(self) -> None:
        receipt = pb.RecognizeResponse(receipt=pb.Receipt(messages=self._messages))
        self._outbox.append(receipt.SerializeToString())
        _wake(self._writer_wakeup)

    def _deliver(self, events: list[Event]) -> bool:
        """Take a batch's events. Returns whether the call needs another batch."""
        assert self._ticket
        self._served_at = monotonic()
        for event in events:
            self._outbox.append(to_response(event, self._packed_words).SerializeToString())
            if isinstance(event, Result):
                self._count(event)
        self._in_line = self._ticket.is_owed
        if events or self._ending:
            _wake(self._writer_wakeup)
        if not self._in_line:
            _wake(self._reader_wakeup)
        return self._ticket.is_ready and len(self._outbox) < _MAX_UNSENT_RESPONSES

    def _crash(self) -> None:
        self.abort(CRASHED)

    def _count(self, result: Result) -> None:
        self._answered_at = monotonic()
        latency = self._served_at - self._heard_at
        self._row[counters.RESULTS[result.status]] += 1
        if result.reason:
            self._row[counters.REASONS[result.reason]] += 1
        for warning in result.warnings:
            self._row[counters.WARNINGS[warning]] += 1
        self._row[counters.LATENCY_SUM] += latency
        self._row[counters.LATENCY_BUCKETS[bisect_left(counters.LATENCY_BOUNDS, latency)]] += 1

    async def _write(self) -> Status:
        outbox, write = self._outbox, self._stream.write
        while True:
            if outbox:
                while outbox:
                    self._writing_since = monotonic()
                    await write(outbox.popleft())
                self._writing_since, self._served_at = None, monotonic()
                _wake(self._reader_wakeup)
                ticket = self._ticket
                # A full outbox or the second pass may have stopped it.
                if self._in_line and ticket and ticket.is_ready:
                    self._batcher.submit(ticket, urgent=False)
            if self._ending and not self._in_line:
                return self._ending
            self._writer_wakeup = self._loop.create_future()
            await self._writer_wakeup

    async def _read(self, open_session: Callable[[pb.Settings], Awaitable[Session]]) -> None:
        """Whatever ends the reading, the results of the frames before it are still sent."""
        try:
            settings = await self._read_settings()
            self._in_line = True
            self._packed_words = settings.packed_words
            if settings.receipts_while_busy:
                self._receipt_at = self.started_at
            try:
                session = await open_session(settings)
            finally:
                self._in_line, self._served_at = False, monotonic()
            patient = not (settings.partial_results or settings.continuous)
            self._ticket = Ticket(session, self.started_at, self._deliver, self._crash, patient)
            await self._read_frames(self._ticket, advise=not settings.fixed_step)
            ending = OK
        except ConnectionError:
            ending = CANCELLED
        except Exception as error:
            ending = status_of(error)
        self._ending = self._ending or ending
        if not self._in_line:
            _wake(self._writer_wakeup)

    async def _read_settings(self) -> pb.Settings:
        data = await self._stream.read()
        if data is None:
            raise InputError("the call ended before its settings")
        request = parse(pb.RecognizeRequest, data)
        if request.HasField("frames"):
            raise InputError("frames came before the settings")
        if not request.HasField("settings"):
            raise InputError("the first message must hold the settings")
        return request.settings

    async def _read_frames(self, ticket: Ticket, advise: bool) -> None:
        session, outbox, governor = ticket.session, self._outbox, self._governor
        read, submit = self._stream.read, self._batcher.submit
        advised_step = 1
        while True:
            if advise and governor.min_step != advised_step:
                advised_step = governor.min_step
                advice = pb.RecognizeResponse(step_advice=pb.StepAdvice(min_step=advised_step))
                outbox.append(advice.SerializeToString())
                _wake(self._writer_wakeup)
            if (data := await read()) is None:
                break
            request = parse(pb.RecognizeRequest, data)
            if not request.HasField("frames"):
                if request.HasField("settings"):
                    raise InputError("the settings came twice")
                raise InputError("a message holds neither settings nor frames")
            frames = request.frames
            session.feed(frames)
            self._messages += 1
            if frames.wants_receipt:
                self._send_receipt()
            self._batcher.note_message(ticket, frames.count, frames.step)
            self._heard_at, self._in_line = monotonic(), True
            full = (
                session.queued_frames >= _MAX_QUEUED_FRAMES
                or ticket.unserved_messages >= _MAX_UNSERVED_MESSAGES
                or ticket.holds_too_much
                or len(outbox) >= _MAX_UNSENT_RESPONSES
            )
            submit(ticket, full or frames.end_of_utterance)
            while full and (self._in_line or len(outbox) >= _MAX_UNSENT_RESPONSES):
                self._reader_wakeup = self._loop.create_future()
                await self._reader_wakeup
        session.finish()
        if session.has_work:
            self._heard_at, self._in_line = monotonic(), True
            submit(ticket, True)


def _wake(sleeper: "asyncio.Future[None] | None") -> None:
    if sleeper is not None and not sleeper.done():
        sleeper.set_result(None)
