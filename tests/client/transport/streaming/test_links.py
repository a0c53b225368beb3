import dataclasses
import shutil
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
import trustme

from client.proxy import Proxy
from digitwire_client import Client, InputError, Options, Result, Security, ServerError
from digitwire_client.transport.connecting import link, retries
from digitwire_client.transport.streaming import attempt, backlog
from digitwire_server.service.scheduling.governor import Governor
from digitwire_shared.codecs import default_codec
from digitwire_shared.codecs.split_vq import SplitVQ
from service.balancer import free_port, haproxy
from service.harness import PATIENCE, OpenCall, eventually, serve_process, serving, settings

NUMBERS = ["4071", "25", "803", "25"]


def digits(results):
    return [result.digits for result in results]


def in_real_time(samples):
    began = time.monotonic()
    for start in range(0, len(samples), 800):
        time.sleep(max(0, began + start / 8000 - time.monotonic()))
        yield samples[start : start + 800]


def step_of(result):
    return 4400 * (result.end - result.start) / result.payload_bits


@pytest.fixture
def proxy(server_address):
    with Proxy(server_address) as proxy:
        yield proxy


@pytest.fixture
def far(proxy):
    with Client(proxy.address) as client:
        yield client


def test_no_server_fails_once_for_a_whole_batch(cli, pin_file):
    address = f"127.0.0.1:{free_port()}"
    run = cli(*[pin_file] * 40, server=address)
    assert run.exit_code == 1
    assert run.stderr.count(f"cannot reach a server at {address}: connection refused") == 40


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("after_bytes", [600, 1500, 2600])
def test_a_cut_loses_and_repeats_nothing(proxy, far, say, live, after_bytes):
    proxy.cut_after_bytes, proxy.bits_per_second = after_bytes, 100_000
    assert digits(far.stream(say(*NUMBERS), rate=8000, live=live)) == NUMBERS
    assert proxy.connections == 2


def test_a_stalled_link_is_replaced(proxy, far, say):
    answered = threading.Event()

    def chunks():
        yield say("4071")
        answered.wait(PATIENCE)
        proxy.stall()
        yield say("25")

    results = far.stream(chunks(), rate=8000)
    assert next(results).digits == "4071"
    answered.set()
    assert digits(results) == ["25"] and proxy.connections == 2


def test_a_live_stream_may_start_before_the_server(proxy, far, server_address, say, caplog):
    proxy.target = None

    def chunks():
        yield say(*NUMBERS)
        eventually(lambda: proxy.connections >= 3)
        proxy.target = server_address

    assert digits(far.stream(chunks(), rate=8000, live=True)) == NUMBERS
    assert caplog.text.count(f"cannot reach a server at {proxy.address}") == 1


def test_a_full_backlog_drops_the_oldest_numbers(
    proxy, far, server_address, say, monkeypatch, caplog
):
    monkeypatch.setattr(backlog, "MAX_BACKLOG", 9 * 8000)
    proxy.target = None

    def chunks():
        yield from np.array_split(say(*NUMBERS), 100)
        proxy.target = server_address

    assert digits(far.stream(chunks(), rate=8000, live=True)) == NUMBERS[2:]
    assert "dropping the oldest" in caplog.text


def test_silence_sends_nothing(proxy, far, speak):
    def chunks():
        yield speak("", after=3)
        eventually(lambda: proxy.bytes_sent)  # the settings are checked at the start
        yield speak("", after=60)

    assert list(far.stream(chunks(), rate=8000, live=True)) == []
    assert proxy.bytes_sent < 1000


def test_a_long_file_crosses_8_kbit_on_one_connection(proxy, far, say):
    proxy.bits_per_second, proxy.delay = 8000, 0.1
    assert digits(far.stream(say(*NUMBERS * 3), rate=8000)) == NUMBERS * 3
    assert proxy.connections == 1 and proxy.bytes_sent > 10_000


def test_a_link_that_falls_behind_raises_the_step(proxy, far, say):
    proxy.bits_per_second = 3200
    options = Options(step=1, min_confidence=0)
    results = list(far.stream(in_real_time(say(*NUMBERS[:3])), rate=8000, options=options))
    assert digits(results) == NUMBERS[:3]
    assert step_of(results[0]) < 1.3 and step_of(results[-1]) > 1.8


@pytest.mark.parametrize(("fixed", "expected"), [(False, 4), (True, 2)])
def test_step_advice_is_followed_unless_declined(say, monkeypatch, fixed, expected):
    with serving(overload_control=False) as stub, Client(stub.address) as client:
        advice = property(lambda self: 4, lambda self, value: None)
        monkeypatch.setattr(Governor, "min_step", advice, raising=False)
        answered = threading.Event()

        def chunks():
            yield say("25")
            answered.wait(PATIENCE)
            yield say("", "803")

        results = client.stream(chunks(), rate=8000, options=Options(fixed_step=fixed))
        next(results)
        answered.set()
        (result,) = results
    assert result.digits == "803" and step_of(result) == pytest.approx(expected, abs=0.6)


