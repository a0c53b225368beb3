"""What a client keeps of a server: its codecs, and a connection that is replaced as needed."""

import asyncio
import hashlib
import math
import os
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import TypeVar

import grpc
from grpc.aio import AioRpcError

from digitwire_client.errors import ServerError
from digitwire_client.transport.connecting.failures import (
    NO_HANDSHAKE,
    is_full,
    status_of,
    unavailable,
)
from digitwire_client.transport.connecting.pacer import Pacer
from digitwire_client.transport.connecting.retries import Outage
from digitwire_client.transport.connecting.route import SHUFFLE_ADDRESSES, Route, open_channel
from digitwire_shared.archive import read_file, write_file
from digitwire_shared.codecs import codec_from_bytes, default_codec
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError
from digitwire_shared.trailers import KEEP_CONNECTION
from digitwire_shared.v1 import recognizer_pb2 as pb

Value = TypeVar("Value")

_SERVICE = "/digitwire.v1.Recognizer/"
_PROBE_METHOD = "/grpc.health.v1.Health/Check"
_REPLACE_SECONDS = 0.5  # New connections are made at least this far apart.
# Behind a balancer any call may land on a server that hangs. These are the seconds after which a
# call that is safe to repeat is made again, beside the first.
_PROBE_REPEATS = (1.0, 1.0)
_REQUEST_REPEATS = (3.0, 6.0)
# The kernel accepts connections for a frozen worker too. So beside a handshake that hangs, others
# are started, which may reach another worker. TLS takes seconds on a thin link, and more at once
# would choke it.
_HANDSHAKE_REPEATS, _TLS_HANDSHAKE_REPEATS = (1.5, *[0.5] * 7), (5.0, *[0.4] * 7)
_HUNG_SECONDS = 7.0  # a handshake that fails this late has run out of time
_SLOW_LINK = 1000  # bytes a second; a large request gets the time to cross such a link as well
_WORKING = (grpc.ChannelConnectivity.READY, grpc.ChannelConnectivity.CONNECTING)


class Connection:
    """A channel and its pacer. Once it is replaced, it closes with its last call."""

    def __init__(self, route: Route, shuffle: bool, patience: float) -> None:
        options = [SHUFFLE_ADDRESSES] if shuffle else []
        self.channel = open_channel(route.address, route.security, options)
        self.recognize = self.channel.stream_stream(_SERVICE + "Recognize")
        self.pacer = Pacer(lambda: _first_of(self._probe, _PROBE_REPEATS), patience)
        self.calls = 0
        self.unwanted = False  # its server is full or silent
        self.hung = False  # True if its handshake ran out of time.

    async def shake_hands(self) -> bool:
        """Connects, and returns whether that worked. If not, the next call raises the cause."""
        began, states = monotonic(), grpc.ChannelConnectivity
        while (state := self.channel.get_state(True)) in (states.IDLE, states.CONNECTING):
            await self.channel.wait_for_state_change(state)
        self.hung = state is not states.READY and monotonic() - began > _HUNG_SECONDS
        return state is states.READY

    async def close(self) -> None:
        self.pacer.close()
        await self.channel.close()

    async def _probe(self) -> bool:
        with suppress(AioRpcError):
            await self.channel.unary_unary(_PROBE_METHOD)(b"")
            return True
        return False


