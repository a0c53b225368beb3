"""One worker's gRPC server, from binding to draining."""

import asyncio
from time import monotonic

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from digitwire_server.service.calls.access import server_credentials
from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.calls.methods import SERVICE_NAME, Recognizer
from digitwire_server.service.calls.statuses import STOPPING
from digitwire_server.service.config import Config
from digitwire_server.service.processes.ports import address_of, cannot_listen
from digitwire_server.service.telemetry import counters

_LAST_WORDS_SECONDS = 1.0  # for the final statuses to leave
GRPC_OPTIONS = {
    # Past these the core cancels calls that Python has not seen yet. A burst must get a status.
    "grpc.server.max_pending_requests": 100_000,
    "grpc.server.max_pending_requests_hard_limit": 100_000,
    # Older clients ping every 4 s. The server's own pings find the devices that vanished.
    "grpc.http2.min_ping_interval_without_data_ms": 1000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.keepalive_time_ms": 60_000,
    "grpc.keepalive_timeout_ms": 20_000,
    # Idle or busy, devices reconnect, so that servers added behind a balancer of connections get
    # their share. Running calls finish. (max_connection_idle_ms would make clients print an error.)
    "grpc.max_connection_age_ms": 300_000,
    "grpc.server_handshake_timeout_ms": 20_000,
    # Probing would cost a ping for most messages, and let a fast sender's window grow.
    "grpc.http2.bdp_probe": 0,
    "grpc.enable_channelz": 0,
}


class Server:
    """Make and use it on one running event loop."""

    def __init__(
        self, config: Config, catalog: Catalog, table: counters.CounterTable, worker: int
    ) -> None:
        self._config, self._row = config, table.row(worker)
        self._recognizer = Recognizer(config, catalog, table, worker)
        self._health = health.aio.HealthServicer()
        credentials, handler = server_credentials(config), self._recognizer.handler()
        names = (SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME)
        self._listeners = []
        for _ in range(config.listeners):
            listener, self.port = self._bind(config.port, credentials)
            listener.add_generic_rpc_handlers([handler])
            reflection.enable_server_reflection(names, listener)
            self._listeners.append(listener)
        self._servers = self._listeners.copy()
        if config.health_port is not None:
            self._servers.append(self._bind(config.health_port, None)[0])

    async def start(self) -> None:
        await self._health.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        self._sweeper = asyncio.create_task(self._recognizer.sweep())
        for server in self._servers:
            await server.start()
        self._row[counters.READY] = 1

    async def drain(self, hurry: asyncio.Event) -> int:
        """Take no new calls and let the running ones end. Returns how many had to be cut off."""
        calls, grace = self._recognizer.calls, self._config.drain_seconds
        self._row[counters.READY] = 0
        self._recognizer.stopping = True
        await self._health.enter_graceful_shutdown()
        # This closes the port and sends GOAWAY. It cannot be left to wait for the calls, because
        # a health watch never ends.
        patience = grace + 2 * _LAST_WORDS_SECONDS
        stopped = asyncio.gather(*(listener.stop(patience) for listener in self._listeners))
        deadline = monotonic() + grace
        while calls and monotonic() < deadline and not hurry.is_set():
            await asyncio.sleep(0.02)
        cut_off = len(calls)
        for call in calls:
            call.abort(STOPPING)
        await asyncio.wait([stopped], timeout=_LAST_WORDS_SECONDS if grace else 0.05)
        for server in self._servers:
            await server.stop(None)
        await stopped
        self._sweeper.cancel()
        return cut_off

    def _bind(
        self, port: int, credentials: grpc.ServerCredentials | None
    ) -> tuple[grpc.aio.Server, int]:
        config = self._config
        options = GRPC_OPTIONS | {
            "grpc.so_reuseport": int(config.shares_port),
            "grpc.max_receive_message_length": config.max_message_bytes,
        }
        server = grpc.aio.server(options=list(options.items()))
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        address = address_of(config.host, port)
        try:
            if credentials:
                return server, server.add_secure_port(address, credentials)
            return server, server.add_insecure_port(address)
        except RuntimeError:
            raise cannot_listen(config.host, port, OSError("the port is not free")) from None
