"""The page and the browser client, whose sources are in client/web."""

from pathlib import Path

from digitwire_server.service.web.replies import Document
from digitwire_shared.sample import SAMPLE_PATH

_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
    ".wav": "audio/wav",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def page_documents() -> dict[str, Document]:
    """The files by their paths in a URL. They are read once, so no request ever names a file."""
    folder = Path(__file__).with_name("static")  # in a wheel
    if not folder.is_dir():
        folder = Path(__file__).parents[4] / "client" / "web"
    files = {
        f"/{part}/{path.name}": path
        for part in ("digitwire", "page")
        for path in (folder / part).iterdir()
    }
    files["/"] = files.pop("/page/index.html")
    files |= {"/digitwire.js": folder / "digitwire.js", "/sample.wav": SAMPLE_PATH}
    return {
        url: Document(path.read_bytes(), _CONTENT_TYPES[path.suffix], _HEADERS)
        for url, path in files.items()
        if path.suffix in _CONTENT_TYPES
    }
