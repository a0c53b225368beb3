"""One simulated device: its own connection, and one call for each utterance."""

import asyncio
import random
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from time import monotonic

from grpc import StatusCode
from grpc.aio import AioRpcError

from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.speech import Speech
from digitwire_client.loadtest.tally import Answer, Tally
from digitwire_client.transport.calling.call import Call
from digitwire_client.transport.connecting.failures import status_of
from digitwire_client.transport.connecting.link import Link
from digitwire_shared.frontend import FRAME_RATE, MAX_STEP
from digitwire_shared.v1 import recognizer_pb2 as pb

# How a lost server looks, directly or through a balancer.
_LOST = (StatusCode.UNAVAILABLE, StatusCode.INTERNAL, StatusCode.CANCELLED, StatusCode.UNKNOWN)
_RESEND_SECONDS = 0.1  # It doubles with each resend.
_WRITE_PAUSE_SECONDS = 0.5
_BACKOFF_SECONDS = (1.0, 3.0)  # A device waits this long after an error.
_PATIENCE_SECONDS = 20.0  # A server that says that it is busy gets this long for a result.


@dataclass
class _Utterance:
    index: int
    speech: Speech
    start: float
    stall_at: int | None  # This and the next are indices of messages.
    hang_up_at: int | None
    stalled_until: float = 0.0
    sent: int = 0  # Messages sent, not counting resends.
    step: int = 0  # The latest attempt's D, or 0 if it changed.
    write_pause: float = 0.0  # Seconds to wait after the settings.
    silences: int = 0  # Attempts whose server fell silent.
    answered: bool = False
    hung_up: bool = False


class Device:
    def __init__(
        self,
        number: int,
        plan: Plan,
        link: Link,
        call_type: type[Call],
        settings: bytes,
        speeches: list[Speech],
        tally: Tally,
    ) -> None:
        self._plan, self._settings, self._speeches, self._tally = plan, settings, speeches, tally
        self._random = random.Random(f"{plan.seed} {number}")
        self._own_step = self._step = plan.steps[number % len(plan.steps)]
        self.link, self._call_type = link, call_type

    async def run(self, start: float, end: float, stop: asyncio.Event) -> None:
        """Begin utterances from `start` until `end` or `stop`, and finish each one."""
        await _pause(start - monotonic(), stop)
        while not stop.is_set():
            self._tally.speaking += 1
            succeeded = await self._speak(self._next_utterance())
            self._tally.speaking -= 1
            pause = 0 if succeeded else self._random.uniform(*_BACKOFF_SECONDS)
            if monotonic() + pause >= end:
                return
            await _pause(pause, stop)

    def _next_utterance(self) -> _Utterance:
        index = self._random.randrange(len(self._speeches))
        speech = self._speeches[index]

        def somewhere(rate: float) -> int | None:
            happens = self._random.random() < rate
            return self._random.randrange(len(speech.messages[self._step])) if happens else None

        stall_at, hang_up_at = map(somewhere, (self._plan.stall_rate, self._plan.disconnect_rate))
        return _Utterance(index, speech, monotonic(), stall_at, hang_up_at)

    async def _speak(self, utterance: _Utterance) -> bool:
        tally, attempt = self._tally, 0
        while True:
            code, message = await self._call(utterance)
            if utterance.hung_up:
                tally.disconnects += 1
                await self.link.close()
                return True
            if utterance.answered:
                return True
            if code not in _LOST or attempt == self._plan.resends:
                break
            tally.resends[code.name] += 1
            # grpc.aio turns a refusal that overtakes a write into INTERNAL, so give it time.
            utterance.write_pause += _WRITE_PAUSE_SECONDS * (code is StatusCode.INTERNAL)
            await asyncio.sleep(_RESEND_SECONDS * 2**attempt)
            attempt += 1
        status = "NO_RESULT" if code is StatusCode.OK else code.name
        tally.errors[status] += 1
        tally.error_messages[status] = message
        if code is StatusCode.RESOURCE_EXHAUSTED:
            tally.refusal_times.append(monotonic() - utterance.start)
        return False

    async def _call(self, utterance: _Utterance) -> tuple[StatusCode, str]:
        self._step = self._own_step  # Advice holds for one call.
        call = self._call_type(self.link, utterance.silences, _PATIENCE_SECONDS)
        try:
            await call.run(partial(self._send, call, utterance), partial(self._receive, utterance))
        except AioRpcError as error:
            utterance.silences += call.stalled
            # A traceback forms a reference cycle, and collecting many makes the generator late.
            error.__traceback__ = error.__context__ = None
            return status_of(error)
        return StatusCode.OK, ""

    def _receive(self, utterance: _Utterance, response: pb.RecognizeResponse) -> None:
        kind = response.WhichOneof("response")
        if kind == "partial":
            self._tally.partials += 1
        elif kind == "result":
            self._note_result(utterance, response.result)
        elif kind == "step_advice" and not self._plan.fixed_step:
            self._tally.advice += 1
            self._step = min(max(self._own_step, response.step_advice.min_step), MAX_STEP)

    def _note_result(self, utterance: _Utterance, result: pb.Result) -> None:
        if utterance.answered:
            self._tally.duplicates += 1
            return
        utterance.answered = True
        due = max(utterance.start + utterance.speech.seconds, utterance.stalled_until)
        self._tally.latencies.append(max(0.0, monotonic() - due))
        self._tally.answers[Answer(utterance.index, utterance.step, result.digits)] += 1

    async def _send(self, call: Call, utterance: _Utterance) -> None:
        """A message leaves when its last frame has been spoken: at once, when resending."""
        tally, speech = self._tally, utterance.speech
        count, length = len(speech.messages[self._step]), speech.message_frames / FRAME_RATE
        await call.open(self._settings)
        if utterance.write_pause:
            await asyncio.sleep(utterance.write_pause)
        for index in range(count):
            spoken = min((index + 1) * length, speech.seconds)
            due = utterance.start + spoken
            if index == utterance.stall_at:
                due = utterance.stalled_until = due + self._plan.stall_seconds
                utterance.stall_at = None
                tally.stalls += 1
            if (wait := due - monotonic()) > 0:
                await asyncio.sleep(wait)
                tally.lateness[max(0, int(1000 * (monotonic() - due)))] += 1
            if index == utterance.hang_up_at:
                utterance.hung_up = True
                return call.hang_up()
            step = self._step
            utterance.step = step if index == 0 or step == utterance.step else 0
            request, bits = speech.messages[step][index]
            if index == utterance.sent:
                utterance.sent += 1
                tally.messages[step] += 1
                tally.payload_bits += bits
                tally.audio_seconds += spoken - index * length
            await call.send(request, last=index == count - 1)


async def _pause(seconds: float, stop: asyncio.Event) -> None:
    if seconds > 0:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await stop.wait()
