"""digitwire-recognize under the sanitizers, against real servers."""

import subprocess
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import trustme
from websockets.sync.server import serve

from benchmarks.harness.c_client import built, pcm
from client.proxy import Proxy
from service.harness import ONE_MODEL, PATIENCE, eventually, serve_process


def command(*arguments):
    return [built("float-sanitized") / "digitwire-recognize", *map(str, arguments)]


def recognize(*arguments, **options):
    done = subprocess.run(command(*arguments), capture_output=True, timeout=PATIENCE, **options)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def error_of(*arguments):
    status, out, err = recognize(*arguments)
    assert (status, out, err[:7], err.count("\n")) == (1, "", "Error: ", 1)
    return err


@pytest.fixture
def url(http_address):
    return f"ws://{http_address}"


@pytest.fixture
def pin(wav, speak):
    return wav(speak("4071"))


def test_the_plain_build(url, pin):
    program = built("float") / "digitwire-recognize"
    assert subprocess.check_output([program, url, pin], timeout=PATIENCE) == b"4071\n"


@pytest.mark.parametrize(
    ("rate", "channels", "subtype"),
    [(16000, 1, "PCM_16"), (44100, 2, "PCM_24"), (48000, 1, "FLOAT")],
)
def test_files_as_people_save_them(url, wav, speak, rate, channels, subtype):
    path = wav(np.tile(speak("4071")[:, None], channels), rate, subtype=subtype)
    assert recognize(f"{url}/v1/stream", path)[:2] == (0, "4071\n")
    assert recognize(f"{url}/", "-", input=path.read_bytes())[:2] == (0, "4071\n")


def test_a_refusal_is_an_empty_line(url, pin, wav):
    status, out, err = recognize(url, pin, "--grammar=digits?length=3")
    assert (status, out) == (0, "\n")
    assert "no-match: too-long, heard 4071\n" in err
    assert recognize(url, wav(np.zeros(8000))) == (0, "\n", "no-input\n")


def test_mistakes_are_named(url, pin, tmp_path):
    assert "grammar" in error_of(url, pin, "--grammar=digit")
    assert "absent" in error_of(url, pin, "--model=absent")
    assert "D must be" in error_of(url, pin, "-D7")
    assert "ws://HOST:PORT" in error_of(url.removeprefix("ws://"), pin)
    assert "404" in error_of(f"{url}/elsewhere", pin)
    assert "No such file" in error_of(url, tmp_path / "absent.wav")
    assert "--rate" in error_of(url, __file__)
    assert "ASCII" in error_of(url, pin, "--token=a\r\nHost: b")
    with Proxy(None) as nobody:
        assert "cannot connect" in error_of(f"ws://{nobody.address}", pin)
    whole = pin.read_bytes()
    pin.write_bytes(whole[: len(whole) // 2])
    assert "cut off" in error_of(url, pin)
    pin.write_bytes(whole + whole[44:])
    assert "unfinished" in error_of(url, pin)


def test_tls_and_a_token(pin, tmp_path):
    authority, ca, key = trustme.CA(), tmp_path / "ca", tmp_path / "key"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(key)
    flags = "--http-port=0", "--token=sesame", f"--tls-cert={key}", f"--tls-key={key}"
    with serve_process(ONE_MODEL, *flags) as server:
        url = f"wss://{server.address('http_address')}"
        environment = {"DIGITWIRE_TOKEN": "sesame"}
        assert recognize(url, pin, "--ca", ca, env=environment)[:2] == (0, "4071\n")
        assert "--token" in error_of(url, pin, "--ca", ca, "--token=wrong")
        assert "--ca" in error_of(url, pin, "--token=sesame")
        other_name = url.replace("127.0.0.1", "localhost")
        assert "--ca" in error_of(other_name, pin, "--ca", ca, "--token=sesame")


def test_a_connection_that_is_cut_inside_a_number(http_address, pin):
    with Proxy(http_address) as proxy:
        proxy.cut_after_bytes = 600
        assert recognize(f"ws://{proxy.address}", pin)[:2] == (0, "4071\n")
        assert proxy.connections == 2


def test_live_audio_outlasts_an_outage_and_a_frozen_server(http_address, speak):
    def say(digits):
        live.stdin.write(pcm(speak(digits, before=1, after=3)).tobytes())
        live.stdin.flush()

    pipe = subprocess.PIPE
    with Proxy(http_address) as proxy:
        arguments = command(f"ws://{proxy.address}", "-", "--rate=8000")
        with subprocess.Popen(arguments, stdin=pipe, stdout=pipe) as live:
            say("4071")
            assert live.stdout.readline() == b"4071\n"
            proxy.target, before = None, proxy.connections
            proxy.cut()
            say("9265")
            eventually(lambda: proxy.connections > before + 1)
            proxy.target = http_address
            assert live.stdout.readline() == b"9265\n"
            proxy.stall()
            say("38")
            assert live.communicate(timeout=PATIENCE)[0] == b"38\n"
            assert live.returncode == 0


@contextmanager
def answering(reply):
    """A server that is not digitwire."""

    def handle(socket):
        socket.recv()
        socket.send(reply)

    with serve(handle, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{server.socket.getsockname()[1]}"


@pytest.mark.parametrize(
    ("reply", "cause"),
    [(bytes(100_000), "too large"), ("hello", "binary"), (b"\x12\x7f", "malformed")],
    ids=["oversized", "text", "malformed"],
)
def test_a_bad_reply_is_an_error(pin, reply, cause):
    with answering(reply) as url:
        assert cause in error_of(url, pin)
