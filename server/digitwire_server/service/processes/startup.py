"""From settings to a running server: checks, ports, metrics and workers."""

import socket
import sys
from contextlib import ExitStack
from dataclasses import replace

from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.config import Config
from digitwire_server.service.processes.credentials import CredentialStore
from digitwire_server.service.processes.ports import (
    address_of,
    bound_host,
    bound_sockets,
    is_loopback,
    reserved,
)
from digitwire_server.service.processes.supervisor import Supervisor
from digitwire_server.service.processes.worker import ModelHashes, run_worker
from digitwire_server.service.telemetry import logs
from digitwire_server.service.telemetry.metrics import VERSION, serving_metrics
from digitwire_shared.errors import InputError

# A grpc.aio server takes one new call for each turn of the event loop, and queues the rest out of
# sight, where they can be neither counted nor refused. So a worker runs several on its port. Only
# Linux spreads connections over them. The price is that another gRPC program of the same user
# can later bind the port without an error.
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
    check_authentication(config)
    # What would fail in each worker fails here instead, once and with its cause.
    store = CredentialStore(config)
    store.reload_on_sighup()
    Catalog(config.models)
    table, tls = store.table, store.current.certificate is not None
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
            for bound in bound_sockets(host, config.metrics_port, shared=False):
                addresses["metrics_address"] = address_of(host, bound.getsockname()[1])
                stack.enter_context(serving_metrics(table, bound))
        warn_if_exposed(config, tls)

        def announce(model_hashes: ModelHashes) -> None:
            table.model_hashes = model_hashes
            logs.info(
                "listening",
                **addresses,
                version=VERSION,
                models=list(model_hashes),
                model_hashes=model_hashes,
                workers=config.workers,
                tls=tls,
            )

        if config.workers > 1:
            Supervisor(config, store).run(announce)
        else:
            run_worker(config, table, 0, store.subscribe(), announce)


def check_authentication(config: Config) -> None:
    if not (config.authenticates or config.allow_anonymous or is_loopback(config.host)):
        raise InputError(
            f"anyone who can reach {config.host} could use this server. Either require a token "
            "(--token-file or DIGITWIRE_TOKEN) or a client certificate (--tls-client-ca), or say "
            "that anyone may call, with --allow-anonymous"
        )


def warn_if_exposed(config: Config, tls: bool) -> None:
    if is_loopback(config.host):
        return
    if bound_host(config.host) != config.host.strip("[]"):
        logs.info(
            "ipv6_too",
            message="0.0.0.0 also opens IPv6, since gRPC cannot separate the two: "
            "to avoid that, give --host one of this machine's addresses",
        )
    if not config.authenticates:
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
