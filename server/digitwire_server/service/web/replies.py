"""HTTP responses: failures with their cause, and documents that do not change."""

import gzip
import hashlib

from aiohttp import hdrs, web
from grpc import StatusCode

from digitwire_server.service.calls.statuses import Status

_HTTP_STATUS = {
    StatusCode.INVALID_ARGUMENT: 400,
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.UNIMPLEMENTED: 405,
    StatusCode.DEADLINE_EXCEEDED: 408,
    StatusCode.FAILED_PRECONDITION: 409,
    StatusCode.OUT_OF_RANGE: 413,
    StatusCode.RESOURCE_EXHAUSTED: 429,
    StatusCode.UNAVAILABLE: 503,
}
_RETRY = {"Retry-After": "1"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: _RETRY, 503: _RETRY}


def failure(status: Status) -> web.Response:
    """The body has the `status` and `message` of an error of `recognize --json`."""
    number = _HTTP_STATUS.get(status.code, 500)
    body = {"status": "error", "code": status.code.name, "message": status.message}
    response = web.json_response(body, status=number, headers=_HEADERS.get(number))
    if number in (408, 503):
        response.force_close()
    return response


class Document:
    def __init__(
        self, body: bytes, content_type: str, headers: dict[str, str] | None = None
    ) -> None:
        self._body, self._packed = body, gzip.compress(body, 6)
        self._headers = {
            "Content-Type": content_type,
            "Cache-Control": "no-cache",  # so that an upgrade shows at once
            "ETag": f'W/"{hashlib.sha256(body).hexdigest()[:16]}"',
            "Vary": "Accept-Encoding, Origin",
            **(headers or {}),
        }

    async def reply(self, request: web.BaseRequest) -> web.Response:
        if request.headers.get(hdrs.IF_NONE_MATCH) == self._headers["ETag"]:
            return web.Response(status=304, headers=self._headers)
        if "gzip" in request.headers.get(hdrs.ACCEPT_ENCODING, ""):
            headers = self._headers | {"Content-Encoding": "gzip"}
            return web.Response(body=self._packed, headers=headers)
        return web.Response(body=self._body, headers=self._headers)
