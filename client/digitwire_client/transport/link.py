"""One connection to a server, and what its calls share."""

import asyncio
from contextlib import suppress

import grpc

from digitwire_client.connection import Security, open_channel
from digitwire_client.errors import ServerError
from digitwire_client.transport import codec_cache
from digitwire_client.transport.pacing import Pacer
from digitwire_client.transport.retries import Outage
from digitwire_shared.codecs import codec_from_bytes, default_codec
from digitwire_shared.codecs.base import Codec
from digitwire_shared.errors import InputError
from digitwire_shared.v1 import recognizer_pb2 as pb
from digitwire_shared.v1.recognizer_pb2_grpc import RecognizerStub

_PROBE_METHOD = "/grpc.health.v1.Health/Check"


class Link:
    """Make and use it on one running event loop."""

    def __init__(self, address: str, security: Security, embedded: bool = False) -> None:
        self._channel = open_channel(address, security)
        self.address, self.metadata, self._embedded = address, security.metadata, embedded
        self.stub = RecognizerStub(self._channel)
        self.pacer = Pacer(self._probe)
        self.outage = Outage(address)
        self._codecs: dict[str, Codec] = {}
        self._fetching = asyncio.Lock()

    def codec(self, model: str) -> Codec:
        if model not in self._codecs:
            cached = not self._embedded
            guess = codec_cache.recall(self.address, model) if cached else default_codec()
            self._codecs[model] = guess
        return self._codecs[model]

    async def replace_codec(self, model: str, refused: Codec) -> None:
        async with self._fetching:
            if self._codecs[model] is not refused:
                return  # another call has fetched it
            request = pb.GetCodecRequest(model=model)
            response = await self.stub.GetCodec(request, metadata=self.metadata, timeout=300)
            try:
                codec = codec_from_bytes(response.codec_file)
                if codec.hash != response.codec_hash:
                    raise InputError("it does not match its hash")
            except InputError as error:
                raise ServerError(f"cannot use the codec from {self.address}: {error}") from None
            self._codecs[model] = codec
            if not self._embedded:
                codec_cache.remember(self.address, model, codec)

    async def close(self) -> None:
        self.pacer.close()
        await self._channel.close()

    async def _probe(self) -> bool:
        with suppress(grpc.aio.AioRpcError):
            await self._channel.unary_unary(_PROBE_METHOD)(b"")
            return True
        return False
