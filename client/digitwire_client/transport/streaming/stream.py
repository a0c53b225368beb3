"""Sends one source's audio until all of it is answered, and none of it twice."""

import asyncio
import dataclasses
import logging
import re
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Future
from contextlib import closing, suppress
from typing import NamedTuple

import grpc

from digitwire_client.audio.blocks import Samples
from digitwire_client.audio.sources import Audio
from digitwire_client.transport.connecting.failures import status_of
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.connecting.retries import Retries
from digitwire_client.transport.streaming.attempt import LONGEST_CALL, Attempt, Event, Request
from digitwire_client.transport.streaming.backlog import MAX_BACKLOG, Backlog, Piece, Stretch
from digitwire_client.transport.streaming.clock import SpeechClock
from digitwire_client.transport.streaming.pauses import Pauses, silences_of
from digitwire_client.transport.streaming.stalls import StallFiller
from digitwire_shared.errors import DigitwireError, LimitError
from digitwire_shared.frontend import FRAME_SHIFT, SAMPLE_RATE
from digitwire_shared.results import Reason, Result

Put = Callable[[Piece], None]

_log = logging.getLogger("digitwire")


class Trouble(NamedTuple):
    since: float  # on the monotonic clock
    error: DigitwireError


class Stream:
    """Make it on the event loop, and run it once.

    A `live` source cannot wait: only its speech is sent, and no outage ends it. `overhear` gets
    all the samples, on the source's thread.
    """

    def __init__(
        self,
        link: Link,
        request: Request,
        audio: Audio,
        live: bool,
        overhear: Callable[[Samples], None] | None = None,
    ) -> None:
        self._overhear = overhear
        self._link, self._request, self._audio, self._live = link, request, audio, live
        self._keeps_time = live and not audio.stored
        self._backlog = Backlog(self._keeps_time)
        endpoint, longest = silences_of(request.settings)
        self._filler = StallFiller(endpoint, longest, self._note_stop)
        # Part of a number cannot satisfy a grammar of one length, so a short quiet is enough.
        self._most_quiet = 0 if re.search(r"\blength\s*=", request.settings.grammar) else endpoint
        self._clock = SpeechClock()
        self._listening = True
        self._may_be_cut = self._keeps_time or audio.is_microphone
        self._emit = request.emit
        if self._may_be_cut:
            self._request = dataclasses.replace(request, emit=self._emit_live)
        self._attempt: Attempt | None = None
        self._trouble: Trouble | None = None
        self.accepted = False  # a server has taken the settings

    @property
    def is_idle(self) -> bool:
        """Whether all the sound so far has been answered."""
        return not self._backlog.stretches

    @property
    def trouble(self) -> Trouble | None:
        """The latest failure, or None once the server responds again."""
        return None if self._attempt and self._attempt.responded else self._trouble

    def stop_listening(self) -> None:
        """Takes no more of a live source. What it has given is still answered."""
        self._listening = False

    async def run(self) -> None:
        backlog, request = self._backlog, self._request
        source = _SourceThread(self._read, backlog)
        source.start()
        try:
            if self._live:  # learn of a wrong setting, token or codec now, not when someone speaks
                await self._answer(Stretch(closed=True))
                self.accepted = True
            if request.stored:  # a bad file costs the server nothing
                await backlog.until(lambda: backlog.ended or backlog.size >= LONGEST_CALL // 4)
            await backlog.until(lambda: backlog.stretches or backlog.ended)
            if not (backlog.stretches or backlog.error or self._live):
                backlog.stretches.append(Stretch(closed=True))  # no sound: the server says no-input
            while backlog.stretches and (request.settings.continuous or not backlog.error):
                stretch = backlog.stretches[0]
                await self._answer(stretch)
                with suppress(ValueError):  # an overflow may have removed it
                    backlog.stretches.remove(stretch)
                await backlog.until(lambda: backlog.stretches or backlog.ended)
            if backlog.error:
                raise backlog.error
        finally:
            self.stop_listening()
            source.stop()

    async def _answer(self, stretch: Stretch) -> None:
        link, request = self._link, self._request
        retries, replaced_codec = Retries(link.outage, self._live), False
        attempt = None
        while not (stretch.closed and stretch.end and self._drops(stretch.end)):
            self._trouble = self.trouble
            self._attempt = attempt = Attempt(link, request, self._backlog, stretch, attempt)
            try:
                try:
                    # grpc.aio turns a status that overtakes a write into INTERNAL, so slow down.
                    await attempt.run(write_pause=0.05 * retries.odd_failures**2)
                except grpc.aio.AioRpcError as error:
                    if status_of(error)[0] is not grpc.StatusCode.FAILED_PRECONDITION:
                        raise
                    if request.settings.speaker_profile != request.whole_profile:
                        request.settings.speaker_profile = request.whole_profile
                        continue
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
                pause = retries.pause_after(*status_of(error), attempt.began)
                assert retries.error
                since = self.trouble.since if self.trouble else time.monotonic()
                self._attempt, self._trouble = None, Trouble(since, retries.error)
                await asyncio.sleep(pause)
                continue
            self._trouble = None
            self._backlog.notify()
            if attempt.finished or attempt.exhausted:
                return
            retries.reset()

    @property
    def _origin(self) -> int:
        """Where the first sample lies in the stream's own time."""
        return self._audio.conditioner.first_frame * FRAME_SHIFT

    def _drops(self, end: int) -> bool:
        """Whether the speech that ended at this position is too old. If so, it logs a warning."""
        if not (self._keeps_time and self._request.max_age):
            return False
        if (age := self._clock.age(end - self._origin)) <= self._request.max_age:
            return False
        _log.warning("dropped speech from %.0f s ago, which is too old", age)
        return True

    def _emit_live(self, event: Event) -> None:
        if isinstance(event, Result) and self._keeps_time:
            if self._drops(round(event.end * SAMPLE_RATE)):
                return
            event = dataclasses.replace(event, spoken_at=self._spoken_at(event))
            event = self._filler.in_source_time(event, self._origin / SAMPLE_RATE)
        if isinstance(event, Result) and self._audio.cuts.may_truncate(event, self._most_quiet):
            event = refused(event, "cut-off")
        self._emit(event)

    def _note_stop(self) -> None:
        self._audio.cuts.note_stop(self._audio.conditioner.seconds)

    def _noting_cuts(
        self, chunks: Generator[Samples, None, None]
    ) -> Generator[Samples, None, None]:
        with closing(chunks):
            for samples in chunks:
                if not self._listening:
                    return
                self._audio.cuts.note_audio(samples, self._origin / SAMPLE_RATE)
                yield samples
        self._note_stop()

    def _spoken_at(self, result: Result) -> float:
        def position(seconds: float) -> int:
            return round(seconds * SAMPLE_RATE) - self._origin

        if result.words:
            end = position(result.words[-1].end)
        else:
            end = self._clock.voice_end(position(result.start), position(result.end))
        return time.time() - self._clock.age(end)

    def _read(self, put: Put) -> None:
        """Reads the whole source into the backlog. It runs on the source's thread."""
        audio, settings, size = self._audio, self._request.settings, 0

        def place(piece: Piece) -> None:
            put(piece._replace(frame=audio.conditioner.first_frame + piece.frame))

        def answered() -> int:
            return self._backlog.answered - self._origin

        chunks = _tapped(iter(audio), self._overhear) if self._overhear else iter(audio)
        if self._may_be_cut:
            chunks = self._noting_cuts(chunks)
        if self._keeps_time:
            chunks = self._clock.timed(chunks if audio.is_microphone else self._filler.fill(chunks))
        with closing(chunks):
            if self._live or (settings.continuous and not audio.stored):
                pauses = Pauses(settings, self._live, place, answered, self._clock.note_voice_end)
                return pauses.follow(chunks)
            for samples in chunks:
                size += len(samples)
                if size >= MAX_BACKLOG and not settings.continuous:
                    raise LimitError(
                        f"the utterance is longer than {MAX_BACKLOG // SAMPLE_RATE} s: "
                        "use continuous recognition for long audio"
                    )
                place(Piece(0, samples))


def refused(result: Result, reason: Reason) -> Result:
    """A no-match that keeps only what was heard, and the warnings."""
    if result.status == "no-input":
        return result
    return dataclasses.replace(
        result, status="no-match", reason=reason, digits="", command="", words=(), alternatives=()
    )


def _tapped(
    chunks: Generator[Samples, None, None], tap: Callable[[Samples], None]
) -> Generator[Samples, None, None]:
    with closing(chunks):
        for samples in chunks:
            tap(samples)
            yield samples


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
