"""How a device reaches its server: over gRPC, through the real client's code, or a WebSocket."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, Protocol

from grpc import StatusCode

from digitwire_client.transport.calling.call import Call
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.connecting.route import Route
from digitwire_client.transport.connecting.security import Security
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import DigitwireError, InputError
from digitwire_shared.v1 import recognizer_pb2 as pb


class AnyCall(Protocol):
    """`Call` documents it."""

    stalled: bool

    async def run(
        self,
        talk: Callable[[], Coroutine[Any, Any, None]],
        hear: Callable[[pb.RecognizeResponse], None],
    ) -> None: ...

    async def open(self, settings: bytes) -> None: ...

    async def send(self, frames: bytes, last: bool) -> None: ...

    def hang_up(self) -> None: ...


class Door(Protocol):
    """One device's connection, which is made again when it is lost. Failures are AioRpcError."""

    address: str  # HOST:PORT

    async def connect(self) -> None: ...

    async def close(self) -> None: ...

    async def fetch_codec(self, model: str, timeout: float) -> Codec: ...

    def call(self, stalls: int, result_seconds: float) -> AnyCall: ...

    def error_of(self, code: StatusCode, message: str) -> DigitwireError: ...


def doors_to(server: str, security: Security) -> Callable[[], Door]:
    if "://" not in server:
        return partial(_GrpcDoor, Route(server, security))
    try:
        from digitwire_client.loadtest.websocket import WebSocketDoor, WebSocketRoute
    except ModuleNotFoundError:
        raise InputError("a ws:// server needs aiohttp: install the [server] extra") from None
    return partial(WebSocketDoor, WebSocketRoute.of(server, security))


class _GrpcDoor(Link):
    def __init__(self, route: Route) -> None:
        super().__init__(route)
        self.address = route.address

    async def connect(self) -> None:
        connection = await self.acquire()
        try:
            await connection.channel.channel_ready()
        finally:
            self.release(connection)

    def call(self, stalls: int, result_seconds: float) -> Call:
        return Call(self, stalls, result_seconds)

    def error_of(self, code: StatusCode, message: str) -> DigitwireError:
        return self.route.error_of(code, message)
