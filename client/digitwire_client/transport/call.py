"""One Recognize call: one attempt at a stretch of audio, from its first unsettled sample."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import grpc

from digitwire_client.transport.backlog import Backlog, Stretch
from digitwire_client.transport.encoder import Encoder
from digitwire_client.transport.link import Link
from digitwire_shared.frontend import FRAME_SHIFT, MAX_STEP, SAMPLE_RATE
from digitwire_shared.results import Partial, Result, result_from_wire
from digitwire_shared.v1 import recognizer_pb2 as pb

Event = Partial | Result

MESSAGE = SAMPLE_RATE * 240 // 1000  # samples in a message of a stream
# Silence gets no result, so only the end of a call proves that the server is done with it. A long
# stream is therefore cut into calls, and the number that a cut may have split is sent again.
LONGEST_CALL = 200 * SAMPLE_RATE
_LONGEST_MESSAGE = 20 * SAMPLE_RATE  # of a long stream: its samples are copied to be encoded
_LONGEST_RESEND = 90 * SAMPLE_RATE
_CUT_OVERLAP = SAMPLE_RATE  # holds the start of a word that is too short to show yet
_IDLE_SECONDS = 5.0  # between empty messages, which keep the call open while the source is quiet
_RESULT_SECONDS = 120.0  # after the last frame
_FRAMING_BYTES = 30


@dataclass(frozen=True)
class Request:
    """What all the calls for one source have in common."""

    settings: pb.Settings
    step: int
    stored: bool  # the audio is all there, and travels in large messages
    emit: Callable[[Event], None]


class Call:
    def __init__(self, link: Link, request: Request, backlog: Backlog, stretch: Stretch) -> None:
        self._link, self._request, self._backlog, self._stretch = link, request, backlog, stretch
        self.codec = link.codec(request.settings.model)
        self.results = 0
        self.finished = False  # the whole stretch is answered
        self.exhausted = False  # the source broke off, and all that it gave was sent
        self._first = self._position = stretch.start
        self._cut = False  # the call ends before its stretch does
        self._last_frame: int | None = None  # of the call, once known
        self._split = False  # the cut forced a result
        self._advised_step = 1
        self._written = 0

    async def run(self, write_pause: float) -> None:
        """Raises AioRpcError. `write_pause` lets a refusal arrive before the next write."""
        call = self._link.stub.Recognize(metadata=self._link.metadata)
        try:
            async with asyncio.timeout(None) as deadline, asyncio.TaskGroup() as tasks:
                sender = tasks.create_task(self._send(call, write_pause, deadline))
                async for response in call:
                    self._receive(response)
                sender.cancel()
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        except TimeoutError:
            raise _failure(grpc.StatusCode.DEADLINE_EXCEEDED, "no result came") from None
        finally:
            call.cancel()
        answered = self.results or self._split or self._request.settings.continuous
        if self._last_frame is None or not answered:
            raise _failure(grpc.StatusCode.UNKNOWN, "the call ended with no result")
        self._link.outage.note_success()
        self._link.pacer.confirm(self._written)
        if self._cut:
            resend = _LONGEST_RESEND if self._split else _CUT_OVERLAP
            self._stretch.settle(self._position - resend)
        self.finished = not self._cut

    def _receive(self, response: pb.RecognizeResponse) -> None:
        self._link.outage.note_success()
        kind = response.WhichOneof("response")
        if kind == "partial":
            self._request.emit(Partial(response.partial.digits))
        elif kind == "step_advice":
            self._advised_step = response.step_advice.min_step
        elif kind == "result" and not self.finished:
            result, end_frame = result_from_wire(response.result), response.result.end_frame
            final = self._last_frame is not None and end_frame > self._last_frame
            if final and self._cut:
                self._split = True
                return
            self.results += 1
            self.finished = final or not self._request.settings.continuous
            self._stretch.settle(end_frame * FRAME_SHIFT)
            self._backlog.notify()
            self._request.emit(result)

    async def _send(
        self, call: grpc.aio.StreamStreamCall, write_pause: float, deadline: asyncio.Timeout
    ) -> None:
        pacer, began = self._link.pacer, monotonic()

        async def write(message: pb.RecognizeRequest) -> None:
            await pacer.make_room(message.ByteSize() + _FRAMING_BYTES)
            self._written = pacer.written
            await call.write(message)
            if write_pause:
                await asyncio.sleep(write_pause)

        encoder, last_frame = Encoder(self.codec, self._first // FRAME_SHIFT), -1
        opening = pb.RecognizeRequest(settings=self._request.settings)
        opening.settings.codec_hash = self.codec.hash
        with suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):  # the reader reports it
            await write(opening)
            while self._last_frame is None:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_IDLE_SECONDS):
                        await self._backlog.until(self._has_message)
                frames = self._next_frames(encoder)
                if frames.count:
                    last_frame = frames.first_frame + (frames.count - 1) * frames.step
                if frames.end_of_utterance:
                    self._last_frame = last_frame
                await write(pb.RecognizeRequest(frames=frames))
                if not (self._request.stored or frames.end_of_utterance):
                    pacer.watch(began)
            deadline.reschedule(asyncio.get_running_loop().time() + _RESULT_SECONDS)
            await call.done_writing()

    def _has_message(self) -> bool:
        # Headers outweigh the frames, so a link that is behind also gets longer messages.
        stream_size = MESSAGE * (1 + self._link.pacer.extra_step)
        size = LONGEST_CALL // 4 if self._request.stored else stream_size
        stretch = self._stretch
        if self._request.settings.continuous:
            size = min(size, self._first + LONGEST_CALL - self._position)
        return stretch.closed or self._backlog.ended or stretch.end - self._position >= size

    def _next_frames(self, encoder: Encoder) -> pb.Frames:
        request, stretch, pacer = self._request, self._stretch, self._link.pacer
        step = request.step
        if not request.settings.fixed_step:
            extra = 0 if request.stored else pacer.extra_step
            step = min(max(step + extra, self._advised_step), MAX_STEP)
        start = self._position
        if start < stretch.start:  # the backlog overflowed
            self._cut = True
            return pb.Frames(end_of_utterance=True)
        most = pacer.window * 8 // self.codec.bits_per_frame * step * FRAME_SHIFT
        if request.settings.continuous:
            most = min(most, _LONGEST_MESSAGE, self._first + LONGEST_CALL - start)
        self._position = min(stretch.end, start + most)
        drained = self._position == stretch.end
        complete = drained and stretch.closed
        too_long = request.settings.continuous and self._position == self._first + LONGEST_CALL
        self.exhausted = drained and self._backlog.ended
        self._cut = not complete and (too_long or self.exhausted)
        return encoder.encode(stretch.read(start, self._position), step, complete or self._cut)


def _failure(code: grpc.StatusCode, message: str) -> grpc.aio.AioRpcError:
    return grpc.aio.AioRpcError(code, grpc.aio.Metadata(), grpc.aio.Metadata(), message)