class Link:
    """Make and use it on one running event loop."""

    def __init__(self, route: Route, embedded: bool = False) -> None:
        self.route, self.embedded = route, embedded
        self.metadata = route.security.metadata
        self.outage = Outage(route)
        self.silences = 0  # connections given up in a row because nothing came back
        self._current: Connection | None = None
        self._connections: set[Connection] = set()
        self._replaced_at = -math.inf
        self._closing: set[asyncio.Task[None]] = set()
        self._codecs: dict[str, Codec] = {}
        self._connecting, self._fetching = asyncio.Lock(), asyncio.Lock()

    def patience(self, failures: int) -> float:
        """Returns a factor for timeouts. It grows with failures, so that a slow peer succeeds."""
        return 16 if self.embedded else 2 ** min(max(0, failures - 1), 4)

    async def acquire(self) -> Connection:
        """Lends a connection to one call, which must `release` it. Raises AioRpcError."""
        async with self._connecting:
            old = self._current
            if not old or self._is_due(old):
                self._current = await self._connect(shuffle=bool(old and old.unwanted))
                self._connections.add(self._current)
                self._replaced_at = monotonic()
                if old:
                    self._close_if_unused(old)
            assert self._current
            self._current.calls += 1
            return self._current

    def release(self, connection: Connection) -> None:
        connection.calls -= 1
        self._close_if_unused(connection)

    async def review(self, connection: Connection, error: AioRpcError) -> AioRpcError:
        """Learns from a call's failure. Returns the error that tells its cause best."""
        code, message = status_of(error)
        if is_full(code, message) and KEEP_CONNECTION not in tuple(error.trailing_metadata() or ()):
            connection.unwanted = True  # a new connection may reach another server
        if connection.hung and code is grpc.StatusCode.UNAVAILABLE:
            return unavailable(NO_HANDSHAKE)
        return error

    async def request(self, method: str, request: bytes, timeout: float) -> bytes:
        """A unary call that is safe to repeat. Raises AioRpcError."""
        repeats = [seconds + len(request) / _SLOW_LINK for seconds in _REQUEST_REPEATS]
        return await _first_of(
            lambda: self._request(method, request, timeout), () if self.embedded else repeats
        )

    def codec(self, model: str) -> Codec:
        if model not in self._codecs:
            cached = not self.embedded
            guess = _recall_codec(self.route.address, model) if cached else default_codec()
            self._codecs[model] = guess
        return self._codecs[model]

    async def fetch_codec(self, model: str, timeout: float = 300) -> Codec:
        request = pb.GetCodecRequest(model=model).SerializeToString()
        response = pb.GetCodecResponse.FromString(await self.request("GetCodec", request, timeout))
        try:
            codec = codec_from_bytes(response.codec_file)
            if codec.hash != response.codec_hash:
                raise InputError("it does not match its hash")
        except InputError as error:
            raise ServerError(f"cannot use the codec from {self.route.address}: {error}") from None
        return codec

    async def replace_codec(self, model: str, refused: Codec) -> None:
        async with self._fetching:
            if self._codecs[model] is not refused:
                return  # another call has fetched it
            self._codecs[model] = codec = await self.fetch_codec(model)
            if not self.embedded:
                _remember_codec(self.route.address, model, codec)

    async def close(self) -> None:
        """Ends every call. A later one connects anew."""
        connections, self._connections, self._current = self._connections, set(), None
        await asyncio.gather(*(c.close() for c in connections), *self._closing)

    async def _connect(self, shuffle: bool) -> Connection:
        """Races handshakes, and returns the first connection to succeed or fail."""
        tried: list[Connection] = []

        async def connect() -> Connection:
            tried.append(new := Connection(self.route, shuffle, self.patience(self.silences + 1)))
            if await new.shake_hands():
                self.route.has_connected = True
            return new

        repeats = _TLS_HANDSHAKE_REPEATS if self.route.uses_tls else _HANDSHAKE_REPEATS
        try:
            tried.remove(first := await _first_of(connect, () if self.embedded else repeats))
            return first
        finally:
            for connection in tried:
                self._close_soon(connection)

    async def _request(self, method: str, request: bytes, timeout: float) -> bytes:
        connection = await self.acquire()
        try:
            call = connection.channel.unary_unary(_SERVICE + method)
            return await call(request, metadata=self.metadata, timeout=timeout)
        except AioRpcError as error:
            raise await self.review(connection, error) from None
        finally:
            self.release(connection)

    def _is_due(self, connection: Connection) -> bool:
        """A lost connection is replaced too, so that the name is looked up again."""
        if monotonic() - self._replaced_at < _REPLACE_SECONDS:
            return False
        return connection.unwanted or connection.channel.get_state() not in _WORKING

    def _close_if_unused(self, connection: Connection) -> None:
        retired = connection is not self._current and connection in self._connections
        if retired and not connection.calls:
            self._connections.remove(connection)
            self._close_soon(connection)

    def _close_soon(self, connection: Connection) -> None:
        self._closing.add(task := asyncio.create_task(connection.close()))
        task.add_done_callback(self._closing.discard)


async def _first_of(attempt: Callable[[], Awaitable[Value]], repeats: Sequence[float]) -> Value:
    """The outcome of whichever attempt ends first. Another starts after each of `repeats`."""
    attempts: list[asyncio.Future[Value]] = []
    try:
        for seconds in (*repeats, None):
            attempts.append(asyncio.ensure_future(attempt()))
            done, _ = await asyncio.wait(
                attempts, timeout=seconds, return_when=asyncio.FIRST_COMPLETED
            )
            if done:
                break
        return min(done, key=lambda outcome: outcome.exception() is not None).result()
    finally:
        for unfinished in attempts:
            unfinished.cancel()


def _recall_codec(address: str, model: str) -> Codec:
    """Returns the codec that this model needed in an earlier run. The server checks it."""
    with suppress(InputError):
        return codec_from_bytes(read_file(_codec_path(address, model)))
    return default_codec()


def _remember_codec(address: str, model: str, codec: Codec) -> None:
    with suppress(InputError):  # a read-only device fetches it in each run
        write_file(_codec_path(address, model), codec.to_bytes())


def _codec_path(address: str, model: str) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    key = hashlib.sha256(f"{address} {model}".encode()).hexdigest()[:16]
    return Path(cache, "digitwire", f"{key}.codec")
