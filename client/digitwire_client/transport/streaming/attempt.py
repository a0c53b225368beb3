"""One attempt at a stretch of audio, in one call, from its first unsettled sample."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import grpc

from digitwire_client.transport.calling.call import Call
from digitwire_client.transport.calling.encoder import Encoder
from digitwire_client.transport.connecting.failures import failure
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.streaming.backlog import Backlog, Stretch
from digitwire_shared.frontend import FRAME_SHIFT, MAX_STEP, SAMPLE_RATE
from digitwire_shared.results import Partial, Result, result_from_wire
from digitwire_shared.v1 import recognizer_pb2 as pb

Event = Partial | Result

# Silence gets no result, so only the end of a call proves that the server is done with it. A long
# stream is therefore cut into calls, and the number that a cut may have split is sent again.
LONGEST_CALL = 200 * SAMPLE_RATE
_LONGEST_MESSAGE = 20 * SAMPLE_RATE  # This bounds the samples that are copied to be encoded.
_LONGEST_RESEND = 90 * SAMPLE_RATE
_CUT_OVERLAP = SAMPLE_RATE  # So much is resent, since a word may have begun just before the cut.
_IDLE_SECONDS = 5.0  # between empty messages, which keep the call open while the source is quiet
_RESULT_SECONDS = 120.0  # after the last frame
_BEHIND_MESSAGE = 2 * SAMPLE_RATE  # A slow link lengthens a message to this at most.
_OVERDUE = 1.25  # After this many message lengths, a slow source's samples leave anyway.


@dataclass(frozen=True)
class Request:
    """What all the calls for one source have in common."""

    settings: pb.Settings
    step: int
    message_frames: int  # full-rate frames in a message of a stream
    stored: bool  # the audio is all there, and travels in large messages
    emit: Callable[[Event], None]
    max_age: float | None = None  # seconds
    whole_profile: bytes = b""  # `settings` has it without its enrolment, until a server needs that


class Attempt:
    """`previous` is the attempt before it at the same stretch."""

    def __init__(
        self,
        link: Link,
        request: Request,
        backlog: Backlog,
        stretch: Stretch,
        previous: "Attempt | None",
    ) -> None:
        self._link, self._request, self._backlog, self._stretch = link, request, backlog, stretch
        self.codec = link.codec(request.settings.model)
        self.results = 0
        self.responded = False
        self.finished = False  # the whole stretch is answered
        self.exhausted = False  # the source broke off, and all that it gave was sent
        self.began = monotonic()
        self._first = self._position = stretch.start
        self._cut = False  # the call ends before its stretch does
        self._last_frame: int | None = None  # of the call, once known
        self._split = False  # the cut forced a result
        self._advised_step = 1
        self._stalls = 0
        if previous and not previous.results:
            self._stalls = (previous._stalls + 1) * previous._call.stalled
        self._call: Call = Call(link, self._stalls, _RESULT_SECONDS)

    async def run(self, write_pause: float) -> None:
        """Raises AioRpcError. `write_pause` lets a refusal arrive before the next write."""
        await self._call.run(lambda: self._send(write_pause), self._receive)
        answered = self.results or self._split or self._request.settings.continuous
        if self._last_frame is None or not answered:
            raise failure(grpc.StatusCode.UNKNOWN, "the call ended with no result")
        self._link.outage.note_success()
        if self._cut:
            resend = _LONGEST_RESEND if self._split else _CUT_OVERLAP
            self._stretch.settle(self._position - resend)
        self.finished = not self._cut

    def _receive(self, response: pb.RecognizeResponse) -> None:
        self._link.outage.note_success()
        self.responded = True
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
            self._backlog.answered = end_frame * FRAME_SHIFT
            self._backlog.notify()
            self._request.emit(result)

    async def _send(self, write_pause: float) -> None:
        encoder, last_frame = Encoder(self.codec, self._first // FRAME_SHIFT), -1
        opening = pb.RecognizeRequest(settings=self._request.settings)
        opening.settings.codec_hash = self.codec.hash
        await self._call.open(opening.SerializeToString())
        while self._last_frame is None:
            if write_pause:
                await asyncio.sleep(write_pause)
            await self._gather_message()
            urgent = self._stretch.urgent_end > self._position
            frames = self._next_frames(encoder)
            if frames.count:
                last_frame = frames.first_frame + (frames.count - 1) * frames.step
            if frames.end_of_utterance:
                self._last_frame = last_frame
            request = pb.RecognizeRequest(frames=frames).SerializeToString()
            await self._call.send(request, frames.end_of_utterance, urgent)

    async def _gather_message(self) -> None:
        stretch, backlog, size = self._stretch, self._backlog, self._message_size()

        def holds(samples: int) -> bool:
            ending = stretch.closed or backlog.ended
            urgent = stretch.urgent_end > self._position
            return ending or urgent or stretch.end - self._position >= samples

        overdue = min(_OVERDUE * size / SAMPLE_RATE, _IDLE_SECONDS)
        with suppress(TimeoutError):
            async with asyncio.timeout(overdue):
                return await backlog.until(lambda: holds(size))
        with suppress(TimeoutError):
            async with asyncio.timeout(_IDLE_SECONDS - overdue):
                await backlog.until(lambda: holds(1))

    def _message_size(self) -> int:
        """Counts a message's samples. A link that is behind gets longer ones, to save headers."""
        size = self._request.message_frames * FRAME_SHIFT
        size = max(size, min(size * (1 + self._call.pacer.extra_step), _BEHIND_MESSAGE))
        if self._request.stored:
            size = LONGEST_CALL // 4
        if self._request.settings.continuous:
            size = min(size, self._first + LONGEST_CALL - self._position)
        return size

    def _next_frames(self, encoder: Encoder) -> pb.Frames:
        request, stretch, pacer = self._request, self._stretch, self._call.pacer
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
