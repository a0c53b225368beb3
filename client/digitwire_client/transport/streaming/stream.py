"""Sends one source's audio until all of it is answered, and none of it twice."""

import asyncio
import dataclasses
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import closing, suppress
from functools import partial

import grpc

from digitwire_client.audio.sources import Audio
from digitwire_client.transport.connecting.failures import status_of
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.connecting.retries import Retries
from digitwire_client.transport.streaming.attempt import LONGEST_CALL, Attempt, Event, Request
from digitwire_client.transport.streaming.backlog import MAX_BACKLOG, Backlog, Piece, Stretch
from digitwire_client.transport.streaming.pauses import Pauses, silences_of
from digitwire_client.transport.streaming.stalls import StallFiller
from digitwire_shared.errors import LimitError
from digitwire_shared.frontend import FRAME_RATE, FRAME_SHIFT, SAMPLE_RATE
from digitwire_shared.results import Result

Put = Callable[[Piece], None]


async def deliver(link: Link, request: Request, audio: Audio, live: bool) -> None:
    """A `live` source cannot wait: only its speech is sent, and no outage ends it."""
    backlog, continuous = Backlog(live and not audio.stored), request.settings.continuous
    if live and not audio.stored:
        filler = StallFiller(*silences_of(request.settings))
        request = dataclasses.replace(request, emit=partial(_emit_filled, request, audio, filler))
    else:
        filler = None
    source = _SourceThread(partial(_read, audio, request, live, filler, backlog), backlog)
    source.start()
    try:
        if live:  # learn of a wrong setting, token or codec now, not when someone speaks
            await _answer(link, request, backlog, Stretch(closed=True), live)
        if request.stored:  # a bad file costs the server nothing
            await backlog.until(lambda: backlog.ended or backlog.size >= LONGEST_CALL // 4)
        await backlog.until(lambda: backlog.stretches or backlog.ended)
        if not (backlog.stretches or backlog.error or live):
            backlog.stretches.append(Stretch(closed=True))  # no sound: the server says no-input
        while backlog.stretches and (continuous or not backlog.error):
            stretch = backlog.stretches[0]
            await _answer(link, request, backlog, stretch, live)
            with suppress(ValueError):  # an overflow may have removed it
                backlog.stretches.remove(stretch)
            await backlog.until(lambda: backlog.stretches or backlog.ended)
        if backlog.error:
            raise backlog.error
    finally:
        source.stop()


async def _answer(
    link: Link, request: Request, backlog: Backlog, stretch: Stretch, live: bool
) -> None:
    retries, replaced_codec = Retries(link.outage, live), False
    attempt = None
    while True:
        attempt = Attempt(link, request, backlog, stretch, attempt)
        try:
            try:
                # grpc.aio turns a status that overtakes a write into INTERNAL, so slow down.
                await attempt.run(write_pause=0.05 * retries.odd_failures**2)
            except grpc.aio.AioRpcError as error:
                if status_of(error)[0] is not grpc.StatusCode.FAILED_PRECONDITION:
                    raise
                await link.replace_codec(request.settings.model, attempt.codec)
                if replaced_codec:
                    raise
                replaced_codec = True
                continue
        except grpc.aio.AioRpcError as error:
            if attempt.finished:
                return
            if attempt.results:
                retries.reset()
            await asyncio.sleep(retries.pause_after(*status_of(error), attempt.began))
            continue
        backlog.notify()
        if attempt.finished or attempt.exhausted:
            return
        retries.reset()


def _emit_filled(request: Request, audio: Audio, filler: StallFiller, event: Event) -> None:
    if isinstance(event, Result):
        event = filler.in_source_time(event, audio.conditioner.first_frame / FRAME_RATE)
    request.emit(event)


def _read(
    audio: Audio,
    request: Request,
    live: bool,
    filler: StallFiller | None,
    backlog: Backlog,
    put: Put,
) -> None:
    conditioner, continuous, size = audio.conditioner, request.settings.continuous, 0

    def place(piece: Piece) -> None:
        put(piece._replace(frame=conditioner.first_frame + piece.frame))

    def answered() -> int:
        return backlog.answered - conditioner.first_frame * FRAME_SHIFT

    with closing(filler.fill(iter(audio)) if filler else iter(audio)) as chunks:
        if live or (continuous and not audio.stored):
            return Pauses(request.settings, live, place, answered).follow(chunks)
        for samples in chunks:
            size += len(samples)
            if size >= MAX_BACKLOG and not continuous:
                raise LimitError(
                    f"the utterance is longer than {MAX_BACKLOG // SAMPLE_RATE} s: "
                    "use continuous recognition for long audio"
                )
            place(Piece(0, samples))


class _SourceThread(threading.Thread):
    """Reading may block for ever, so it gets a thread that nobody has to wait for."""

    def __init__(self, read: Callable[[Put], None], backlog: Backlog) -> None:
        super().__init__(name="digitwire-audio", daemon=True)
        self._read, self._backlog = read, backlog
        self._loop = asyncio.get_running_loop()
        self._adding: Future[None] | None = None
        self._wanted = True
        self._lock = threading.Lock()

    def run(self) -> None:
        failure = None
        try:
            self._read(self._put)
        except CancelledError:
            pass
        except BaseException as error:  # raised again in the caller
            failure = error
        self._loop.call_soon_threadsafe(self._backlog.end, failure)

    def _put(self, piece: Piece) -> None:
        with self._lock:
            if not self._wanted:
                raise CancelledError
            self._adding = asyncio.run_coroutine_threadsafe(self._backlog.add(piece), self._loop)
        self._adding.result()

    def stop(self) -> None:
        with self._lock:
            self._wanted = False
            if self._adding:
                self._adding.cancel()
