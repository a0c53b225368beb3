"""SIGHUP, with real processes."""

import os
import signal
import ssl
from contextlib import closing

import grpc
import psutil
import pytest
import trustme
from grpc import StatusCode

from service.harness import (
    ONE_MODEL,
    OpenCall,
    connect,
    eventually,
    failure,
    recognize,
    serve_process,
    settings,
)
from service.websocket_stub import WebSocketStub


class Site:
    """An authority with a server's and a device's certificate, and a token."""

    def __init__(self, token):
        self.authority, self.token = trustme.CA(), token
        self.device = self.authority.issue_cert("device.example")
        self.bearer = {"metadata": [("authorization", f"Bearer {token}")]}

    def install(self, folder):
        self.authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            folder / "server.pem"
        )
        self.authority.cert_pem.write_to_path(folder / "ca.pem")
        (folder / "tokens").write_text(f"{self.token} name=kiosks # rotated monthly")

    def grpc(self, server, device=None):
        device = device or self.device
        pair = device.private_key_pem.bytes(), device.cert_chain_pems[0].bytes()
        trust = grpc.ssl_channel_credentials(self.authority.cert_pem.bytes(), *pair)
        return connect(server.address(), trust)

    def websocket(self, server):
        context = ssl.create_default_context()
        self.authority.configure_trust(context)
        self.device.configure_cert(context)
        return closing(WebSocketStub(server.address("http_address"), ssl=context))

    def check_served(self, server, pin):
        for transport in (self.grpc, self.websocket) * 6:  # New connections reach every worker.
            with transport(server) as stub:
                assert recognize(stub, pin, **self.bearer) == ["4071"]


@pytest.mark.parametrize("workers", [1, 2])
def test_sighup_brings_new_files_loses_no_call_and_keeps_the_old_for_bad_ones(
    workers, pin, tmp_path
):
    def hang_up_the_group():
        parent = psutil.Process(server.process.pid)
        for process in parent, *parent.children():
            process.send_signal(signal.SIGHUP)

    old, new, pem = Site("0ld"), Site("n3w"), tmp_path / "server.pem"
    old.install(tmp_path)
    arguments = [ONE_MODEL, f"--workers={workers}", "--http-port=0", "--metrics-port=0"]
    arguments += ["--tls-cert", pem, "--tls-key", pem, "--tls-client-ca", tmp_path / "ca.pem"]
    with serve_process(*arguments, "--token-file", tmp_path / "tokens") as server:
        with old.grpc(server) as stub, old.websocket(server) as other:
            calls = [
                OpenCall(s, settings(), **old.bearer).wait_until_admitted() for s in (stub, other)
            ]
            new.install(tmp_path)
            hang_up_the_group()
            eventually(lambda: len(server.events("reloaded")) == workers)
            for call in calls:
                call.send(*pin[1:])
                assert call.finish() == ["4071"]
            for still_open in stub, other:
                code, _ = failure(lambda s=still_open: recognize(s, pin, **old.bearer))
                assert code == StatusCode.UNAUTHENTICATED
        new.check_served(server, pin)
        with new.grpc(server, old.device) as stub:
            assert failure(lambda: recognize(stub, pin, **new.bearer))[0] == StatusCode.UNAVAILABLE
        assert server.metric("digitwire_token_calls_total", token="kiosks", code="OK") == 14
        assert server.metric("digitwire_reload_failed") == 0

        old.install(tmp_path)
        pem.write_text("half a certifi")
        hang_up_the_group()
        eventually(lambda: server.metric("digitwire_reload_failed"))
        assert str(pem) in server.events("reload_failed")[0]["cause"]
        assert not server.events("worker_died")
        if workers > 1:  # A replacement must not read the bad files either.
            os.kill(server.events("worker_ready")[0]["pid"], signal.SIGKILL)
            eventually(lambda: len(server.events("worker_ready")) == 3)
        new.check_served(server, pin)
        server.terminate()
        assert server.process.wait() == 0
