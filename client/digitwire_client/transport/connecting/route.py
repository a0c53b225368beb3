"""A server's address: a gRPC channel to it, and what a failure there means to the user."""

import os
import re
from collections.abc import Iterable

import grpc
from grpc import StatusCode

from digitwire_client.errors import ServerError
from digitwire_client.text import printable
from digitwire_client.transport.connecting.failures import CLOSED, plain_cause
from digitwire_client.transport.connecting.security import Security, is_loopback, tls_credentials
from digitwire_shared.errors import DigitwireError, InputError, LimitError, UnknownModelError

# gRPC's default resolver skips the system's name services, and with them `.local` names. It reads
# this variable once, when the process opens its first channel or server.
os.environ.setdefault("GRPC_DNS_RESOLVER", "native")

# This option makes a channel try a name's addresses in random order.
SHUFFLE_ADDRESSES = (
    "grpc.service_config",
    '{"loadBalancingConfig": [{"pick_first": {"shuffleAddressList": true}}]}',
)
_PROXY_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")  # gRPC uses the first that is set.
_CHANNEL_OPTIONS: dict[str, int | str] = {
    # A stream watches its own server, so on a healthy link no ping is ever due. The pings are for
    # other calls that may hang, such as an enrolment. Nothing is sent between calls.
    "grpc.keepalive_time_ms": 10_000,
    "grpc.keepalive_timeout_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.initial_reconnect_backoff_ms": 250,
    "grpc.max_reconnect_backoff_ms": 2000,
    "grpc.min_reconnect_backoff_ms": 8000,  # In spite of its name, this limits connecting.
    "grpc.http2.bdp_probe": 0,  # The probe would add a ping to most responses.
    "grpc.enable_retries": 0,
    "grpc.service_config_disable_resolution": 1,
    "grpc.use_local_subchannel_pool": 1,  # A new channel must be a new connection.
    "grpc.enable_channelz": 0,
}
_ADDRESS = re.compile(r"(?P<host>\[[0-9A-Za-z:.%]+\]|[\w.-]+):(?P<port>[0-9]{1,5})")
_INPUT_ERRORS = {
    StatusCode.INVALID_ARGUMENT: InputError,
    StatusCode.NOT_FOUND: UnknownModelError,
    StatusCode.OUT_OF_RANGE: LimitError,
}


class Route:
    """Any number of links to one server may share it."""

    def __init__(self, address: str, security: Security) -> None:
        self.address, self.host = address, split_address(address)[0]
        self.security = security.for_host(self.host)
        self.uses_tls = tls_credentials(self.security) is not None  # This refuses a bad PEM file.
        self.has_connected = False

    def error_of(self, code: StatusCode, message: str) -> DigitwireError:
        """What a failed call means to the user."""
        message, address = printable(message[:400]), self.address
        if code in _INPUT_ERRORS:
            return _INPUT_ERRORS[code](message)
        if code is StatusCode.UNAVAILABLE:
            cause = plain_cause(message)
            if cause == CLOSED and not self.has_connected:
                need = "a client certificate, or --plaintext" if self.uses_tls else "TLS"
                cause += f" (does it need {need}?)"
            if variable := _proxy_variable(self.host):
                address += f" (${variable} is set)"
            return ServerError(f"cannot reach a server at {address}: {cause}")
        if code is StatusCode.UNIMPLEMENTED:
            return ServerError(f"{address} is not a digitwire server")
        return ServerError(f"the server at {address} answered {code.name}: {message}")


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 65536:
        raise InputError(f"the server's address must be HOST:PORT, not {address!r:.80}")
    return match["host"].strip("[]"), int(match["port"])


def open_channel(
    address: str, security: Security, extra_options: Iterable[tuple[str, int | str]] = ()
) -> grpc.aio.Channel:
    """Call on a running event loop. The channel connects when it is first used."""
    host = split_address(address)[0]
    proxy = {"grpc.enable_http_proxy": int(bool(_proxy_variable(host)))}
    options = list((_CHANNEL_OPTIONS | proxy | dict(extra_options)).items())
    if credentials := tls_credentials(security.for_host(host)):
        return grpc.aio.secure_channel(f"dns:///{address}", credentials, options)
    return grpc.aio.insecure_channel(f"dns:///{address}", options)


def _proxy_variable(host: str) -> str | None:
    """gRPC applies no_proxy itself, but it exempts neither loopback nor "*"."""
    exempt = os.environ.get("no_grpc_proxy", os.environ.get("no_proxy", ""))  # noqa: SIM112
    if is_loopback(host) or "*" in exempt.replace(",", " ").split():
        return None
    return next((name for name in _PROXY_VARIABLES if os.environ.get(name)), None)
