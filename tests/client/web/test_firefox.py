"""The main paths in Firefox, whose microphone is a PulseAudio sink that speech is played into."""

import shutil
import tempfile

import numpy as np
import pytest

from client.audio.microphones.test_microphone import Pulse
from client.web.driving import shop
from client.web.firefox import launch
from digitwire_shared.sample import SAMPLE_DIGITS
from service.harness import eventually


@pytest.fixture(scope="module")
def pulse():
    if not all(map(shutil.which, ("pulseaudio", "pacat"))):
        pytest.skip("pulseaudio and pulseaudio-utils are not installed")
    with tempfile.TemporaryDirectory() as home:  # A socket's path must be short.
        pulse = Pulse(home)
        pulse.plug()
        # Firefox offers no monitor of a sink as a microphone, so this makes a source of it.
        pulse.run("pactl", "load-module", "module-remap-source", "master=null.monitor", check=True)
        yield pulse
        pulse.unplug()


@pytest.fixture(scope="module")
def firefox(pulse, tmp_path_factory):
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("Firefox is not installed")
    with launch(program, tmp_path_factory.mktemp("profile"), pulse.env) as firefox:
        yield firefox


def test_the_page_keeps_two_numbers_through_an_outage(firefox, pulse, proxy, speak):
    firefox.open(f"http://{proxy.address}")
    firefox.click("#listen")
    eventually(lambda: firefox.texts("#state") == ["Listening…"])
    proxy.go_away()
    pulse.play(np.concatenate([speak("4071", before=0.6, after=1.5), speak("958", after=0.5)]))
    assert "What you say is kept" in firefox.texts("#state")[0]
    proxy.come_back()
    eventually(lambda: len(firefox.texts("#results li")) >= 2)
    assert firefox.texts("#results samp") == ["958", "4071"]


def test_the_page_plays_the_sample(firefox, server):
    firefox.open(f"http://{server.http_address}")
    firefox.click("#sample")
    eventually(lambda: firefox.texts("#results li"))
    assert firefox.texts("#digits") == [SAMPLE_DIGITS]


def test_the_bundled_form_collects_a_pin(firefox, pulse, bundle, speak):
    with shop(bundle) as origin:
        firefox.open(f"http://{origin}/index.html")
        firefox.click("#say")
        pulse.play(speak("4071", before=1.5, after=0.5))
        eventually(lambda: firefox.texts("#note") != ["Listening…"])
        assert firefox.texts("#pin, #note") == ["4071", ""]
