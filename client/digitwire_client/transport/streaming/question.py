"""A live stream that ends with its first result, when nobody speaks, or when no server answers."""

import asyncio
import dataclasses
from collections import deque
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np

from digitwire_client.audio.blocks import Samples
from digitwire_client.audio.sources import Audio, chunk_audio
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.streaming.attempt import Event, Request
from digitwire_client.transport.streaming.stream import Stream, refused
from digitwire_shared.errors import DigitwireError
from digitwire_shared.frontend import FRAME_RATE, SAMPLE_RATE
from digitwire_shared.results import Partial, Reason, Result
from digitwire_shared.v1 import recognizer_pb2 as pb

_OUTAGE_SECONDS = 3.0
_GRACE_SECONDS = 2.0  # After the timeout, a sound gets this long to prove to be a number.
_POLL_SECONDS = 0.05
_KEPT_SAMPLES = 15 * SAMPLE_RATE
_LOUD_ROOM = 10 ** (-50 / 20)  # RMS


async def ask(link: Link, request: Request, audio: Audio, timeout: float) -> None:
    """Emits partial results, and then exactly one final one.

    `timeout` is the seconds that someone has to start speaking.
    """
    answer: asyncio.Future[Result] = asyncio.Future()
    in_number = cut = False
    latest, kept = deque[Samples](), 0

    def hear(event: Event) -> None:
        nonlocal in_number
        if answer.done():
            return
        if isinstance(event, Partial):
            in_number = bool(event.digits)
            request.emit(event)
        else:  # A number that began as the listening ended is only part of one.
            answer.set_result(_as_no_answer(event, "cut-off") if cut else event)

    def keep(samples: Samples) -> None:
        nonlocal kept
        latest.append(samples[-_KEPT_SAMPLES:])
        kept += len(latest[-1])
        while kept > _KEPT_SAMPLES:
            kept -= len(latest.popleft())

    stream = Stream(link, dataclasses.replace(request, emit=hear), audio, True, keep)
    began, running = monotonic(), asyncio.create_task(stream.run())
    grace = _GRACE_SECONDS + request.message_frames / FRAME_RATE
    try:
        while not (answer.done() or running.done()):
            late = monotonic() - began - timeout
            if trouble := stream.trouble:
                if monotonic() - (trouble.since if stream.accepted else began) >= _OUTAGE_SECONDS:
                    raise trouble.error
            elif stream.accepted and stream.is_idle and late >= 0 and not audio.stored:
                break
            elif late >= grace and not (in_number or audio.stored) and stream.accepted:
                cut = True  # Noise or talk goes on, and the server will say which.
                stream.stop_listening()
            either: list[asyncio.Future[Any]] = [answer, running]
            await asyncio.wait(either, timeout=_POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        if running.done() and not answer.done():
            running.result()
    finally:
        running.cancel()
        running.add_done_callback(lambda task: task.cancelled() or task.exception())
    if answer.done():
        return request.emit(answer.result())
    heard = np.concatenate([np.zeros(0, np.float32), *latest.copy()])
    silence = Result("no-input", end=round(audio.conditioner.seconds, 2))
    request.emit(await _second_opinion(link, request, heard, silence))


async def _second_opinion(link: Link, request: Request, heard: Samples, silence: Result) -> Result:
    """Loud noise may have hidden a voice from the detector, so the server hears it all at once.

    Of a quiet room it gets an empty utterance, which only lets its metrics count the no-input.
    """
    if len(heard) and heard.std() < _LOUD_ROOM:
        heard = heard[:0]
    settings, results = pb.Settings(), list[Event]()
    settings.CopyFrom(request.settings)
    settings.continuous = settings.partial_results = False
    whole = dataclasses.replace(request, settings=settings, stored=True, emit=results.append)
    with suppress(TimeoutError, DigitwireError):
        async with asyncio.timeout(_OUTAGE_SECONDS):
            await Stream(link, whole, chunk_audio(heard, SAMPLE_RATE), live=False).run()
    if not (results and isinstance(result := results[-1], Result)):
        return silence
    return dataclasses.replace(_as_no_answer(result, "unsure"), start=0.0, end=silence.end)


def _as_no_answer(result: Result, reason: Reason) -> Result:
    """A result that is a refusal already keeps its own reason."""
    return result if result.status == "no-match" else refused(result, reason)
