import shutil

import pytest
import soundfile
import soxr
from playwright.sync_api import expect, sync_playwright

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
    soundfile.write(speech, soxr.resample(speak("4071", before=1, after=3), 8000, 48000), 48000)
    flags = [*FLAGS, f"--use-file-for-fake-audio-capture={speech}%noloop"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture(scope="package")
def server():
    with serving("websocket", overload_control=False, idle_seconds=PATIENCE) as stub:
        yield stub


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
