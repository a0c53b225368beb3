"""The blocking and the asyncio client."""

import asyncio
import os
from collections.abc import AsyncGenerator, AsyncIterable, Generator, Iterable, Iterator, Sequence
from contextlib import aclosing, nullcontext, suppress
from typing import Literal, Self, overload

import numpy as np
from numpy.typing import NDArray

from digitwire_client.audio.formats.signatures import is_file_start
from digitwire_client.audio.listening import Listening
from digitwire_client.audio.microphones.microphone import Microphone, microphone_audio
from digitwire_client.audio.sources import Audio, Chunk, chunk_audio, file_audio, pcm_format
from digitwire_client.engine import Engine
from digitwire_client.options import ANSWER_TIMEOUT, Options
from digitwire_client.transport.connecting.security import FilePath, Security
from digitwire_shared.errors import DigitwireError, InputError
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.results import Partial, Result

Source = FilePath | NDArray | bytes | Iterable[Chunk]
AsyncSource = Source | AsyncIterable[Chunk]
_TELEPHONE_RATE = 8000
_DEFAULTS = Options()
_NO_SECURITY = Security()


class Client:
    """A connection to `server` ("HOST:PORT"), or to an embedded server. Threads may share it.

    Audio is a file's path or bytes, or else samples at `rate` Hz: an array, bytes, or an iterable
    of either. Bytes are 16-bit little-endian, unless an `encoding` such as "mulaw" says otherwise.
    """

    def __init__(self, server: str | None = None, *, security: Security = _NO_SECURITY) -> None:
        self._engine = Engine(server, security)

    def recognize(
        self,
        audio: Source,
        *,
        rate: int | None = None,
        encoding: str | None = None,
        options: Options = _DEFAULTS,
    ) -> Result:
        """Returns the result for one utterance."""
        heard = _audio_of(audio, rate, encoding, False, options)
        return _only(list(self._engine.events(heard, options)))

    @overload
    def stream(
        self,
        audio: Source,
        *,
        rate: int | None = ...,
        encoding: str | None = ...,
        options: Options = ...,
        live: bool = ...,
        partials: Literal[False] = ...,
    ) -> Generator[Result, None, None]: ...

    @overload
    def stream(
        self,
        audio: Source,
        *,
        rate: int | None = ...,
        encoding: str | None = ...,
        options: Options = ...,
        live: bool = ...,
        partials: bool,
    ) -> Generator[Result | Partial, None, None]: ...

    def stream(
        self,
        audio: Source,
        *,
        rate: int | None = None,
        encoding: str | None = None,
        options: Options = _DEFAULTS,
        live: bool = False,
        partials: bool = False,
    ) -> Generator[Result | Partial, None, None]:
        """Yields a result for each spoken number, as it ends.

        With `live`, as for a microphone, silence is not sent, a source that stalls is heard as
        silent, and no outage ends the stream.
        """
        yield from self._engine.events(
            _audio_of(audio, rate, encoding, True, options), options, partials, live
        )

    def collect(
        self,
        audio: Source,
        *,
        rate: int | None = None,
        encoding: str | None = None,
        options: Options = _DEFAULTS,
        timeout: float = ANSWER_TIMEOUT,
    ) -> Result:
        """Returns the next answer from a live source, which stays open for later questions.

        The status is "no-input" if nobody starts to speak within `timeout` seconds.
        """
        heard, listening = _from_now(audio, audio, rate, encoding, options)
        try:
            with listening or nullcontext():
                return _only(list(self._engine.events(heard, options, True, True, timeout)))
        finally:
            if listening:
                listening.join()

    def close(self) -> None:
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class AsyncClient:
    """Client for asyncio. Audio may also be an asynchronous iterable."""

    def __init__(self, server: str | None = None, *, security: Security = _NO_SECURITY) -> None:
        self._engine = Engine(server, security)

    async def recognize(
        self,
        audio: AsyncSource,
        *,
        rate: int | None = None,
        encoding: str | None = None,
        options: Options = _DEFAULTS,
    ) -> Result:
        events = self._events(audio, rate, encoding, options, False, False, False)
        async with aclosing(events):
            return _only([event async for event in events])

    @overload
    def stream(
        self,
        audio: AsyncSource,
        *,
        rate: int | None = ...,
        encoding: str | None = ...,
        options: Options = ...,
        live: bool = ...,
        partials: Literal[False] = ...,
    ) -> AsyncGenerator[Result, None]: ...

    @overload
    def stream(
        self,
        audio: AsyncSource,
        *,
        rate: int | None = ...,
        encoding: str | None = ...,
        options: Options = ...,
        live: bool = ...,
        partials: bool,
    ) -> AsyncGenerator[Result | Partial, None]: ...

    def stream(
        self,
        audio: AsyncSource,
        *,
        rate: int | None = None,
        encoding: str | None = None,
        options: Options = _DEFAULTS,
        live: bool = False,
        partials: bool = False,
    ) -> AsyncGenerator[Result | Partial, None]:
        return self._events(audio, rate, encoding, options, True, partials, live)

    async def collect(
        self,
        audio: AsyncSource,
        *,
        rate: int | None = None,
        encoding: str | None = None,
        options: Options = _DEFAULTS,
        timeout: float = ANSWER_TIMEOUT,
    ) -> Result:
        # Nothing cancels a read of the source, since that would end an asynchronous generator.
        chunks = _BlockingChunks(audio) if isinstance(audio, AsyncIterable) else audio
        heard, listening = _from_now(audio, chunks, rate, encoding, options)
        try:
            with listening or nullcontext():
                async with aclosing(self._follow(heard, options, True, True, timeout)) as events:
                    return _only([event async for event in events])
        finally:
            if listening:
                await asyncio.to_thread(listening.join)

    async def close(self) -> None:
        await asyncio.to_thread(self._engine.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _events(
        self,
        source: AsyncSource,
        rate: int | None,
        encoding: str | None,
        options: Options,
        continuous: bool,
        partials: bool,
        live: bool,
    ) -> AsyncGenerator[Result | Partial, None]:
        chunks = _BlockingChunks(source) if isinstance(source, AsyncIterable) else source
        audio = _audio_of(chunks, rate, encoding, continuous, options)
        try:
            async with aclosing(self._follow(audio, options, partials, live)) as events:
                async for event in events:
                    yield event
        finally:
            if isinstance(chunks, _BlockingChunks):
                chunks.stop()

    async def _follow(
        self,
        audio: Audio,
        options: Options,
        partials: bool,
        live: bool,
        timeout: float | None = None,
    ) -> AsyncGenerator[Result | Partial, None]:
        loop = asyncio.get_running_loop()
        events: asyncio.Queue[Result | Partial | None] = asyncio.Queue()

        def emit(event: Result | Partial | None) -> None:
            with suppress(RuntimeError):  # the caller's loop has closed
                loop.call_soon_threadsafe(events.put_nowait, event)

        await asyncio.to_thread(self._engine.link_for, options.model)
        job = self._engine.start(audio, options, emit, partials, live, timeout)
        job.add_done_callback(lambda _: emit(None))
        try:
            while event := await events.get():
                yield event
            if not job.cancelled():
                job.result()
        finally:
            job.cancel()


def recognize(
    audio: Source,
    *,
    rate: int | None = None,
    encoding: str | None = None,
    options: Options = _DEFAULTS,
    server: str | None = None,
    security: Security = _NO_SECURITY,
) -> Result:
    """Recognises one utterance on a connection of its own."""
    with Client(server, security=security) as client:
        return client.recognize(audio, rate=rate, encoding=encoding, options=options)


class _BlockingChunks:
    """Lets the audio thread draw from an iterable that belongs to the caller's event loop."""

    def __init__(self, chunks: AsyncIterable[Chunk]) -> None:
        self._chunks, self._loop = aiter(chunks), asyncio.get_running_loop()
        self._task: asyncio.Task | None = None
        self._wanted = True

    def __iter__(self) -> Iterator[Chunk]:
        while self._wanted:
            chunk = asyncio.run_coroutine_threadsafe(self._next(), self._loop).result()
            if chunk is None:
                return
            yield chunk

    def stop(self) -> None:
        self._wanted = False
        if self._task:
            self._task.cancel()

    async def _next(self) -> Chunk | None:
        self._task = asyncio.current_task()
        return await anext(self._chunks, None) if self._wanted else None


def _from_now(
    source: object, chunks: Source, rate: int | None, encoding: str | None, options: Options
) -> tuple[Audio, Listening | None]:
    """Starts to listen. `chunks` is `source`, or a blocking wrapper if that is asynchronous."""
    if isinstance(chunks, Microphone):
        return microphone_audio(chunks, question=True, from_now=True), None
    if isinstance(chunks, os.PathLike | np.ndarray | Sequence):  # A recording starts now.
        audio = _audio_of(chunks, rate, encoding, True, options)
        audio.stored |= isinstance(chunks, list | tuple)
        return audio, None
    format = pcm_format(encoding, _rate_of_samples(rate, encoding))
    listening = Listening(source, chunks, format, options.channel)
    return listening.audio, listening


def _audio_of(
    source: Source, rate: int | None, encoding: str | None, continuous: bool, options: Options
) -> Audio:
    if isinstance(source, str | os.PathLike):
        if rate is not None and encoding is None:
            raise InputError("a file states its own rate: give `rate` only with samples")
        raw = None if encoding is None else pcm_format(encoding, _rate_of_samples(rate, encoding))
        return file_audio(source, raw, continuous, options.channel)
    if isinstance(source, Microphone):
        if continuous:
            return microphone_audio(source, question=False)
        rate = source.rate
    if rate is None and encoding is None and isinstance(source, bytes) and is_file_start(source):
        rate = SAMPLE_RATE  # The file's header overrides this rate.
    rate = _rate_of_samples(rate, encoding)
    return chunk_audio(source, rate, continuous, options.channel, encoding)


def _rate_of_samples(rate: int | None, encoding: str | None) -> int:
    if rate is not None:
        return rate
    if encoding in ("mulaw", "alaw"):
        return _TELEPHONE_RATE
    raise InputError("samples need their rate in Hz, as in rate=16000")


def _only(events: list[Result | Partial]) -> Result:
    for event in events:
        if isinstance(event, Result):
            return event
    raise DigitwireError("the client was closed before the result came")
