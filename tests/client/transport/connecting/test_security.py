"""TLS is the default off loopback."""

import pytest
from click.testing import CliRunner

from digitwire_client import Client, InputError, Security, ServerError
from digitwire_client.transport.connecting import retries, security
from digitwire_shared.cli import main


@pytest.fixture
def off_loopback(monkeypatch):
    """The client takes the tests' own server for a distant one."""
    monkeypatch.setattr(security, "is_loopback", lambda host: False)
    monkeypatch.setattr(retries, "_UNREACHED_SECONDS", 0)


@pytest.mark.parametrize(
    "host", ["localhost", "LOCALHOST.", "127.8.9.1", "::1", "::ffff:127.0.0.1"]
)
def test_loopback_needs_no_tls(host):
    assert not Security().for_host(host).tls
    assert Security(ca_file="ca.pem").for_host(host).tls


@pytest.mark.parametrize(
    "host", ["pi.local", "192.0.2.1", "2001:db8::1", "127.0.0.1.example", "localhost.example"]
)
def test_any_other_host_gets_tls_unless_it_is_declined(host, monkeypatch):
    assert Security().for_host(host).tls and Security(token="a").for_host(host).tls
    assert not Security(plaintext=True).for_host(host).tls
    for value, tls in ("0", True), ("false", True), ("", True), ("True", False), ("1", False):
        monkeypatch.setenv("DIGITWIRE_PLAINTEXT", value)
        assert Security().for_host(host).tls == tls
        assert Security(tls=True).for_host(host).tls


def test_unclear_settings_are_refused(monkeypatch):
    for wrong in {"tls": True, "plaintext": True}, {"ca_file": "a", "plaintext": True}:
        with pytest.raises(InputError, match="cannot go with TLS"):
            Security(**wrong)
    with pytest.raises(InputError, match="True or False"):
        Security(plaintext="false")
    monkeypatch.setenv("DIGITWIRE_PLAINTEXT", "never")
    with pytest.raises(InputError, match="DIGITWIRE_PLAINTEXT must be 1 or 0"):
        Security().for_host("pi.local")


def test_a_plain_server_is_refused_and_the_flag_is_named(
    off_loopback, server_address, cli, pin_file, monkeypatch
):
    with Client(server_address) as client, pytest.raises(ServerError, match="plaintext=True"):
        client.recognize(pin_file)
    for run in cli(pin_file), CliRunner().invoke(main, ["models", "--server", server_address]):
        assert run.exit_code == 1 and "--plaintext" in run.stderr and not run.stdout
    assert cli(pin_file, "--plaintext").stdout == "4071\n"
    monkeypatch.setenv("DIGITWIRE_PLAINTEXT", "1")
    assert cli(pin_file).stdout == "4071\n"
