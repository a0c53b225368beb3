"""From settings to a running server: checks, ports, metrics and workers."""

import socket
import sys
from contextlib import ExitStack
from dataclasses import replace

from digitwire_server.service.calls.access import server_credentials
from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.config import Config
from digitwire_server.service.processes.handshake import check_handshake
from digitwire_server.service.processes.ports import (
    address_of,
    bound_host,
    cannot_listen,
    is_loopback,
    reserved,
)
from digitwire_server.service.processes.supervisor import Supervisor
from digitwire_server.service.processes.worker import run_worker
from digitwire_server.service.telemetry import logs
from digitwire_server.service.telemetry.counters import CounterTable
from digitwire_server.service.telemetry.metrics import serving_metrics
from digitwire_shared.errors import InputError

# A grpc.aio server takes one new call for each turn of the event loop, and queues the rest out of
# sight, where they can be neither counted nor refused. So a worker runs several on its port. Only
# Linux spreads connections over them.
LISTENERS = 48 if sys.platform == "linux" else 1


def run_server(config: Config) -> None:
    """Returns once the server has been signalled and has drained."""
    logs.configure(config.log_level)
    config = replace(config, listeners=LISTENERS)
    sharing, host = config.shares_port, config.host
    if sharing and not hasattr(socket, "SO_REUSEPORT"):
        raise InputError("this system cannot share a port among workers: use --workers 1")
    ports = [
        *filter(None, (config.port, config.http_port, config.health_port, config.metrics_port))
    ]
    if len(set(ports)) < len(ports):
        raise InputError("--port, --http-port, --health-port and --metrics-port must differ")
    # What would fail in each worker fails here instead, once and with its cause.
    tls = server_credentials(config) is not None
    if config.tls_cert and config.tls_key:
        check_handshake(config.tls_cert, config.tls_key)
    models = Catalog(config.models).names
    table = CounterTable(config.workers, len(config.tokens))
    with ExitStack() as stack:
        config = replace(config, port=stack.enter_context(reserved(host, config.port, sharing)))
        addresses = {"address": address_of(host, config.port)}
        if config.http_port is not None:
            port = stack.enter_context(reserved(host, config.http_port, sharing))
            config = replace(config, http_port=port)
            addresses["http_address"] = address_of(host, port)
        if config.health_port is not None:
            port = stack.enter_context(reserved(host, config.health_port, sharing))
            config = replace(config, health_port=port)
            addresses["health_address"] = address_of(host, port)
        if config.metrics_port is not None:
            try:
                port = stack.enter_context(
                    serving_metrics(table, bound_host(host), config.metrics_port)
                )
            except OSError as error:
                raise cannot_listen(host, config.metrics_port, error) from None
            addresses["metrics_address"] = address_of(host, port)
        warn_if_exposed(config, tls)

        def announce() -> None:
            logs.info("listening", **addresses, models=models, workers=config.workers, tls=tls)

        if config.workers > 1:
            Supervisor(config, table).run(announce)
        else:
            run_worker(config, table, 0, announce)


def warn_if_exposed(config: Config, tls: bool) -> None:
    if is_loopback(config.host):
        return
    if bound_host(config.host) != config.host.strip("[]"):
        logs.info(
            "ipv6_too",
            message="0.0.0.0 also opens IPv6, since gRPC cannot separate the two: "
            "to avoid that, give --host one of this machine's addresses",
        )
    if not (config.tokens or config.tls_client_ca):
        logs.warning(
            "no_authentication",
            message="the server is open to the network without authentication: "
            "use --token-file or --tls-client-ca",
        )
    if not tls:
        logs.warning(
            "no_encryption",
            message="digits and tokens travel in the clear: use --tls-cert and --tls-key",
        )
