"""Who sent an HTTP request."""

from aiohttp import hdrs, web


class HttpCaller:
    via = "http"

    def __init__(self, request: web.BaseRequest) -> None:
        self._request = request
        self._peer = request.get_extra_info("peername")  # It is unknown once the peer has gone.

    def authorization(self) -> str | None:
        return self._request.headers.get(hdrs.AUTHORIZATION)

    def peer(self) -> str:
        """Returns the caller's address in the form that gRPC logs."""
        if not self._peer:
            return ""
        host, port = self._peer[0].removeprefix("::ffff:"), self._peer[1]
        return f"ipv6:[{host}]:{port}" if ":" in host else f"ipv4:{host}:{port}"
