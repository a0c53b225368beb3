"""What the browser tests share."""

import base64
import io
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import soundfile

from client.proxy import Proxy
from service.harness import eventually

ROOT = Path(__file__).parents[3]
LENIENT = {"minConfidence": 0}


class Driver:
    """The test stands in for the audio thread, so that speech need not take real time."""

    def __init__(self, page):
        self.page = page
        page.add_init_script(path=Path(__file__).with_name("driver.js"))

    def open(self, address, path="/healthz"):
        self.page.goto(f"http://{address}{path}")

    def recognize(self, audio, rate=8000, **options):
        """`audio` is samples, or a file's bytes."""
        given = {"file": _text(audio)} if isinstance(audio, bytes) else {"samples": _floats(audio)}
        return self.page.evaluate("a => recognize(a)", given | {"rate": rate, "options": options})

    def listen(self, **options):
        return self.page.evaluate("options => listen(options)", LENIENT | options)

    def ask(self, **question):
        self.page.evaluate("question => ask(question)", LENIENT | question)

    def answer(self):
        return self.page.evaluate("answer")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def press_listen(self):
        self.press("Listen")
        eventually(lambda: self.page.evaluate("Boolean(window.port?.onmessage)"))

    def say(self, samples, sizes=(400,)):
        """At 16 kHz."""
        self.page.evaluate("speech => say(speech)", [_floats(samples), list(sizes)])

    def log(self, kind):
        return self.page.evaluate("kind => log[kind]", kind)

    def stop(self):
        self.page.evaluate("listening.stop()")
        return [result["digits"] for result in self.log("results")]


def _text(data):
    return base64.b64encode(data).decode()


def _floats(samples):
    return _text(np.asarray(samples, "<f4").tobytes())


def file_of(samples, rate, format, **options):
    soundfile.write(file := io.BytesIO(), samples, rate, format=format, **options)
    return file.getvalue()


def manual_example(language):
    manual = (ROOT / "docs" / "web.md").read_text(encoding="utf-8")
    return re.search(rf"```{language}\n(.*?)```", manual, re.DOTALL)[1]


class Outages(Proxy):
    def go_away(self):
        self._home, self.target = self.target, None
        self.cut()

    def come_back(self):
        self.target = self._home


@contextmanager
def shop(files):
    """Another site, which serves `files` by their paths, and else an empty page. Yields its
    address."""

    class Shop(BaseHTTPRequestHandler):
        def do_GET(self):
            kind = "javascript" if self.path.endswith(".js") else "html"
            self.send_response(200)
            self.send_header("Content-Type", f"text/{kind}; charset=utf-8")
            self.end_headers()
            self.wfile.write(files.get(self.path, "").encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Shop) as site:
        threading.Thread(target=site.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"127.0.0.1:{site.server_port}"
        finally:
            site.shutdown()
