import logging
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numba.core.registry import cpu_target

from digitwire_server import kernel_cache
from digitwire_server.model import load_model
from digitwire_server.service.calls import catalog
from digitwire_server.service.embedded import embedded_server
from digitwire_server.service.telemetry import logs
from digitwire_shared.sample import SAMPLE_DIGITS, SAMPLE_PATH
from digitwire_shared.v1 import recognizer_pb2 as pb
from service.harness import connect, failure, recognize, settings


def test_the_owners_log_hears_of_a_crash_but_not_of_failed_calls(caplog):
    caplog.set_level(logging.DEBUG, "digitwire")
    with embedded_server() as address, connect(address) as stub:
        failure(lambda: recognize(stub, [settings(codec_hash="00")]))
    assert not caplog.messages
    logs.crash(ValueError("4071"))
    (message,) = caplog.messages
    assert "internal_error" in message and "ValueError" in message and "4071" not in message


def test_compiling_is_explained_once_also_where_there_is_no_terminal(capsys, monkeypatch):
    context = cpu_target.target_context
    with embedded_server():
        capsys.readouterr()
    with embedded_server():
        assert not capsys.readouterr().err
        monkeypatch.setattr(kernel_cache._Cache, "_load_overload", lambda *_: None)
        for _ in range(2):
            kernel_cache._Cache(kernel_cache.sources_of).load_overload(None, context)
    assert capsys.readouterr().err.count("Compiling") == 1


def test_the_model_is_ready_before_the_first_call_and_no_other_is_loaded(monkeypatch):
    loaded, warmed = [], []
    monkeypatch.setattr(catalog, "load_model", lambda name: loaded.append(name) or load_model(name))
    monkeypatch.setattr(catalog, "warm_up", lambda model: warmed.append(model.name))
    with embedded_server([], "gmm"):
        assert loaded == warmed == ["gmm"]


@pytest.mark.parametrize(
    "ask",
    [
        lambda stub: stub.GetCodec(pb.GetCodecRequest(model="gmm")),
        lambda stub: stub.ListModels(pb.ListModelsRequest()),
        lambda stub: recognize(stub, [settings(model="gmm")]),
    ],
)
def test_calls_are_answered_while_another_model_compiles(ask, monkeypatch):
    began, may_end = threading.Event(), threading.Event()

    def slowly(name):
        began.set()
        may_end.wait()
        return load_model(name)

    with embedded_server() as address, connect(address) as stub, ThreadPoolExecutor() as pool:
        monkeypatch.setattr(catalog, "load_model", slowly)
        waiting = pool.submit(ask, stub)
        try:
            assert began.wait(60)
            assert stub.GetCodec(pb.GetCodecRequest(), timeout=60).codec_hash
        finally:
            may_end.set()
        waiting.result()


def test_ctrl_c_ends_the_first_compilation(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    # A shell's background job, as a test run may be, starts with SIGINT ignored.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
    script += "from digitwire_shared.cli import main; main()"
    command = [sys.executable, "-c", script, "recognize", str(SAMPLE_PATH)]
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True) as process:
        assert "Compiling" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().split() == ["Aborted!"]
    assert process.returncode == 1
    assert not list(tmp_path.rglob("*advance*")), "it went on to compile the search"


def test_a_later_run_compiles_nothing_and_leaves_out_the_slow_imports():
    script = (
        "import sys, digitwire_client;"
        f"print(digitwire_client.Client().recognize({str(SAMPLE_PATH)!r}).digits, *sys.modules)"
    )
    with embedded_server():
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    digits, *modules = done.stdout.split()
    assert (digits, done.stderr) == (SAMPLE_DIGITS, "")
    assert not {"scipy.linalg", "scipy.sparse", "scipy.special", "aiohttp"} & set(modules)
