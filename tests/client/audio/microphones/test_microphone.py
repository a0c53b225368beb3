"""`listen` through PortAudio, ALSA and a PulseAudio null sink that speech is played into."""

import os
import pty
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from client.proxy import Proxy
from digitwire_client import InputError, Microphone
from digitwire_client.audio.microphones import devices
from digitwire_client.audio.microphones.microphone import LevelWatch
from service.harness import DIGITWIRE, PATIENCE, eventually

EXAMPLES = Path(__file__).parents[4] / "examples"


class Pulse:
    def __init__(self, home):
        socket = f"{home}/socket"
        self.env = os.environ | dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), home)
        self.env["PULSE_SERVER"] = f"unix:{socket}"
        Path(home, ".asoundrc").write_text("pcm.!default { type pulse }\n")
        self._command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no"]
        self._command += ["-L", f"module-native-protocol-unix auth-anonymous=1 socket={socket}"]
        self._command += ["-L", "module-null-sink rate=48000 norewinds=1"]

    def plug(self):
        self._daemon = subprocess.Popen(self._command, env=self.env, stderr=subprocess.DEVNULL)
        eventually(lambda: not self.run("pactl", "info").returncode)

    def unplug(self):
        self._daemon.kill()
        self._daemon.wait()

    def run(self, *command, **options):
        return subprocess.run(command, env=self.env, capture_output=True, **options)

    def play(self, samples):
        flags = ["--raw", "--format=float32le", "--rate=8000", "--channels=1"]
        self.run("pacat", *flags, input=samples.tobytes(), check=True)

    @contextmanager
    def terminal(self, *command):
        """Runs the command with its standard error on a terminal, whose text it gathers."""
        reader, writer = pty.openpty()
        process = subprocess.Popen(command, env=self.env, stdout=subprocess.PIPE, stderr=writer)
        os.close(writer)
        process.screen = b""

        def gather():
            with suppress(OSError), open(reader, "rb", buffering=0) as screen:
                while text := screen.read(4096):
                    process.screen += text

        threading.Thread(target=gather, daemon=True).start()
        watchdog = threading.Timer(PATIENCE, process.kill)
        watchdog.start()
        with process:
            try:
                yield process
            finally:
                watchdog.cancel()
                process.kill()


@pytest.fixture
def pulse():
    if not all(map(shutil.which, ("pulseaudio", "pacat"))):
        pytest.skip("pulseaudio and pulseaudio-utils are not installed")
    with tempfile.TemporaryDirectory() as home:  # short, as a socket's path must be
        pulse = Pulse(home)
        pulse.plug()
        try:
            if b"default" not in pulse.run(DIGITWIRE, "devices").stdout:
                pytest.skip("libportaudio2 and libasound2-plugins are not installed")
            yield pulse
        finally:
            pulse.unplug()


def test_listen_hears_survives_unplugging_and_ends_cleanly(pulse, server_address, speak):
    with pulse.terminal(DIGITWIRE, "listen", "--server", server_address) as listen:
        eventually(lambda: b"input is dead" in listen.screen)
        pulse.play(speak("4071"))
        assert listen.stdout.readline() == b"4071\n"
        assert b"[####" in listen.screen and b"dB  40" in listen.screen
        pulse.unplug()
        eventually(lambda: b"lost the microphone" in listen.screen)
        pulse.plug()
        eventually(lambda: b"microphone is back" in listen.screen)
        pulse.play(speak("803", before=1, after=0.6) / 30)
        listen.send_signal(signal.SIGINT)
        assert listen.stdout.read() == b"803\n"
        assert listen.wait(PATIENCE) == 0 and b"Traceback" not in listen.screen


def test_the_example_asks_again_until_it_hears_a_pin(pulse, server_address, speak):
    with pulse.terminal(sys.executable, "-u", EXAMPLES / "ask_pin.py", server_address) as example:
        assert b"Say" in example.stdout.readline()
        pulse.play(speak("40719", before=1))
        assert b"too many digits" in example.stdout.readline()
        assert b"Say" in example.stdout.readline()
        pulse.play(speak("4071", before=0.5))
        assert b"Heard 4071" in example.stdout.readline()
        assert example.wait(PATIENCE) == 0


