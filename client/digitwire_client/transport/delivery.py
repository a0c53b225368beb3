"""Sends one source's audio until all of it is answered, and none of it twice."""

import asyncio
import threading
from collections.abc import Generator
from concurrent.futures import CancelledError, Future
from contextlib import closing, suppress
from time import monotonic

import grpc

from digitwire_client.audio.sources import Audio
from digitwire_client.audio.voice import Voiced, bursts
from digitwire_client.transport.backlog import MAX_BACKLOG, Backlog, Stretch
from digitwire_client.transport.call import LONGEST_CALL, Call, Request
from digitwire_client.transport.link import Link
from digitwire_client.transport.retries import Retries
from digitwire_shared.errors import LimitError
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.trailers import true_status

_HANGOVER_MARGIN = 0.1  # seconds; a burst outlasts the endpoint silence, so no number is split


async def deliver(link: Link, request: Request, audio: Audio, live: bool) -> None:
    """A `live` source cannot wait: only its speech is sent, and no outage ends it."""
    backlog, continuous = Backlog(live), request.settings.continuous
    source = _SourceThread(_pieces(audio, request, live), backlog)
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
    while True:
        call, began = Call(link, request, backlog, stretch), monotonic()
        try:
            try:
                # grpc.aio turns a status that overtakes a write into INTERNAL, so slow down.
                await call.run(write_pause=0.05 * retries.odd_failures**2)
            except grpc.aio.AioRpcError as error:
                if _status_of(error)[0] is not grpc.StatusCode.FAILED_PRECONDITION:
                    raise
                await link.replace_codec(request.settings.model, call.codec)
                if replaced_codec:
                    raise
                replaced_codec = True
                continue
        except grpc.aio.AioRpcError as error:
            if call.finished:
                return
            if call.results:
                retries.reset()
            await asyncio.sleep(retries.pause_after(*_status_of(error), began))
            continue
        backlog.notify()
        if call.finished or call.exhausted:
            return
        retries.reset()


def _status_of(error: grpc.aio.AioRpcError) -> tuple[grpc.StatusCode, str]:
    return true_status(error.code(), error.details(), error.trailing_metadata())


def _pieces(audio: Audio, request: Request, live: bool) -> Generator[Voiced, None, None]:
    conditioner, size = audio.conditioner, 0
    with closing(iter(audio)) as chunks:
        if live:
            hangover = request.settings.endpoint_silence_ms / 1000 + _HANGOVER_MARGIN
            for frame, samples, last in bursts(chunks, hangover):
                yield Voiced(conditioner.first_frame + frame, samples, last)
            return
        for samples in chunks:
            size += len(samples)
            if size >= MAX_BACKLOG and not request.settings.continuous:
                raise LimitError(
                    f"the utterance is longer than {MAX_BACKLOG // SAMPLE_RATE} s: "
                    "use continuous recognition for long audio"
                )
            yield Voiced(conditioner.first_frame, samples, False)


class _SourceThread(threading.Thread):
    """Reading may block for ever, so it gets a thread that nobody has to wait for."""

    def __init__(self, pieces: Generator[Voiced, None, None], backlog: Backlog) -> None:
        super().__init__(name="digitwire-audio", daemon=True)
        self._pieces, self._backlog = pieces, backlog
        self._loop = asyncio.get_running_loop()
        self._adding: Future[None] | None = None
        self._wanted = True
        self._lock = threading.Lock()

    def run(self) -> None:
        failure = None
        try:
            with closing(self._pieces):
                for piece in self._pieces:
                    with self._lock:
                        if not self._wanted:
                            return
                        add = self._backlog.add(*piece)
                        self._adding = asyncio.run_coroutine_threadsafe(add, self._loop)
                    self._adding.result()
        except CancelledError:
            pass
        except BaseException as error:  # raised again in the caller
            failure = error
        self._loop.call_soon_threadsafe(self._backlog.end, failure)

    def stop(self) -> None:
        with self._lock:
            self._wanted = False
            if self._adding:
                self._adding.cancel()
