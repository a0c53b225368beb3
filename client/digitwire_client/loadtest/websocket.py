"""A device's calls on the server's HTTP port, with the receipts and patience of the gRPC client."""

import asyncio
import math
import re
import ssl
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any, NamedTuple

import aiohttp
from grpc import StatusCode

from digitwire_client.errors import ServerError
from digitwire_client.text import printable
from digitwire_client.transport.connecting import failures
from digitwire_client.transport.connecting.failures import failure, unavailable
from digitwire_client.transport.connecting.route import split_address
from digitwire_client.transport.connecting.security import Security, tls_credentials
from digitwire_shared.codecs import codec_from_bytes
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import DigitwireError, InputError
from digitwire_shared.packets import share_a_packet
from digitwire_shared.v1 import recognizer_pb2 as pb

_URL = re.compile(r"(wss?)://([^/]+?)(:[0-9]+)?(?:/|/v1/stream)?")
_CONNECT_SECONDS = 8.0
_RECEIPT_SECONDS = 4.5  # between requests for one
_SILENT_SECONDS = 3.5  # while a response is owed; a busy server sends a receipt each second
_WANTS_RECEIPT = pb.RecognizeRequest(frames=pb.Frames(wants_receipt=True)).SerializeToString()
_CODE_OF_NUMBER = {code.value[0]: code for code in StatusCode}
_CODE_OF_HANDSHAKE = {401: StatusCode.UNAUTHENTICATED, 403: StatusCode.PERMISSION_DENIED}


class WebSocketRoute(NamedTuple):
    address: str
    tls: ssl.SSLContext | None
    headers: dict[str, str]

    @classmethod
    def of(cls, url: str, security: Security) -> "WebSocketRoute":
        if not (match := _URL.fullmatch(url)):
            raise InputError(f"give HOST:PORT, ws://HOST:PORT or wss://HOST:PORT, not {url!r:.80}")
        secure = match[1] == "wss"
        split_address(address := match[2] + (match[3] or (":443" if secure else ":80")))
        if tls_credentials(security) and not secure:  # which also checks the files
            raise InputError("ws:// has no TLS: use wss://")
        tls = ssl.create_default_context(cafile=security.ca_file) if secure else None
        if tls and security.cert_file:
            tls.load_cert_chain(security.cert_file, security.key_file)
        return cls(address, tls, dict(security.metadata))


class WebSocketDoor:
    def __init__(self, route: WebSocketRoute) -> None:
        self._route, self.address = route, route.address
        self._base = f"{'https' if route.tls else 'http'}://{route.address}"
        self._session: aiohttp.ClientSession | None = None
        self.socket: aiohttp.ClientWebSocketResponse | None = None

    async def connect(self) -> None:
        if self.socket is None:
            with _statuses():
                async with asyncio.timeout(_CONNECT_SECONDS):
                    self.socket = await self._open_session().ws_connect(f"{self._base}/v1/stream")

    async def close(self) -> None:
        """With no closing handshake, since the server may hang."""
        session, self._session, self.socket = self._session, None, None
        if session:
            await session.close()

    async def fetch_codec(self, model: str, timeout: float) -> Codec:
        query = {"model": model, "format": "file"}
        with _statuses():
            async with asyncio.timeout(timeout):
                reply = await self._open_session().get(f"{self._base}/v1/codec", params=query)
                body = await reply.read()
            if not reply.ok:
                with suppress(aiohttp.ContentTypeError, ValueError, KeyError, TypeError):
                    error = await reply.json()
                    raise failure(StatusCode[error["code"]], str(error["message"]))
                reply.raise_for_status()
        try:
            return codec_from_bytes(body)
        except InputError as error:
            raise ServerError(f"cannot use the codec from {self.address}: {error}") from None

    def call(self, stalls: int, result_seconds: float) -> "WebSocketCall":
        return WebSocketCall(self, _SILENT_SECONDS * 2 ** max(0, stalls - 1), result_seconds)

    def error_of(self, code: StatusCode, message: str) -> DigitwireError:
        verb = "cannot reach the" if code is StatusCode.UNAVAILABLE else "refused by the"
        return ServerError(f"{verb} HTTP port at {self.address}: {printable(message[:400])}")

    def _open_session(self) -> aiohttp.ClientSession:
        self._session = self._session or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._route.tls or True),
            headers=self._route.headers,
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),  # as in firmware
        )
        return self._session


