"""Runs recognitions on a background event loop, for blocking and asyncio callers alike."""

import asyncio
import dataclasses
import functools
import os
import queue
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, TypeVar

from digitwire_client.audio.sources import Audio
from digitwire_client.local_server import local_server
from digitwire_client.options import COMPLETE_TIMEOUT, Options, message_frames, settings_of
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.connecting.route import Route
from digitwire_client.transport.connecting.security import Security
from digitwire_client.transport.streaming.attempt import Event, Request
from digitwire_client.transport.streaming.question import ask
from digitwire_client.transport.streaming.stream import Stream
from digitwire_shared.errors import DigitwireError, InputError
from digitwire_shared.profiles import without_enrolment

Value = TypeVar("Value")

_loop_lock = threading.Lock()


class Engine:
    """Thread-safe. With no `server`, an embedded one starts when it is first needed."""

    def __init__(self, server: str | None, security: Security) -> None:
        self._links: dict[str, tuple[Link, str]] = {}  # Each model's link and served name.
        self._servers = ExitStack()
        self._lock = threading.Lock()
        self._jobs: set[Future[None]] = set()
        self._closed = False
        self._remote = None if server is None else _run(_link(server, security, False)).result()

    def link_for(self, model: str) -> tuple[Link, str]:
        """May block for seconds, while an embedded server starts."""
        with self._lock:
            if self._closed:
                raise DigitwireError("the client is closed")
            if self._remote:
                return self._remote, model
            if model not in self._links:
                address, name = self._servers.enter_context(local_server(model))
                self._links[model] = _run(_link(address, Security(), True)).result(), name
            return self._links[model]

    def start(
        self,
        audio: Audio,
        options: Options,
        emit: Callable[[Event], None],
        partials: bool = False,
        live: bool = False,
        timeout: float | None = None,
    ) -> "Future[None]":
        """`emit` is called on the background loop, and must not block.

        With a `timeout`, it is a question: one answer, which must begin within that many seconds.
        """
        if timeout is not None and not timeout > 0:
            raise InputError(f"the timeout must be over 0 seconds, not {timeout}")
        link, model = self.link_for(options.model)
        options = dataclasses.replace(options, model=model)
        if timeout and options.complete_timeout is None:
            options = dataclasses.replace(options, complete_timeout=COMPLETE_TIMEOUT)
        settings = settings_of(options, audio.continuous, partials)
        frames = message_frames(options.message_ms, partials)
        profile = settings.speaker_profile
        settings.speaker_profile = without_enrolment(profile)
        request = Request(
            settings, options.step, frames, audio.stored, emit, options.max_age, profile
        )
        job = _run(
            ask(link, request, audio, timeout) if timeout else _stream(link, request, audio, live)
        )
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)
        return job

    def events(
        self,
        audio: Audio,
        options: Options,
        partials: bool = False,
        live: bool = False,
        timeout: float | None = None,
    ) -> "Events":
        return Events(lambda emit: self.start(audio, options, emit, partials, live, timeout))

    def request(self, model: str, ask: Callable[[Link, str], Coroutine[Any, Any, Value]]) -> Value:
        """Runs `ask` with the model's link and its name on that server, and waits for it."""
        job = _run(ask(*self.link_for(model)))
        try:
            return job.result()
        finally:
            job.cancel()

    def close(self) -> None:
        with self._lock, self._servers:
            if self._closed:
                return
            self._closed = True
            for job in self._jobs.copy():
                job.cancel()
            for link in [self._remote] if self._remote else [k for k, _ in self._links.values()]:
                _run(link.close()).result()


class Events:
    """A running recognition. Leaving the iteration early cancels it."""

    def __init__(self, start: Callable[[Callable[[Event], None]], "Future[None]"]) -> None:
        self._queue: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self.job = start(self._queue.put)
        self.job.add_done_callback(lambda _: self._queue.put(None))

    def __iter__(self) -> Iterator[Event]:
        try:
            while event := self._queue.get():
                yield event
            if not self.job.cancelled():
                self.job.result()
        finally:
            self.job.cancel()


async def _stream(link: Link, request: Request, audio: Audio, live: bool) -> None:
    await Stream(link, request, audio, live).run()


async def _link(address: str, security: Security, embedded: bool) -> Link:
    return Link(Route(address, security), embedded)


def _run(coroutine: Coroutine[Any, Any, Value]) -> "Future[Value]":
    with _loop_lock:
        loop = _background_loop(os.getpid())
    return asyncio.run_coroutine_threadsafe(coroutine, loop)


@functools.cache
def _background_loop(process: int) -> asyncio.AbstractEventLoop:
    """A process has one loop, because each event wakes every loop that grpc.aio ever used."""

    def report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if not isinstance(error, BlockingIOError) and str(error) != "Event loop is closed":
            loop.default_exception_handler(context)

    loop = asyncio.new_event_loop()
    loop.set_exception_handler(report)
    threading.Thread(target=loop.run_forever, name="digitwire-client", daemon=True).start()
    return loop
