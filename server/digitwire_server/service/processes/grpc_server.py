"""One worker's gRPC port, from binding to closing."""

import asyncio

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from digitwire_server.service.calls.recognizer import Recognizer
from digitwire_server.service.calls.tls import Certificate
from digitwire_server.service.config import Config
from digitwire_server.service.processes.grpc_methods import SERVICE_NAME, handler_of
from digitwire_server.service.processes.ports import address_of, cannot_listen

_SPARE_SECONDS = 2.0  # gRPC waits this much beyond the drain, so `close` ends the last calls.
GRPC_OPTIONS = {
    # gRPC cancels unseen calls beyond these limits, and each call of a burst must get a status.
    "grpc.server.max_pending_requests": 100_000,
    "grpc.server.max_pending_requests_hard_limit": 100_000,
    # Deployed clients may ping every 4 s. The server's own pings find devices that vanished.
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


class GrpcPort:
    def __init__(
        self, config: Config, recognizer: Recognizer, certificate: Certificate | None
    ) -> None:
        self._config, self._certificate = config, certificate
        self._is_listening = False
        self._health = health.aio.HealthServicer()
        handler = handler_of(recognizer)
        names = (SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME)
        self._listeners = []
        # gRPC calls back into these objects, but keeps no reference to them.
        self._credentials = [self._new_credentials() for _ in range(config.listeners)]
        for credentials in self._credentials:
            listener, self.port = self._bind(config.port, credentials)
            listener.add_generic_rpc_handlers([handler])
            reflection.enable_server_reflection(names, listener)
            self._listeners.append(listener)
        self._servers = self._listeners.copy()
        if config.health_port is not None:
            self._servers.append(self._bind(config.health_port, None)[0])

    async def listen(self, certificate: Certificate | None) -> None:
        self._certificate = certificate
        if self._is_listening:
            return
        self._is_listening = True
        await self._health.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        for server in self._servers:
            await server.start()

    async def stop_listening(self) -> None:
        await self._health.enter_graceful_shutdown()
        # This closes the port and sends GOAWAY. It cannot be left to wait for the calls, because
        # a health watch never ends.
        patience = self._config.drain_seconds + _SPARE_SECONDS
        self._stopped = asyncio.gather(*(listener.stop(patience) for listener in self._listeners))

    async def close(self, patience: float) -> None:
        await asyncio.wait([self._stopped], timeout=patience)
        for server in self._servers:
            await server.stop(None)
        await self._stopped

    def _new_credentials(self) -> grpc.ServerCredentials | None:
        """Before each handshake, gRPC asks them whether the certificate has changed."""
        if not (in_use := self._certificate):
            return None

        def changed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal in_use
            if not self._certificate or self._certificate is in_use:
                return None
            in_use = self._certificate
            return in_use.for_grpc()

        is_mutual = in_use.client_authority is not None
        return grpc.dynamic_ssl_server_credentials(in_use.for_grpc(), changed, is_mutual)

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
