"""What answers which request."""

import json
from collections.abc import Awaitable, Callable
from functools import lru_cache

from aiohttp import hdrs, web
from google.protobuf.json_format import MessageToDict
from grpc import StatusCode

from digitwire_server.service.calls.catalog import Catalog
from digitwire_server.service.calls.recognizer import Recognizer
from digitwire_server.service.calls.statuses import OK, STOPPING, RefusalError, Status
from digitwire_server.service.config import Config
from digitwire_server.service.web.callers import HttpCaller
from digitwire_server.service.web.origins import Origins
from digitwire_server.service.web.page import page_documents
from digitwire_server.service.web.post import Post
from digitwire_server.service.web.replies import Document, failure
from digitwire_server.service.web.websocket import WebSocket
from digitwire_shared.codecs import codec_from_bytes
from digitwire_shared.errors import InputError
from digitwire_shared.v1 import recognizer_pb2 as pb

_Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

_GET, _POST = ("GET", "HEAD"), ("POST",)
_PREFLIGHT = {
    "Access-Control-Allow-Headers": "Authorization, Content-Type",
    "Access-Control-Max-Age": "7200",
}


class Routes:
    def __init__(
        self, config: Config, catalog: Catalog, recognizer: Recognizer, private: bool
    ) -> None:
        self._config, self._catalog, self._recognizer = config, catalog, recognizer
        self._origins = Origins(config.allowed_origins, private)
        self.websockets: set[WebSocket] = set()
        self._routes: dict[str, tuple[tuple[str, ...], _Handler]] = {
            "/v1/stream": (("GET",), self._stream),
            "/v1/recognize": (_POST, self._recognize),
            "/v1/codec": (_GET, self._codec),
            "/v1/models": (_GET, self._models),
            "/healthz": (_GET, self._health),
            **{path: (_GET, document.reply) for path, document in page_documents().items()},
        }

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        origin = request.headers.get(hdrs.ORIGIN)
        response: web.StreamResponse | None = None
        # The page's files and the health hold no secret, and a preflight does nothing.
        if request.path.startswith("/v1/") and request.method != "OPTIONS":
            try:
                self._origins.check(origin, request.headers.get(hdrs.HOST))
            except RefusalError as refusal:
                response = failure(self._recognizer.refuse("Origin", HttpCaller(request), refusal))
        if response is None:
            response = await self._route(request)
        # A page that may not use the server gets only a refusal, which it must be able to show.
        if origin and not response.prepared:
            response.headers["Access-Control-Allow-Origin"] = origin
            response.headers["Access-Control-Expose-Headers"] = "Retry-After"
        return response

    async def _route(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.path not in self._routes:
            return failure(Status(StatusCode.NOT_FOUND, f"there is no {request.path!r:.80}"))
        methods, handler = self._routes[request.path]
        if request.method in methods:
            return await handler(request)
        if request.method == "OPTIONS":
            response = web.Response(status=204, headers=_PREFLIGHT)
        else:
            response = failure(Status(StatusCode.UNIMPLEMENTED, f"this route takes {methods[0]}"))
        response.headers[hdrs.ALLOW] = ", ".join(methods)
        return response

    async def _stream(self, request: web.BaseRequest) -> web.StreamResponse:
        socket = WebSocket(request, self._config)
        try:
            self._recognizer.check_caller(socket)
            socket.check_handshake()
        except (RefusalError, InputError) as error:
            return failure(self._recognizer.refuse("Recognize", socket, error))
        self.websockets.add(socket)
        try:
            return await socket.serve(self._recognizer)
        finally:
            self.websockets.remove(socket)

    async def _recognize(self, request: web.BaseRequest) -> web.Response:
        post = Post(request, self._catalog, self._config.max_message_bytes)
        status = await self._recognizer.recognize(post)
        return post.reply() if status is OK else failure(status)

    async def _codec(self, request: web.BaseRequest) -> web.Response:
        asked = pb.GetCodecRequest(model=request.query.get("model", "")).SerializeToString()
        status, answer = await self._recognizer.answer("GetCodec", HttpCaller(request), asked)
        if status is not OK:
            return failure(status)
        file = pb.GetCodecResponse.FromString(answer).codec_file
        if request.query.get("format") == "file":
            return web.Response(body=file, content_type="application/zip")
        return await _tables(file).reply(request)

    async def _models(self, request: web.BaseRequest) -> web.Response:
        status, answer = await self._recognizer.answer("ListModels", HttpCaller(request), b"")
        if status is not OK:
            return failure(status)
        models = MessageToDict(
            pb.ListModelsResponse.FromString(answer),
            always_print_fields_with_no_presence=True,
            preserving_proto_field_name=True,
        )
        return web.json_response(models)

    async def _health(self, _request: web.BaseRequest) -> web.Response:
        stopping = self._recognizer.stopping
        return failure(STOPPING) if stopping else web.json_response({"status": "serving"})


@lru_cache(16)
def _tables(codec_file: bytes) -> Document:
    codec = codec_from_bytes(codec_file)
    fields = {
        "codec_hash": codec.hash,
        "kind": codec.kind,
        "field_bits": codec.field_bits,
        "tables": {name: table.tolist() for name, table in codec.archive.arrays.items()},
    }
    return Document(json.dumps(fields, separators=(",", ":")).encode(), "application/json")
