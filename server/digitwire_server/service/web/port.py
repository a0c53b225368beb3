"""One worker's HTTP port: its connections and their limits, from listening to closing."""

import asyncio
import logging
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import cast

from aiohttp import hdrs, web
from aiohttp.http import HttpProcessingError

from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.calls.recognizer import Recognizer
from digitwire_server.service.calls.tls import Certificate
from digitwire_server.service.config import Config
from digitwire_server.service.web.routes import Routes

_MAX_CONNECTIONS = 20_000
_MAX_HEADERS, _MAX_LINE_BYTES = 64, 8190
_LONGEST_IDLE_SECONDS = 3600.0  # --idle-seconds may be infinite, but a socket's timers may not.
_LINGER_SECONDS = 2.0  # A refused body is read for so long, so that its sender sees the reply.
_SOCKET_BUFFER_BYTES = 32 << 10  # By default the system holds megabytes for a client that floods.
_BACKLOG = 4096
_POLL_SECONDS = 0.01


def _is_own_fault(record: logging.LogRecord) -> bool:
    """aiohttp also logs each malformed request as an error, so anybody could fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_logger = logging.getLogger("digitwire.http")
_logger.addFilter(_is_own_fault)


class HttpPort:
    def __init__(
        self,
        config: Config,
        catalog: Catalog,
        recognizer: Recognizer,
        sockets: Sequence[socket.socket],
        private: bool,
    ) -> None:
        """The `sockets` are bound, and `private` if all are on loopback."""
        self._sockets = sockets
        self._idle_seconds = min(config.idle_seconds, _LONGEST_IDLE_SECONDS)
        self._routes = Routes(config, catalog, recognizer, private)
        self._connections = _Connections(self._handle, handler_cancellation=True)
        self._listeners: list[asyncio.Server] = []

    async def listen(self, certificate: Certificate | None) -> None:
        """New listeners take over the sockets, which stay open, so no connection is lost."""
        tls = certificate.for_http() if certificate else None
        former, self._listeners = self._listeners, []
        for bound in self._sockets:  # Connections inherit these options.
            for buffer in (socket.SO_SNDBUF, socket.SO_RCVBUF):
                bound.setsockopt(socket.SOL_SOCKET, buffer, _SOCKET_BUFFER_BYTES)
            if hasattr(socket, "TCP_USER_TIMEOUT"):  # It drops a client that reads nothing.
                patience_ms = round(1000 * max(2 * self._idle_seconds, 20))
                bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, patience_ms)
            listener = await asyncio.get_running_loop().create_server(
                self._new_connection,
                sock=bound.dup(),
                backlog=_BACKLOG,
                ssl=tls,
                ssl_handshake_timeout=self._idle_seconds if tls else None,
            )
            self._listeners.append(listener)
        for listener in former:
            listener.close()

    async def stop_listening(self) -> None:
        for listener in self._listeners:
            listener.close()
        for bound in self._sockets:
            bound.close()
        for websocket in self._routes.websockets:
            websocket.retire()

    async def close(self, patience: float) -> None:
        deadline = monotonic() + patience
        while self._routes.websockets and monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        self._connections.pre_shutdown()
        await self._connections.shutdown(max(0.05, deadline - monotonic()))

    def _new_connection(self) -> "_Connection":
        return _Connection(
            self._connections,
            loop=asyncio.get_running_loop(),
            keepalive_timeout=self._idle_seconds,  # It runs until a request's headers are whole.
            max_headers=_MAX_HEADERS,
            max_line_size=_MAX_LINE_BYTES,
            max_field_size=_MAX_LINE_BYTES,
            read_bufsize=_SOCKET_BUFFER_BYTES,
            lingering_time=_LINGER_SECONDS,
            auto_decompress=False,
            access_log=None,  # type: ignore[arg-type]  # A URL may hold a list of PINs.
            logger=_logger,
        )

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        with cast(_Connection, request.protocol).answering(request):
            return await self._routes.handle(request)


class _Connection(web.RequestHandler):
    """Answers a client that sends a whole request and then shuts down its sending side, which
    aiohttp would take for a client that has gone. asyncio has no such half-close over TLS."""

    _answering: web.BaseRequest | None = None
    _closer: asyncio.TimerHandle | None = None  # from the client's shutdown on

    @contextmanager
    def answering(self, request: web.BaseRequest) -> Iterator[None]:
        self._answering = request
        try:
            yield
        finally:
            self._answering = None
            if self._closer:
                self._close_soon()

    def eof_received(self) -> bool:  # type: ignore[override]
        is_broken_off = self._answering is not None and not self._owes_a_reply()
        if is_broken_off or not (self.transport and self.transport.can_write_eof()):
            return False
        self._close_soon()
        return True

    def _close_soon(self, polls: int = 3) -> None:
        """Waits a few turns of the loop, which a request that is queued needs to start."""
        if self._closer:  # uvloop reports the shutdown again whenever aiohttp resumes reading.
            self._closer.cancel()
        if polls:
            loop = asyncio.get_running_loop()
            self._closer = loop.call_later(_POLL_SECONDS, self._close_soon, polls - 1)
        elif self.transport and not self._owes_a_reply():
            self.transport.close()

    def _owes_a_reply(self) -> bool:
        if (request := self._answering) is None:
            return False
        return request.content.is_eof() and hdrs.UPGRADE not in request.headers


class _Connections(web.Server):
    open = 0

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        self.open += 1
        if self.open > _MAX_CONNECTIONS:
            transport.abort()

    def connection_lost(
        self, handler: web.RequestHandler, exc: BaseException | None = None
    ) -> None:
        super().connection_lost(handler, exc)
        self.open -= 1
