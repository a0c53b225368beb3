"""Firefox over WebDriver BiDi, since Playwright drives only its own build of it."""

import itertools
import json
import subprocess
from contextlib import contextmanager

from websockets.sync.client import connect

from service.harness import PATIENCE, eventually

PREFERENCES = {
    "media.navigator.permission.disabled": True,
    # Every name resolves to loopback, so Firefox's own services reach no other host.
    "network.dns.forceResolve": "127.0.0.1",
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "dom.ipc.processPrelaunch.enabled": False,
}


class Firefox:
    def __init__(self, socket):
        self._socket, self._ids = socket, itertools.count()
        self._call("session.new", capabilities={})
        self._tab = self._call("browsingContext.getTree")["contexts"][0]["context"]

    def open(self, url):
        self._call("browsingContext.navigate", context=self._tab, url=url, wait="complete")

    def evaluate(self, expression):
        reply = self._call(
            "script.evaluate",
            expression=f"(async () => JSON.stringify((await ({expression})) ?? null))()",
            target={"context": self._tab},
            awaitPromise=True,
            userActivation=True,
        )
        assert reply["type"] == "success", reply
        return json.loads(reply["result"]["value"])

    def click(self, selector):
        self.evaluate(f"document.querySelector('{selector}').click()")

    def texts(self, selector):
        found = f"document.querySelectorAll('{selector}')"
        return self.evaluate(f"Array.from({found}, (one) => one.value || one.textContent)")

    def _call(self, method, **params):
        self._socket.send(json.dumps({"id": next(self._ids), "method": method, "params": params}))
        reply = json.loads(self._socket.recv(PATIENCE))
        assert reply["type"] == "success", reply
        return reply["result"]


@contextmanager
def launch(program, profile, env):
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});\n" for k, v in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    command = program, "--headless", "--no-remote", "--remote-debugging-port=0", "--profile"
    with subprocess.Popen([*command, profile, "about:blank"], env=env) as process:
        try:
            announcement = profile / "WebDriverBiDiServer.json"
            text = eventually(lambda: announcement.exists() and announcement.read_text())
            url = "ws://{ws_host}:{ws_port}/session".format(**json.loads(text))
            with connect(url, proxy=None, open_timeout=PATIENCE) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()
