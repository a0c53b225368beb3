"""Finding a server, and saying why it cannot be found."""

import os
import socket
import subprocess
import threading

import pytest
import trustme

from client.proxy import Proxy
from digitwire_client import Client, Security, ServerError
from digitwire_client.transport.connecting import link, retries, route
from digitwire_client.transport.connecting.failures import plain_cause
from digitwire_server.service.scheduling import constants
from service.balancer import free_port
from service.harness import DIGITWIRE, PATIENCE, OpenCall, eventually, serving, settings

# Only the system's resolver knows this short form of 127.0.0.1, just as only it knows `.local`
# names. The client does not take it for loopback.
NAME = "127.1"
PLAINTEXT = Security(plaintext=True)


@pytest.fixture(autouse=True)
def direct(monkeypatch):
    for variable in (*route._PROXY_VARIABLES, "no_grpc_proxy", "no_proxy"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(retries, "_UNREACHED_SECONDS", 0)


def named(address, name=NAME):
    return f"{name}:{address.rpartition(':')[2]}"


def test_the_system_resolves_names(server_address, pin_file):
    with Client(named(server_address), security=PLAINTEXT) as client:
        assert client.recognize(pin_file).digits == "4071"
    # The system refuses an empty label without asking a name server.
    with Client("a..b:1") as client, pytest.raises(ServerError, match="name does not resolve"):
        client.recognize(pin_file)


def test_a_refused_client_reconnects_and_finds_an_idle_server(server_address, pin_file):
    with serving(max_sessions=1) as full, Proxy(full.address) as spreader:
        holder = OpenCall(full, settings()).wait_until_admitted()

        def spread():
            eventually(lambda: spreader.clients)
            spreader.target = server_address

        threading.Thread(target=spread).start()
        with Client(spreader.address) as client:
            assert client.recognize(pin_file).digits == "4071"
        holder.finish()


@pytest.mark.parametrize("moves", [0, 12])
def test_a_refused_client_keeps_its_connection_if_asked_to(pin_file, monkeypatch, moves):
    monkeypatch.setattr(constants, "MOVES_PER_WINDOW", moves)
    monkeypatch.setattr(link, "_REPLACE_SECONDS", 0)
    monkeypatch.setattr(retries, "_FULL_SECONDS", 0.01)
    with serving(max_sessions=1) as full, Proxy(full.address) as counter:
        holder = OpenCall(full, settings()).wait_until_admitted()
        with Client(counter.address) as client:
            for _ in range(2):  # on a busy machine, one call may give up at its first refusal
                with pytest.raises(ServerError, match="full"):
                    client.recognize(pin_file)
        assert (len(counter.clients) > 1) == bool(moves)
        holder.finish()


def test_a_certificate_must_hold_the_name_and_a_failure_is_one_line(pin_file, tmp_path):
    authority, ca = trustme.CA(), tmp_path / "ca"
    authority.cert_pem.write_to_path(ca)

    def serving_as(name):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(tmp_path / name)
        return serving(tls_cert=tmp_path / name, tls_key=tmp_path / name)

    def attempt(stub):
        with Client(named(stub.address, "localhost"), security=Security(ca_file=ca)) as client:
            return client.recognize(pin_file).digits

    with serving_as("localhost") as stub:
        assert attempt(stub) == "4071"
    with serving_as("127.0.0.1") as stub:
        with pytest.raises(ServerError, match="certificate is for another name"):
            attempt(stub)
        env = {name: value for name, value in os.environ.items() if name != "GRPC_VERBOSITY"}
        command = [DIGITWIRE, "recognize", pin_file, "--tls", "--server", stub.address]
        done = subprocess.run(command, capture_output=True, text=True, env=env, timeout=PATIENCE)
    (line,) = done.stderr.splitlines()
    assert "certificate is not trusted" in line


@pytest.mark.parametrize("words", ["Socket closed", "recvmsg:Connection reset by peer (104)"])
def test_a_dropped_connection_is_named_in_plain_words(words):
    assert plain_cause(f"UNAVAILABLE: ipv4:127.0.0.1:1: {words}").startswith("it closed the")


def test_a_dead_proxy_is_named_and_can_be_bypassed(server_address, pin_file, monkeypatch):
    def attempt(address):
        with Client(address, security=PLAINTEXT) as client:
            return client.recognize(pin_file).digits

    monkeypatch.setenv("http_proxy", f"http://me:s3cret@127.0.0.1:{free_port()}")
    with pytest.raises(ServerError, match=r"\(\$http_proxy is set\): connection refused$"):
        attempt(named(server_address))
    assert attempt(server_address) == "4071"  # Loopback is never proxied.
    for exempt in f"example.com, {NAME}", "*":
        monkeypatch.setenv("no_proxy", exempt)
        assert attempt(named(server_address)) == "4071"


def test_a_working_proxy_gets_the_name(server_address, pin_file, monkeypatch):
    requests, accept = [], socket.socket.accept

    def connect_first(listener):
        client, peer = accept(listener)
        requests.append(client.recv(4096))
        client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        return client, peer

    monkeypatch.setattr(socket.socket, "accept", connect_first)
    with Proxy(server_address) as proxy:
        monkeypatch.setenv("https_proxy", f"http://{proxy.address}")
        with Client(named(server_address), security=PLAINTEXT) as client:
            assert client.recognize(pin_file).digits == "4071"
    assert requests[0].startswith(f"CONNECT {named(server_address)} ".encode())


def test_the_token_file(cli, pin_file, tmp_path, monkeypatch):
    file = tmp_path / "token"
    monkeypatch.setenv("DIGITWIRE_TOKEN", "stale")
    with serving(tokens=("s3cret",)) as stub:
        file.write_text("# the door's\r\n s3cret \r\nother\r\n", "utf-16")
        assert cli(pin_file, "--token-file", file, server=stub.address).stdout == "4071\n"
    assert "not both" in cli(pin_file, "--token-file", file, "--token=a").stderr
    for text, cause in (("\nbad s3cret\n", f"{file}, line 2"), ("#\n", f"{file} holds no token")):
        file.write_text(text)
        run = cli(pin_file, "--token-file", file)
        assert run.exit_code and cause in run.stderr and "s3cret" not in run.stderr


def test_a_handshake_that_hangs_is_tried_on_other_connections(
    server_address, pin_file, monkeypatch
):
    monkeypatch.setattr(link, "_HANDSHAKE_REPEATS", [0.05] * 7)
    with Proxy(server_address) as proxy, Client(proxy.address) as client:
        proxy.frozen_connections = 5
        assert client.recognize(pin_file).digits == "4071"


def test_a_server_that_answers_no_handshake_is_named_in_plain_words(pin_file, monkeypatch):
    monkeypatch.setitem(route._CHANNEL_OPTIONS, "grpc.min_reconnect_backoff_ms", 500)
    monkeypatch.setattr(link, "_HUNG_SECONDS", 0.1)
    with Proxy(None) as proxy, Client(proxy.address) as client:
        proxy.frozen_connections = 100
        with pytest.raises(ServerError, match=r"does not answer a new connection$"):
            client.recognize(pin_file)


def test_tls_is_suggested_only_until_a_connection_has_worked(server_address, pin_file, monkeypatch):
    monkeypatch.setattr(retries, "_LOST_SECONDS", 0)
    with Proxy(None) as proxy, Client(proxy.address) as client:
        with pytest.raises(ServerError, match="does it need TLS"):
            client.recognize(pin_file)
        proxy.target = server_address
        monkeypatch.setattr(link, "_REPLACE_SECONDS", 0)
        assert client.recognize(pin_file).digits == "4071"
        proxy.target = None
        proxy.cut()
        with pytest.raises(ServerError) as error:
            client.recognize(pin_file)
    assert "TLS" not in str(error.value)