@pytest.mark.parametrize("seconds", [6.1, 7, 8.3])
def test_cutting_a_stream_into_calls_splits_no_number(client, say, speak, monkeypatch, seconds):
    monkeypatch.setattr(attempt, "LONGEST_CALL", round(seconds * 8000))
    samples = np.concatenate((say(*NUMBERS), speak("", after=1), say(*NUMBERS)))
    assert digits(client.stream(samples, rate=8000)) == NUMBERS * 2


def test_more_silence_than_the_backlog_holds(client, speak):
    samples = np.concatenate((speak("25", after=420), speak("803")))
    results = list(client.stream(samples, rate=8000))
    assert digits(results) == ["25", "803"] and results[1].words[0].start > 420


def test_a_full_server_is_retried(pin_file):
    with serving(max_sessions=1) as stub, Client(stub.address) as client:
        holder = OpenCall(stub, settings()).wait_until_admitted()
        release = threading.Timer(0.7, holder.finish)
        release.start()
        assert client.recognize(pin_file).digits == "4071"
        release.join()


def test_another_codec_is_fetched_and_cached(server_address, pin_file, monkeypatch):
    arrays = dict(default_codec().archive.arrays)
    link._remember_codec(server_address, "", SplitVQ(arrays | {"weights": arrays["weights"] * 2}))
    with Client(server_address) as client:
        assert client.recognize(pin_file).digits == "4071"
    monkeypatch.setattr(link, "default_codec", None)
    monkeypatch.setattr(link.Link, "replace_codec", None)
    with Client(server_address) as client:
        assert client.recognize(pin_file).digits == "4071"


def test_tls_client_certificates_and_tokens(pin_file, tmp_path):
    authority, files = trustme.CA(), {}
    server, device = authority.issue_cert("127.0.0.1"), authority.issue_cert("device")
    for name, blob in {
        "ca": authority.cert_pem,
        "other": trustme.CA().cert_pem,
        "server": server.private_key_and_cert_chain_pem,
        "device": device.private_key_and_cert_chain_pem,
    }.items():
        files[name] = tmp_path / name
        blob.write_to_path(files[name])
    good = Security(
        ca_file=files["ca"], cert_file=files["device"], key_file=files["device"], token="s3cret"
    )
    tls = {"tls_cert": files["server"], "tls_key": files["server"], "tls_client_ca": files["ca"]}

    def attempt(**changes):
        with Client(stub.address, security=dataclasses.replace(good, **changes)) as client:
            return client.recognize(pin_file)

    with serving(tokens=("s3cret",), **tls) as stub:
        assert isinstance(attempt(), Result) and "s3cret" not in repr(good)
        with pytest.raises(ServerError, match="token is wrong"):
            attempt(token="guess")
        with pytest.raises(ServerError, match="not trusted"):
            attempt(ca_file=files["other"])
        with pytest.raises(ServerError, match="cannot reach"):
            attempt(cert_file=None, key_file=None)
        with pytest.raises(InputError, match="no PEM certificate"):
            attempt(ca_file=pin_file)


@pytest.mark.skipif(not shutil.which("haproxy"), reason="haproxy is not installed")
def test_a_server_killed_behind_haproxy(say):
    hosts, port, killed = ["127.0.0.2", "127.0.0.3"], free_port(), threading.Event()

    def chunks():
        samples = say(*NUMBERS)
        middle = len(say("4071")) + 5000  # inside the second number
        yield samples[:middle]
        killed.wait(PATIENCE)
        yield samples[middle:]

    with ExitStack() as stack:
        flags = ("--model=gmm", "--metrics-port=0", "--port", port)
        servers = [stack.enter_context(serve_process(*flags, "--host", host)) for host in hosts]
        assert all(server.address() for server in servers)
        client = stack.enter_context(Client(stack.enter_context(haproxy(hosts, port))))
        results = client.stream(chunks(), rate=8000, options=Options(min_confidence=0))
        assert next(results).digits == "4071"
        (busy,) = eventually(lambda: [s for s in servers if s.metric("digitwire_sessions")])
        busy.process.kill()
        killed.set()
        assert digits(results) == NUMBERS[1:]
        with pytest.raises(InputError, match="unknown model"):
            client.recognize(say("1"), rate=8000, options=Options(model="nope"))


@pytest.mark.skipif(not shutil.which("haproxy"), reason="haproxy is not installed")
def test_a_live_stream_waits_behind_a_balancer_that_has_no_server(say, monkeypatch):
    monkeypatch.setattr(retries, "_LONGEST_PAUSE", 0.1)
    host, port, pauses = "127.0.0.2", free_port(), []
    pause_after = retries.Retries.pause_after

    def counted(self, code, message, began):
        if "refused" not in message:  # HAProxy itself is up
            pauses.append(code)
        return pause_after(self, code, message, began)

    monkeypatch.setattr(retries.Retries, "pause_after", counted)

    def chunks():
        yield say("4071")
        eventually(lambda: len(pauses) > retries.MAX_ODD_FAILURES + 3)
        stack.enter_context(serve_process("--model=tdnn", "--port", port, "--host", host))

    with ExitStack() as stack:
        client = stack.enter_context(Client(stack.enter_context(haproxy([host], port))))
        assert digits(client.stream(chunks(), rate=8000, live=True)) == ["4071"]
