"""digitwire-recognize under the sanitizers, against real servers."""

import io
import os
import re
import subprocess
import threading
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import soundfile
import trustme
from websockets.sync.server import serve

from benchmarks.harness.c_client import NEW_LIBWEBSOCKETS, built, pcm
from client.proxy import Proxy
from client.stand_in import stand_in
from digitwire_shared.v1 import recognizer_pb2 as pb
from service.harness import ONE_MODEL, PATIENCE, eventually, serve_process


def command(*arguments, build="float-sanitized"):
    return [built(build) / "digitwire-recognize", *map(str, arguments)]


def recognize(*arguments, build="float-sanitized", **options):
    line = command(*arguments, build=build)
    done = subprocess.run(line, capture_output=True, timeout=PATIENCE, **options)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def error_of(*arguments, **options):
    status, out, err = recognize(*arguments, **options)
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
    assert "no-match: too-long\n" in err
    screen, terminal = os.openpty()
    with open(screen, "rb", 0) as screen, open(terminal, "wb") as terminal:
        subprocess.run(command(url, pin, "--grammar=digits?length=3"), stderr=terminal, check=True)
        assert b"no-match: too-long, heard 4071" in screen.read(200)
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


def saved(samples, format="WAV", **options):
    soundfile.write(file := io.BytesIO(), samples, 8000, format=format, **options)
    return file.getvalue()


