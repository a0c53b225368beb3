import shutil
import subprocess

import pytest
import soundfile
import soxr
from playwright.sync_api import expect, sync_playwright

from client.web.driving import ROOT, Driver, Outages, manual_example
from service.harness import PATIENCE, serving

OTHER_NAME = "digits.test"  # of 127.0.0.1, and so not a secure context
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    f"--host-resolver-rules=MAP {OTHER_NAME} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
    "--autoplay-policy=no-user-gesture-required",
]
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="package")
def browser(speak, tmp_path_factory):
    """Its microphone says 4071 each time that it is opened."""
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    speech = tmp_path_factory.mktemp("microphone") / "pin.wav"
    soundfile.write(speech, soxr.resample(speak("4071", before=0.5, after=3), 8000, 48000), 48000)
    flags = [*FLAGS, f"--use-file-for-fake-audio-capture={speech}%noloop"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture(scope="package")
def server():
    with serving("websocket", overload_control=False, idle_seconds=PATIENCE) as stub:
        yield stub


@pytest.fixture(scope="package")
def open_server():
    """The address of a server that pages of any origin may use."""
    with serving("websocket", overload_control=False, allowed_origins=("*",)) as stub:
        yield stub.http_address


@pytest.fixture
def proxy(server):
    with Outages(server.http_address) as proxy:
        yield proxy


@pytest.fixture
def driver(page, server):
    driver = Driver(page)
    driver.open(server.http_address)
    return driver


@pytest.fixture
def say16(say):
    return lambda *numbers: soxr.resample(say(*numbers), 8000, 16000)


@pytest.fixture(scope="package")
def bundle(open_server, tmp_path_factory):
    """The manual's form as Vite builds it from the packed module: its files by their paths."""
    vite = ROOT / "client" / "web" / "node_modules" / ".bin" / "vite"
    if not vite.exists():
        pytest.skip("Vite is not installed: run make test-web")
    app = tmp_path_factory.mktemp("app")
    form = manual_example("html").replace("https://digits.example/digitwire.js", "digitwire")
    form = form.replace("{ grammar", f'{{ server: "http://{open_server}", grammar')
    (app / "index.html").write_text(form, encoding="utf-8")
    (app / "package.json").write_text("{}")
    install = "npm", "install", "--offline", "--install-links", "--no-audit", vite.parents[2]
    for command in install, (vite, "build"):
        subprocess.run(command, cwd=app, check=True)
    paths = [path for path in (app / "dist").rglob("*") if path.is_file()]
    return {f"/{p.relative_to(app / 'dist')}": p.read_text(encoding="utf-8") for p in paths}


@pytest.fixture
def page(browser):
    """No test may leave an uncaught error, or break the content security policy."""
    faults = []
    with browser.new_context() as context:
        context.set_default_timeout(1000 * PATIENCE)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda m: "Security Policy" in m.text and faults.append(m.text))
        yield page
    assert not faults


@pytest.fixture
def other_name():
    return OTHER_NAME
