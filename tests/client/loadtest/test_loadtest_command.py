import asyncio
import json
import subprocess
import sys
from collections import Counter

import pytest
import soundfile
import trustme
from matplotlib.figure import Figure

from digitwire_client import Security
from digitwire_client.loadtest.plan import Plan
from digitwire_client.loadtest.plot import save_plot
from digitwire_client.loadtest.report import make_report
from digitwire_client.loadtest.run import prepare
from digitwire_client.loadtest.speech import load_speech
from digitwire_client.loadtest.tally import Answer, Moment, Tally
from digitwire_shared.codecs import default_codec
from digitwire_shared.errors import DigitwireError
from service.balancer import free_port
from service.harness import DIGITWIRE, PATIENCE, both_transports, serving, url_of


def loadtest(address, *options):
    command = [DIGITWIRE, "loadtest", "--server", address, *map(str, options)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert "Traceback" not in done.stderr
    return done


@pytest.fixture
def manifest(tmp_path, speak):
    """One digit of the four in its transcript is wrong."""
    soundfile.write(tmp_path / "a.wav", speak("4071"), 8000)
    row = {"id": "a", "speaker": "a", "audio_filepath": "a.wav", "text": "four oh seven two"}
    path = tmp_path / "speech.jsonl"
    path.write_text(json.dumps(row) + "\n")
    return path


def test_the_report_and_its_plot(server_address, manifest, tmp_path):
    plot = tmp_path / "run.png"
    options = ("--clients=4", "--duration=1", "-D", "1,2", "--manifest", manifest, "--plot", plot)
    done = loadtest(server_address, *options, "--json")
    report = json.loads(done.stdout)
    assert (report["clients"], report["utterances"], report["errors"]) == (4, 4, 0)
    assert report["seconds"] >= report["audio_seconds"] / 4  # in real time
    assert 0 <= report["final_latency_ms"]["p50"] <= report["final_latency_ms"]["p99"]
    assert report["digit_error_percent"] == 25
    assert report["messages_by_step"]["1"] == report["messages_by_step"]["2"]
    rates = report["bits_per_second"]
    assert rates["payload"] == pytest.approx((4400 + 2200) / 2, rel=0.03)
    if sys.platform == "linux":
        assert rates["payload"] + 1000 < rates["wire_up"] < 4 * rates["payload"]
    assert report["partial_results"] and "in a call" in done.stderr
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_rows_digits_are_the_right_answer(manifest):
    row = json.loads(manifest.read_text()) | {"text": "forty point seven", "digits": "40.7"}
    manifest.write_text(json.dumps(row))
    speeches = load_speech(manifest, default_codec(), [2], 40, 0)
    for digits, percent in (("40.7", 0), ("407", 25)):
        tally = Tally(answers=Counter([Answer(0, 2, digits)]))
        assert make_report(Plan("", 1, 1, 0), speeches, tally)["digit_error_percent"] == percent


def test_the_plot_shows_resends_and_refusals(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: figures.append(figure))
    tally = Tally(timeline=[Moment(1, 9, 9, 3, None, None, resends=5, refusals=2)])
    save_plot(make_report(Plan("", 1, 1, 0), [], tally), tmp_path / "run.png")
    drawn = {line.get_label(): [*line.get_ydata()] for a in figures[0].axes for line in a.lines}
    assert (drawn["resends"], drawn["of those, refusals"]) == ([5], [2])


def test_refusals_are_counted_by_status_in_the_table():
    with serving(max_sessions=1) as stub:
        done = loadtest(stub.address, "--clients=3", "--duration=0.1")
    assert done.returncode == 0
    assert "2  RESOURCE_EXHAUSTED 2" in done.stdout and "p99" in done.stdout


@both_transports
def test_mutual_tls_and_a_token(tmp_path, transport):
    authority = trustme.CA()
    ca, both = tmp_path / "ca.pem", tmp_path / "both.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    options = ("--clients=1", "--duration=0.1", "--json", "--ca", ca, "--cert", both, "--key", both)
    with serving(transport, tls_cert=both, tls_key=both, tls_client_ca=ca, tokens=("t",)) as stub:
        server = url_of(stub, "wss")
        assert json.loads(loadtest(server, *options, "--token=t").stdout)["utterances"] == 1
        refused = loadtest(server, *options)
    assert refused.returncode == 1 and "UNAUTHENTICATED" in refused.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "UNAVAILABLE"),
        (["-D", "2,9"], "D must be"),
        (["--duration=nan"], "finite"),
        (["--duration=1", "--ramp=2"], "--ramp"),
        (["--message-ms=5"], "20 to 4,000"),
        (["--plot=run.txt"], ".png"),
    ],
)
def test_bad_input_is_named(options, cause):
    done = loadtest(f"127.0.0.1:{free_port()}", *options)
    assert done.returncode and cause in done.stderr and not done.stdout


def test_a_websocket_that_cannot_be_used_is_named():
    with serving("websocket") as stub:
        for server, settings, cause in (
            (f"http://{stub.http_address}", {}, "ws://HOST:PORT"),
            (f"ws://127.0.0.1:{free_port()}", {}, "connection refused"),
            (f"ws://{stub.address}", {}, "--http-port"),
            (url_of(stub, "wss"), {}, "does not use TLS"),
            (url_of(stub), {"security": Security(tls=True)}, "use wss://"),
            (url_of(stub).replace("127.0.0.1", "127.1"), {}, "--plaintext"),
            (url_of(stub) + "/v1/stream", {"model": "nope"}, "NOT_FOUND.*'nope'"),
        ):
            with pytest.raises(DigitwireError, match=cause):
                asyncio.run(prepare(Plan(server, 1, 1, 0, **settings), None))