def test_the_shell_example_does_the_same(pulse, server_address, speak):
    pulse.env["PATH"] = f"{Path(DIGITWIRE).parent}{os.pathsep}{os.environ['PATH']}"
    with pulse.terminal("sh", EXAMPLES / "ask_pin.sh", "--server", server_address) as example:
        eventually(lambda: b"Listening" in example.screen)
        pulse.play(speak("40719", before=1))
        eventually(lambda: example.screen.count(b"Listening") == 2)
        assert b"heard 5 digits (40719), expected 4" in example.screen
        pulse.play(speak("4071", before=1))
        assert example.stdout.read().endswith(b"Heard 4071.\n")
        assert example.wait(PATIENCE) == 0


def test_listening_once_tells_silence_from_an_error(pulse, server_address):
    once = DIGITWIRE, "listen", "--once", "--timeout", "0.5", "--server"
    silent = pulse.run(*once, server_address, timeout=PATIENCE)
    assert (silent.returncode, silent.stdout) == (4, b"")
    with Proxy(None) as proxy:
        failed = pulse.run(*once, proxy.address, timeout=PATIENCE)
    assert failed.returncode == 1 and b"cannot reach" in failed.stderr


def test_an_unknown_device_is_named(pulse):
    run = pulse.run(DIGITWIRE, "listen", "--device", "Studio", text=True)
    assert run.returncode == 1 and "no microphone matches 'Studio'" in run.stderr


@pytest.mark.parametrize("wanted", ["hw:2,0", "plughw:2,0", "usb pnp"])
def test_alsas_own_names_find_a_card(monkeypatch, wanted):
    names = "seeed-2mic: - (hw:1,0)", "USB PnP Sound Device: Audio (hw:2,0)", "default"
    found = [devices.Device(index, name, 1, 48000, False) for index, name in enumerate(names)]
    monkeypatch.setattr(devices, "input_devices", lambda: found)
    assert devices.find_device(wanted).index == 1


def test_a_device_that_refuses_low_rates_is_opened_at_its_own(monkeypatch):
    def picky(rate, *settings, callback):
        if rate != 44100:
            raise OSError("Invalid sample rate")
        return SimpleNamespace(samplerate=rate, start=lambda: None)

    library = SimpleNamespace(InputStream=picky, PortAudioError=OSError)
    monkeypatch.setattr(devices, "portaudio", lambda: library)
    assert devices.open_stream(devices.Device(0, "USB", 1, 44100, True), print).samplerate == 44100


@pytest.mark.parametrize(("gain", "warnings"), [(1, []), (0, ["dead"]), (30, ["clipping"])])
def test_a_bad_level_is_reported_once(speak, caplog, gain, warnings):
    watch = LevelWatch()
    for block in np.array_split(np.clip(speak("4071958", after=2) * gain, -1, 1), 100):
        watch.observe(block[:, None], 8000)
    assert [message.split()[3].rstrip(":") for message in caplog.messages] == warnings


def test_the_pauses_of_a_noise_gate_are_not_a_dead_input(speak, caplog):
    watch = LevelWatch()
    for block in np.array_split(np.tile(np.pad(speak("40"), (0, 40_000)), 2), 300):
        watch.observe(block[:, None], 8000)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("blocks", "flagged", "warnings"), [(20, False, 0), (20, True, 1), (260, False, 1)]
)
def test_lost_samples_are_reported(monkeypatch, caplog, blocks, flagged, warnings):
    def open_stream(device, callback):
        for block in np.random.default_rng(0).normal(0, 0.01, (blocks, 320, 1)).astype("float32"):
            callback(block, 320, None, SimpleNamespace(input_overflow=flagged))
        return SimpleNamespace(samplerate=8000, close=lambda ignore_errors: None)

    monkeypatch.setattr(devices, "find_device", lambda wanted: SimpleNamespace(name="USB"))
    monkeypatch.setattr(devices, "open_stream", open_stream)
    with Microphone() as microphone:
        next(iter(microphone))
    assert sum("a digit may be lost" in message for message in caplog.messages) == warnings


def test_portaudio_failing_to_start_is_one_line(monkeypatch, tmp_path):
    failure = "class PortAudioError(Exception): ...\nraise PortAudioError('no PulseAudio')"
    (tmp_path / "sounddevice.py").write_text(failure)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(InputError, match=r"sound server.*no PulseAudio"):
        Microphone()
