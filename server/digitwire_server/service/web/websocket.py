"""One WebSocket, and the calls that it carries one after another. docs/web.md has the framing."""

import asyncio
import base64
import random
from contextlib import suppress

from aiohttp import WSCloseCode, WSMsgType, hdrs, web
from grpc import StatusCode

from digitwire_server.service.calls.recognizer import Recognizer
from digitwire_server.service.calls.statuses import RefusalError
from digitwire_server.service.config import Config
from digitwire_server.service.web.callers import HttpCaller
from digitwire_shared.errors import InputError
from digitwire_shared.packets import share_a_packet
from digitwire_shared.v1 import recognizer_pb2 as pb

_PROTOCOL, _TOKEN_PREFIX = "digitwire.v1", "bearer."
_SETTINGS_TAG = b"\x0a"  # the first byte of a request that holds Settings
_QUIET_SECONDS = 60.0  # A connection that is quiet for so long is pinged.
# Connections are renewed, so that servers added behind a balancer get their share of the devices.
_AGE_SECONDS = 300.0
_CLOSING_SECONDS = 2.0


class WebSocket(HttpCaller):
    """One connection, which serves as the `Stream` of each of its calls in turn."""

    via = "websocket"

    def __init__(self, request: web.BaseRequest, config: Config) -> None:
        super().__init__(request)
        self._max_bytes = config.max_message_bytes
        offers = request.headers.get(hdrs.SEC_WEBSOCKET_PROTOCOL, "")
        self._offers = [offer.strip() for offer in offers.split(",") if offer]
        self._authorization = super().authorization() or _authorization_in(self._offers)
        self._socket = web.WebSocketResponse(
            timeout=_CLOSING_SECONDS,
            heartbeat=_QUIET_SECONDS,
            protocols=[_PROTOCOL],
            compress=False,
            # aiohttp closes the connection past its limit. Up to there, only the call fails.
            max_msg_size=2 * self._max_bytes,
            writer_limit=0,
        )
        age = _AGE_SECONDS * random.uniform(0.9, 1.1)
        self._retires_at = asyncio.get_running_loop().time() + age
        self._waiting: asyncio.Timeout | None = None  # between calls
        self._first: bytes | str | None = None  # the call's first message, until it is read
        self._finished = True  # the client has ended its side of the latest call

    def check_handshake(self) -> None:
        if self._offers and _PROTOCOL not in self._offers:
            raise InputError(f"offer the subprotocol {_PROTOCOL}, or none")
        if not self._socket.can_prepare(self._request):
            raise InputError("this route takes only a WebSocket handshake")

    async def serve(self, recognizer: Recognizer) -> web.StreamResponse:
        await self._socket.prepare(self._request)
        with suppress(ConnectionError):
            while await self._wait_for_call():
                code, message, _, keep = await recognizer.recognize(self)
                end = pb.End(code=code.value[0], message=message, keep_connection=keep)
                response = pb.RecognizeResponse(end=end).SerializeToString()
                await self._socket.send_frame(response, WSMsgType.BINARY)
            await self._socket.close(code=WSCloseCode.GOING_AWAY)
        return self._socket

    def retire(self) -> None:
        """Close as soon as no call is running."""
        self._retires_at = 0.0
        if self._waiting and not self._waiting.expired():
            self._waiting.reschedule(0.0)

    def authorization(self) -> str | None:
        return self._authorization

    async def read(self) -> bytes | None:
        data, self._first = self._first, None
        if data is None:
            data = await self._receive()
        if isinstance(data, str):
            raise InputError("a message must be binary, not text")
        if len(data) > self._max_bytes:
            raise RefusalError(
                StatusCode.RESOURCE_EXHAUSTED,  # Clients know this by gRPC's wording.
                f"a message is larger than max ({len(data)} vs. {self._max_bytes})",
                "too-large",
            )
        return data or None

    async def write(self, response: bytes) -> None:
        if self._finished:  # End is likely to follow, and can share this packet.
            share_a_packet(self._request.get_extra_info("socket"))
        await self._socket.send_frame(response, WSMsgType.BINARY)

    async def _wait_for_call(self) -> bool:
        """Waits for the next call's first message. Returns False once the connection retires."""
        if asyncio.get_running_loop().time() >= self._retires_at:
            return False
        try:
            async with asyncio.timeout_at(self._retires_at) as self._waiting:
                while True:
                    if skipping := not self._finished:
                        await asyncio.sleep(0)  # A flood must not keep the loop to itself.
                    self._first = await self._receive()
                    if not skipping or self._first[:1] == _SETTINGS_TAG:
                        return True
        except TimeoutError:
            return False
        finally:
            self._waiting = None

    async def _receive(self) -> bytes | str:
        message = await self._socket.receive()
        if message.type is not WSMsgType.BINARY and message.type is not WSMsgType.TEXT:
            raise ConnectionError
        self._finished = message.data == b""
        return message.data


def _authorization_in(offers: list[str]) -> str | None:
    """A browser sends its token as a subprotocol: it can set no header, and URLs get logged."""
    for offer in offers:
        if offer.startswith(_TOKEN_PREFIX):
            try:
                token = base64.urlsafe_b64decode(offer.removeprefix(_TOKEN_PREFIX) + "==")
            except ValueError:
                token = b""
            return f"Bearer {token.decode(errors='replace')}"
    return None
