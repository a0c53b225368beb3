"""One utterance in a POST. Its body is decoded as it arrives, like any other call's frames."""

import re
from collections.abc import Callable
from typing import Any

from aiohttp import hdrs, web
from aiohttp.http import HttpProcessingError
from grpc import StatusCode

from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.calls.statuses import RefusalError
from digitwire_server.service.web.callers import HttpCaller
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import FRAME_RATE, check_step
from digitwire_shared.result_json import json_line
from digitwire_shared.results import result_from_wire
from digitwire_shared.v1 import recognizer_pb2 as pb

_READ_BYTES = 4096
_KIND_OF_SETTING: dict[str, Callable[[str], Any]] = {
    "codec_hash": str,
    "model": str,
    "grammar": str,
    "commands": lambda text: [*filter(None, map(str.strip, text.split(",")))],
    "min_confidence": float,
    "max_alternatives": int,
    "frame_rate_method": str,
    "durations": str,
}
# Any bytes are frames, so a file that was sent by mistake might be given a number.
_AUDIO_FILE = re.compile(rb"RIFF|RF64|FORM|OggS|fLaC|ID3[\2-\4]|\x1aE\xdf\xa3|....ftyp", re.DOTALL)


class Post(HttpCaller):
    """The request and its reply, as the `Stream` of one call."""

    def __init__(self, request: web.BaseRequest, catalog: Catalog, max_bytes: int) -> None:
        super().__init__(request)
        self._catalog, self._max_bytes = catalog, max_bytes
        self._settings: pb.Settings | None = None
        self._step = self._frames = self._bytes = 0
        self._pending = b""
        self._response = b""

    async def read(self) -> bytes | None:
        if self._settings is None:
            self._check_headers()
            self._settings, self._step = _parameters(self._request)
            return pb.RecognizeRequest(settings=self._settings).SerializeToString()
        bits = self._catalog.load(self._settings.model).codec.bits_per_frame
        if not (payload := await self._next_payload(bits)):
            return None
        count, step = 8 * len(payload) // bits, self._step
        frames = pb.Frames(first_frame=self._frames * step, step=step, count=count, payload=payload)
        self._frames += count
        if (count * bits + 7) // 8 != len(payload):
            raise InputError(f"{self._bytes:,} bytes are no whole number of {bits}-bit frames")
        return pb.RecognizeRequest(frames=frames).SerializeToString()

    async def write(self, response: bytes) -> None:
        self._response = response  # The settings ask for no response but the result.

    def reply(self) -> web.Response:
        result = result_from_wire(pb.RecognizeResponse.FromString(self._response).result)
        line = json_line(None, result, self._frames * self._step / FRAME_RATE)
        return web.json_response(text=line + "\n")

    async def _next_payload(self, bits: int) -> bytes:
        """Eight frames fill whole bytes, so all but the last piece hold a multiple of eight."""
        if not self._bytes and self._request.headers.get(hdrs.EXPECT, "").lower() == "100-continue":
            await self._request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        while len(self._pending) < bits and (chunk := await self._next_chunk()):
            self._pending += chunk
        if not self._frames and _AUDIO_FILE.match(self._pending):
            raise InputError(
                "the body is an audio file, and the server takes only encoded frames: "
                "use the page or `digitwire recognize`, or see docs/bitstream.md"
            )
        size = len(self._pending) // bits * bits or len(self._pending)
        payload, self._pending = self._pending[:size], self._pending[size:]
        return payload

    async def _next_chunk(self) -> bytes:
        try:
            chunk = await self._request.content.read(_READ_BYTES)
        except (web.RequestPayloadError, HttpProcessingError):
            raise InputError("the body's chunks are malformed") from None
        self._bytes += len(chunk)
        self._check_size(self._bytes)
        return chunk

    def _check_headers(self) -> None:
        request = self._request
        self._check_size(request.content_length or 0)
        encoding = request.headers.get(hdrs.CONTENT_ENCODING, "identity")
        if encoding.lower() != "identity" or request.content_type.startswith("multipart/"):
            raise InputError("the body must be the payload alone: not compressed, and not a form")

    def _check_size(self, size: int) -> None:
        if size > self._max_bytes:
            message = f"the body is over the limit of {self._max_bytes:,} bytes"
            raise RefusalError(StatusCode.OUT_OF_RANGE, message, "too-large")


def _parameters(request: web.BaseRequest) -> tuple[pb.Settings, int]:
    """Returns the settings and D."""
    kinds, query = _KIND_OF_SETTING | {"step": int}, request.query
    settings, step = pb.Settings(fixed_step=True), None
    for name, text in query.items():
        if name not in kinds:
            raise InputError(f"unknown parameter {name!r:.40}: choose from {', '.join(kinds)}")
        if len(query.getall(name)) > 1:
            raise InputError(f"{name} is given twice")
        try:
            if name == "step":
                step = check_step(int(text))
            else:
                settings.MergeFrom(pb.Settings(**{name: _KIND_OF_SETTING[name](text)}))
        except ValueError:
            raise InputError(f"{name} cannot be {text!r:.40}") from None
    if step is None:
        raise InputError("step is missing: it is the D at which the frames were taken, such as 2")
    return settings, step