class WebSocketCall:
    def __init__(self, door: WebSocketDoor, patience: float, result_seconds: float) -> None:
        self._door, self._patience, self._result_seconds = door, patience, result_seconds
        self.stalled = self._hung_up = self._owes_receipt = False
        self._asked_at, self._ended_at = monotonic(), math.inf
        self._unsent: list[bytes] = []

    async def run(
        self,
        talk: Callable[[], Coroutine[Any, Any, None]],
        hear: Callable[[pb.RecognizeResponse], None],
    ) -> None:
        await self._door.connect()
        assert self._door.socket
        self._socket, end = self._door.socket, None
        sender = asyncio.create_task(self._talk(talk))
        try:
            async with asyncio.timeout(None) as self._watch:
                end = await self._read(hear)
        except TimeoutError:
            if not self._hung_up:
                self.stalled = True
                raise unavailable(failures.SERVER_SILENT) from None
        finally:
            sender.cancel()
            if end is None or _should_move(end):
                await self._door.close()
        if end and end.code:
            raise failure(_CODE_OF_NUMBER.get(end.code, StatusCode.UNKNOWN), end.message)

    async def open(self, settings: bytes) -> None:
        self._unsent = [settings]  # they travel with the first frames

    async def send(self, frames: bytes, last: bool) -> None:
        now, awaited = monotonic(), self._owes_receipt
        if last:
            self._ended_at = now
        elif not awaited and now - self._asked_at >= _RECEIPT_SECONDS:
            frames += _WANTS_RECEIPT  # protobuf merges repeated parts
            self._asked_at, self._owes_receipt = now, True
        if not awaited:
            self._expect()
        messages, self._unsent = [*self._unsent, frames, *([b""] if last else [])], []
        if len(messages) > 1:
            share_a_packet(self._socket.get_extra_info("socket"))
        for message in messages:
            await self._socket.send_bytes(message)

    def hang_up(self) -> None:
        self._hung_up = True
        self._set_deadline(0)

    async def _talk(self, talk: Callable[[], Coroutine[Any, Any, None]]) -> None:
        with suppress(ConnectionError):  # the reader reports it
            await talk()

    async def _read(self, hear: Callable[[pb.RecognizeResponse], None]) -> pb.End:
        while (message := await self._socket.receive()).type is aiohttp.WSMsgType.BINARY:
            response = pb.RecognizeResponse.FromString(message.data)
            if response.HasField("end"):
                return response.end
            if response.HasField("receipt"):
                self._owes_receipt = False
                if monotonic() - self._ended_at > self._result_seconds:
                    raise failure(StatusCode.DEADLINE_EXCEEDED, "no result came")
            self._expect()
            hear(response)
        raise unavailable("it closed the connection")

    def _expect(self) -> None:
        if not self._hung_up:
            owed = self._owes_receipt or self._ended_at < math.inf
            self._set_deadline(self._patience if owed else None)

    def _set_deadline(self, seconds: float | None) -> None:
        if not self._watch.expired():
            now = asyncio.get_running_loop().time()
            self._watch.reschedule(None if seconds is None else now + seconds)


def _should_move(end: pb.End) -> bool:
    """Whether a new connection might reach a better server."""
    code = _CODE_OF_NUMBER.get(end.code, StatusCode.UNKNOWN)
    full = failures.is_full(code, end.message) and not end.keep_connection
    return full or code is StatusCode.UNAVAILABLE


@contextmanager
def _statuses() -> Iterator[None]:
    """aiohttp's failures as gRPC would report them."""
    try:
        yield
    except aiohttp.ClientResponseError as error:
        code = _CODE_OF_HANDSHAKE.get(error.status, StatusCode.UNAVAILABLE)
        raise failure(code, f"it answered {error.status} (is this its --http-port?)") from None
    except TimeoutError:
        raise unavailable(failures.LINK_SILENT) from None
    except (aiohttp.ClientError, OSError) as error:
        refused = isinstance(getattr(error, "os_error", None), ConnectionRefusedError)
        raise unavailable(
            failures.REFUSED if refused else failures.plain_cause(str(error))
        ) from None
