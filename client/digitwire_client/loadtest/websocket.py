"""A link to the server's HTTP port, which has the shape of the gRPC client's.

The client's own `Call` runs over it, so both transports have the same receipts and patience.
"""

import asyncio
import re
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Self

import aiohttp
from grpc import StatusCode

from digitwire_client.errors import ServerError
from digitwire_client.text import printable
from digitwire_client.transport.calling.call import Call
from digitwire_client.transport.connecting import failures
from digitwire_client.transport.connecting.failures import failure, unavailable
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.connecting.pacer import Pacer
from digitwire_client.transport.connecting.route import Route
from digitwire_client.transport.connecting.security import Security
from digitwire_shared.codecs import codec_from_bytes
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import DigitwireError, InputError
from digitwire_shared.packets import share_a_packet
from digitwire_shared.v1 import recognizer_pb2 as pb

_URL = re.compile(r"(wss?)://([^/]+?)(:[0-9]+)?(?:/|/v1/stream)?")
_CONNECT_SECONDS = 8.0
_CODE_OF_NUMBER = {code.value[0]: code for code in StatusCode}
_CODE_OF_HANDSHAKE = {401: StatusCode.UNAUTHENTICATED, 403: StatusCode.PERMISSION_DENIED}


class WebSocketRoute(Route):
    def __init__(self, url: str, security: Security) -> None:
        if not (match := _URL.fullmatch(url)):
            raise InputError(f"give HOST:PORT, ws://HOST:PORT or wss://HOST:PORT, not {url!r:.80}")
        secure = match[1] == "wss"
        address = match[2] + (match[3] or (":443" if secure else ":80"))
        super().__init__(address, replace(security, tls=True) if secure else security)
        if self.uses_tls and not secure:
            raise InputError("ws:// has no TLS: use wss://, or --plaintext on a trusted network")
        self.base = f"{'https' if secure else 'http'}://{address}"
        self._tls = ssl.create_default_context(cafile=security.ca_file) if secure else None
        if self._tls and security.cert_file:
            self._tls.load_cert_chain(security.cert_file, security.key_file)

    def open_session(self) -> aiohttp.ClientSession:
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._tls or True),
            headers=dict(self.security.metadata),
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),  # Firmware has none.
        )

    def error_of(self, code: StatusCode, message: str) -> DigitwireError:
        verb = "cannot reach the" if code is StatusCode.UNAVAILABLE else "refused by the"
        return ServerError(f"{verb} HTTP port at {self.address}: {printable(message[:400])}")


class WebSocketLink(Link):
    route: WebSocketRoute

    async def fetch_codec(self, model: str, timeout: float = 300) -> Codec:
        query = {"model": model, "format": "file"}
        with _statuses():
            async with asyncio.timeout(timeout), self.route.open_session() as session:
                reply = await session.get(f"{self.route.base}/v1/codec", params=query)
                body = await reply.read()
            if not reply.ok:
                with suppress(aiohttp.ContentTypeError, ValueError, KeyError, TypeError):
                    error = await reply.json()
                    raise failure(StatusCode[error["code"]], str(error["message"]))
                reply.raise_for_status()
        return codec_from_bytes(body)

    async def _connect(self, shuffle: bool) -> Any:
        session = self.route.open_session()
        try:
            with _statuses():
                async with asyncio.timeout(_CONNECT_SECONDS):
                    return _Socket(
                        session, await session.ws_connect(f"{self.route.base}/v1/stream")
                    )
        except BaseException:
            await session.close()
            raise

    def _is_due(self, connection: Any) -> bool:
        return connection.unwanted or connection.in_call

    async def review(self, connection: Any, error: Any) -> Any:
        return error


class WebSocketCall(Call):
    def _new_writer(self) -> Any:
        return self._rpc


class _Socket:
    """It carries one call at a time, so it stands for the connection, the call and its writer."""

    def __init__(
        self, session: aiohttp.ClientSession, socket: aiohttp.ClientWebSocketResponse
    ) -> None:
        self._session, self._socket = session, socket
        # Nothing can pass a call's frames on this connection, so there is no probe to answer.
        self.pacer = Pacer(lambda: asyncio.sleep(0, False), 1)
        self.calls, self.unwanted, self.in_call = 0, False, False
        self._waiting: list[bytes] = []

    def recognize(self, metadata: object) -> Self:
        self.in_call, self._waiting = True, []
        return self

    async def write(self, message: bytes, may_wait: bool, last: bool) -> None:
        self._waiting += [message, b""] if last else [message]  # An empty message ends the call.
        if not may_wait:
            messages, self._waiting = self._waiting, []
            if len(messages) > 1:
                share_a_packet(self._socket.get_extra_info("socket"))
            with suppress(ConnectionError):  # The reader reports it.
                for message in messages:
                    await self._socket.send_bytes(message)

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while (message := await self._socket.receive()).type is aiohttp.WSMsgType.BINARY:
            if (response := pb.RecognizeResponse.FromString(message.data)).HasField("end"):
                end, self.in_call = response.end, False
                code = _CODE_OF_NUMBER.get(end.code, StatusCode.UNKNOWN)
                full = failures.is_full(code, end.message) and not end.keep_connection
                self.unwanted = full or code is StatusCode.UNAVAILABLE
                if end.code:
                    raise failure(code, end.message)
                return
            yield message.data
        raise unavailable(failures.CLOSED)

    def cancel(self) -> None:
        """A call that is left unfinished keeps `in_call`, so the link replaces the connection."""

    async def close(self) -> None:
        """Sends no closing handshake, since the server may hang."""
        await self._session.close()


@contextmanager
def _statuses() -> Iterator[None]:
    """Raises aiohttp's failures as gRPC would report them."""
    try:
        yield
    except aiohttp.ClientResponseError as error:
        code = _CODE_OF_HANDSHAKE.get(error.status, StatusCode.UNAVAILABLE)
        raise failure(code, f"it answered {error.status} (is this its --http-port?)") from None
    except TimeoutError:
        raise unavailable(failures.LINK_SILENT) from None
    except (aiohttp.ClientError, OSError) as error:
        refused = isinstance(getattr(error, "os_error", None), ConnectionRefusedError)
        cause = failures.REFUSED if refused else failures.plain_cause(str(error))
        raise unavailable(cause) from None
