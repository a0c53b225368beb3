"""The service's methods as gRPC calls them."""

import asyncio
from contextlib import suppress
from functools import partial

import grpc
from grpc.aio import EOF, BaseError, ServicerContext

from digitwire_server.service.calls.recognizer import Recognizer
from digitwire_server.service.calls.statuses import OK, Status
from digitwire_shared.trailers import KEEP_CONNECTION, REFUSE_AT_ONCE, status_trailers
from digitwire_shared.v1 import recognizer_pb2 as pb

_SERVICE = pb.DESCRIPTOR.services_by_name["Recognizer"]
SERVICE_NAME = _SERVICE.full_name
_SETTINGS_SECONDS = 0.25


def handler_of(recognizer: Recognizer) -> grpc.GenericRpcHandler:
    """Messages stay bytes, so that a malformed one gets a proper status."""

    async def recognize(_requests: object, context: ServicerContext) -> None:
        recognizer.note_arrival()
        call = _GrpcCall(context)
        status = await recognizer.recognize(call)
        if not call.was_read:
            await call.wait_for_settings()
        call.end(status)

    async def answer(method: str, request: bytes, context: ServicerContext) -> bytes:
        call = _GrpcCall(context)
        status, response = await recognizer.answer(method, call, request)
        call.end(status)
        return response

    handlers = {
        name: grpc.unary_unary_rpc_method_handler(partial(answer, name))
        for name in _SERVICE.methods_by_name
    }
    handlers["Recognize"] = grpc.stream_stream_rpc_method_handler(recognize)
    return grpc.method_handlers_generic_handler(SERVICE_NAME, handlers)


class _GrpcCall:
    via = "grpc"

    def __init__(self, context: ServicerContext) -> None:
        self._context = context
        self.was_read = False

    def authorization(self) -> str | None:
        return next((str(value) for key, value in self._metadata() if key == "authorization"), None)

    def peer(self) -> str:
        return self._context.peer()

    async def read(self) -> bytes | None:
        self.was_read = True
        try:
            request = await self._context.read()
        except BaseError:
            raise ConnectionError from None
        return None if request is EOF else request

    async def write(self, response: bytes) -> None:
        try:
            await self._context.write(response)
        except BaseError:
            raise ConnectionError from None

    async def wait_for_settings(self) -> None:
        """A grpc.aio client loses a refusal that overtakes the writing of its settings."""
        if REFUSE_AT_ONCE not in self._metadata():
            with suppress(TimeoutError, ConnectionError):
                async with asyncio.timeout(_SETTINGS_SECONDS):
                    await self.read()

    def end(self, status: Status) -> None:
        if status is not OK:
            code, message, _, keep = status
            self._context.set_code(code)
            self._context.set_details(message)
            trailers = status_trailers(code, message)
            self._context.set_trailing_metadata((*trailers, KEEP_CONNECTION) if keep else trailers)

    def _metadata(self) -> tuple[tuple[str, str | bytes], ...]:
        return tuple(self._context.invocation_metadata() or ())
