import logging
import sys

import pytest

from digitwire_server import kernel_cache
from digitwire_server.service.embedded import embedded_server
from digitwire_server.service.telemetry import logs
from service.harness import connect, failure, recognize, settings


def test_the_owners_log_hears_of_a_crash_but_not_of_failed_calls(caplog):
    caplog.set_level(logging.DEBUG, "digitwire")
    with embedded_server() as address, connect(address) as stub:
        failure(lambda: recognize(stub, [settings(codec_hash="00")]))
    assert not caplog.messages
    logs.crash(ValueError("4071"))
    (message,) = caplog.messages
    assert "internal_error" in message and "ValueError" in message and "4071" not in message


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_explained_once_and_only_on_a_terminal(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(kernel_cache.caching.Cache, "load_overload", lambda *_: None)
    with embedded_server():
        for _ in range(2):
            kernel_cache._Cache(kernel_cache.sources_of).load_overload(None, None)
    assert capsys.readouterr().err.count("Compiling") == terminal
