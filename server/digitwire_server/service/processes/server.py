"""One worker's service behind its ports, from binding to draining."""

import asyncio
from time import monotonic
from typing import Protocol

from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.calls.recognizer import Recognizer
from digitwire_server.service.calls.statuses import STOPPING
from digitwire_server.service.calls.tls import Certificate
from digitwire_server.service.config import Config
from digitwire_server.service.processes.credentials import Credentials
from digitwire_server.service.processes.grpc_server import GrpcPort
from digitwire_server.service.processes.ports import bound_sockets, is_loopback
from digitwire_server.service.telemetry import counters

_LAST_WORDS_SECONDS = 1.0  # The last statuses get this long to leave.


class _Port(Protocol):
    async def listen(self, certificate: Certificate | None) -> None:
        """Called again with each new certificate, which only new connections get."""

    async def stop_listening(self) -> None:
        """Running calls go on."""

    async def close(self, patience: float) -> None:
        """Ends the connections that are still open after `patience` seconds."""


class Server:
    """Make and use it on one running event loop."""

    def __init__(
        self,
        config: Config,
        catalog: Catalog,
        table: counters.CounterTable,
        worker: int,
        credentials: Credentials,
    ) -> None:
        self._config, self._row = config, table.row(worker)
        self._recognizer = Recognizer(config, catalog, table, worker, credentials.tokens)
        self._certificate = credentials.certificate
        grpc_port = GrpcPort(config, self._recognizer, self._certificate)
        self.port = grpc_port.port
        self._ports: list[_Port] = [grpc_port]
        if config.http_port is not None:
            from digitwire_server.service.web.port import HttpPort  # aiohttp is slow to import.

            sockets = bound_sockets(config.host, config.http_port, config.shares_port)
            private = is_loopback(config.host)
            self._ports.append(HttpPort(config, catalog, self._recognizer, sockets, private))

    async def start(self) -> None:
        self._sweeper = asyncio.create_task(self._recognizer.sweep())
        for port in self._ports:
            await port.listen(self._certificate)
        self._row[counters.READY] = 1

    async def use(self, credentials: Credentials) -> None:
        """Running calls go on, even those of a token that was withdrawn."""
        self._recognizer.tokens = credentials.tokens
        if credentials.certificate != self._certificate:
            self._certificate = credentials.certificate
            for port in self._ports:
                await port.listen(self._certificate)

    async def drain(self, hurry: asyncio.Event) -> int:
        """Take no new calls and let the running ones end. Returns how many had to be cut off."""
        calls, grace = self._recognizer.calls, self._config.drain_seconds
        self._row[counters.READY] = 0
        self._recognizer.stopping = True
        for port in self._ports:
            await port.stop_listening()
        deadline = monotonic() + grace
        while calls and monotonic() < deadline and not hurry.is_set():
            await asyncio.sleep(0.02)
        cut_off = len(calls)
        for call in calls:
            call.abort(STOPPING)
        patience = _LAST_WORDS_SECONDS if grace else 0.05
        await asyncio.gather(*(port.close(patience) for port in self._ports))
        self._sweeper.cancel()
        return cut_off