@pytest.mark.parametrize("format", ["AIFF", "AU", "RF64", "W64", "OGG", "RIFX"])
def test_a_format_whose_length_is_not_checked_is_refused(url, speak, tmp_path, format):
    options = {"endian": "BIG"} if format == "RIFX" else {"format": format}
    whole = saved(speak("4071"), **options)
    (path := tmp_path / "cut").write_bytes(whole[: 3 * len(whole) // 4])
    assert re.search("WAV.* FLAC", error_of(url, path))


def test_flac_and_piped_wav_must_be_as_long_as_they_state(url, speak, tmp_path):
    (path := tmp_path / "pin.flac").write_bytes(flac := saved(speak("4071"), "FLAC"))
    assert recognize(url, path)[:2] == (0, "4071\n")
    last_frame = flac.rindex(b"\xff\xf8")
    for size in last_frame, len(flac) // 2:
        path.write_bytes(flac[:size])
        assert re.search("cut off|cannot read", error_of(url, path))
    whole = saved(speak("4071"))
    assert "cut off" in error_of(url, "-", input=whole[: len(whole) // 2])
    assert "unfinished" in error_of(url, "-", input=whole + whole[44:])
    assert "unfinished" in error_of(url, "-", input=whole + whole)
    compressed = saved(speak("4071"), subtype="IMA_ADPCM")
    assert "WAV" in error_of(url, "-", input=compressed[: len(compressed) // 2])
    assert recognize(url, "-", input=whole + b"LIST\4\0\0\0INFO")[:2] == (0, "4071\n")


def test_a_live_source_that_ends_inside_a_word_gives_no_number(url, speak):
    endless = bytearray(saved(speak("4071")))
    endless[4:8] = endless[40:44] = b"\xff" * 4
    assert recognize(url, "-", input=endless)[:2] == (0, "4071\n")
    size = 44 + 2 * (len(speak("40", after=0)) + 1900)
    for flags, data in ([], endless[:size]), (["--rate=8000"], endless[44:size]):
        _, out, err = recognize(url, "-", "--min-confidence=0", *flags, input=data)
        assert out == "" and "no-match: cut-off" in err


def test_stereo_with_one_voice_is_heard_and_with_two_parties_refused(url, wav, speak):
    voice = speak("4071")
    for other in -voice, 0 * voice, 0.5 * np.roll(voice, 20):
        assert recognize(url, wav(np.c_[other, voice]))[:2] == (0, "4071\n")
    first, second = speak("40", after=2)[:20000], speak("71", before=1.4, after=1)[:20000]
    parties = np.c_[first + 0.02 * second, 0.3 * second + 0.02 * first]
    assert "two parties" in error_of(url, wav(parties))


def test_an_id_and_a_command_through_a_real_server(url, wav, flite):
    settings = "--grammar=pattern:[A-Z][0-9]{3}", "--commands=repeat,cancel"
    assert recognize(url, wav(flite("bravo four seven two")), *settings)[:2] == (0, "B472\n")
    assert recognize(url, wav(flite("four seven, cancel")), *settings)[:2] == (0, "cancel\n")


def test_letters_commands_and_the_reason_cut_off(pin):
    answers = [
        pb.Result(status="MATCH", digits="B472"),
        pb.Result(status="COMMAND", command="go back"),
        pb.Result(status="NO_MATCH", reason="REASON_CUT_OFF"),
    ]
    with stand_in(answers) as (address, settings):
        arguments = f"ws://{address}", pin, "--grammar=pattern:B[0-9]{3}", "--commands=a, go back"
        assert recognize(*arguments) == (0, "B472\n", "")
        assert recognize(*arguments, "--continuous") == (0, "go back\n", "")
        assert recognize(*arguments) == (0, "\n", "no-match: cut-off\n")
    assert (settings[0].grammar, settings[0].commands) == ("pattern:B[0-9]{3}", ["a", "go back"])


def test_a_token_goes_over_ws_to_another_host_only_with_leave(pin):
    answers = 4 * [pb.Result(status="MATCH", digits="4071")]
    with stand_in(answers) as (address, _), Proxy(address) as proxy:
        # This spelling reaches the proxy, but is none that the program knows as loopback.
        other = f"ws://{proxy.address.replace('127.0.0.1', '127.1')}"
        assert "--plaintext" in error_of(other, pin, "--token=t")
        assert "--plaintext" in error_of(other, pin, env={"DIGITWIRE_TOKEN": "t"})
        assert proxy.connections == 0
        for done in (
            recognize(other, pin),
            recognize(other, pin, "--token=t", "--plaintext"),
            recognize(other, pin, "--token=t", env={"DIGITWIRE_PLAINTEXT": "1"}),
            recognize(f"ws://{proxy.address}", pin, "--token=t"),
        ):
            assert done[:2] == (0, "4071\n")


@pytest.fixture(params=["float-sanitized", "new-libwebsockets"])
def build(request):
    if request.param == "new-libwebsockets" and not NEW_LIBWEBSOCKETS.is_dir():
        pytest.skip("there is no second libwebsockets: run make libwebsockets")
    return request.param


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """The URL of a server with TLS and the token "sesame", and its authority's certificate."""
    folder = tmp_path_factory.mktemp("tls")
    authority, ca, key = trustme.CA(), folder / "ca", folder / "key"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(key)
    flags = "--http-port=0", "--token=sesame", f"--tls-cert={key}", f"--tls-key={key}"
    with serve_process(ONE_MODEL, *flags) as server:
        yield f"wss://{server.address('http_address')}", ca


def test_tls_and_a_token(secure, pin, build):
    url, ca = secure
    environment = {"DIGITWIRE_TOKEN": "sesame"}
    assert recognize(url, pin, "--ca", ca, env=environment, build=build)[:2] == (0, "4071\n")
    assert "--token" in error_of(url, pin, "--ca", ca, "--token=wrong", build=build)


def test_a_live_source_does_not_retry_what_cannot_pass(secure, http_address, build):
    url, ca = secure
    reader, writer = os.pipe()
    with open(reader) as silence, open(writer, "w"):
        live = partial(error_of, "--rate=8000", stdin=silence, build=build)
        assert "--ca" in live(url, "-")
        assert "--ca" in live(url.replace("127.0.0.1", "localhost"), "-", "--ca", ca)
        assert "plain ws://" in live(f"wss://{http_address}", "-")


def test_a_handshake_that_is_cut_short_is_tried_again(secure, pin, build):
    url, ca = secure
    with Proxy(url.removeprefix("wss://")) as proxy:
        proxy.cut_after_bytes = 1
        done = recognize(f"wss://{proxy.address}", pin, "--ca", ca, "--token=sesame", build=build)
        assert done[:2] == (0, "4071\n") and proxy.connections == 2


def test_a_redirect_is_not_followed(http_address, pin, build):
    def redirect(connection, request):
        response = connection.respond(302, "")
        response.headers["Location"] = f"http://{http_address}/v1/stream"
        return response

    with answering(b"", process_request=redirect) as url:
        assert "302" in error_of(url, pin, "--token=t", build=build)


def test_a_connection_that_is_cut_inside_a_number(http_address, pin, build):
    with Proxy(http_address) as proxy:
        proxy.cut_after_bytes = 600
        assert recognize(f"ws://{proxy.address}", pin, build=build)[:2] == (0, "4071\n")
        assert proxy.connections == 2


def test_live_audio_outlasts_an_outage_and_a_frozen_server(http_address, speak, build):
    def say(digits):
        live.stdin.write(pcm(speak(digits, before=1, after=3)).tobytes())
        live.stdin.flush()

    pipe = subprocess.PIPE
    with Proxy(http_address) as proxy:
        arguments = command(f"ws://{proxy.address}", "-", "--rate=8000", build=build)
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
def answering(reply, **options):
    """A server that is not digitwire."""

    def handle(socket):
        socket.recv()
        socket.send(reply)

    with serve(handle, "127.0.0.1", 0, **options) as server:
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
