"""Commands and the newer grammars, against a stand-in server that gives scripted results."""

import contextlib
import json
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest

import digitwire_client as dw
from digitwire_shared.results import to_response
from digitwire_shared.v1 import recognizer_pb2_grpc

EXAMPLE = Path(__file__).parents[3] / "examples" / "read_meter.py"


class StandIn(recognizer_pb2_grpc.RecognizerServicer):
    """Answers each call that has frames with the next of `results`."""

    def __init__(self):
        self.results, self.settings, self.empty_utterances = [], [], 0

    def Recognize(self, requests, context):
        settings = next(requests).settings
        if sum(request.frames.count for request in requests):
            self.settings.append(settings)
            yield to_response(self.results.pop(0))
        elif not settings.continuous:
            self.empty_utterances += 1
            yield to_response(dw.Result("no-input"))


@pytest.fixture
def stand_in():
    server, servicer = grpc.server(ThreadPoolExecutor(4)), StandIn()
    recognizer_pb2_grpc.add_RecognizerServicer_to_server(servicer, server)
    servicer.address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    yield servicer
    server.stop(0).wait()


def said(word):
    if word in ("repeat", "cancel", "next"):
        return dw.Result("command", command=word)
    return dw.Result("no-match", reason="not-allowed") if word == "?" else dw.Result("match", word)


@pytest.mark.parametrize(
    ("answers", "readings", "ending"),
    [
        ("B472 1234.5 yes cancel", "B472,1234.5\n", None),
        ("repeat repeat repeat B472 ? 1234.5 no 1243.5 repeat yes cancel", "B472,1243.5\n", None),
        ("next A001 next A002 2000.0 next A003 3000.0 cancel", "", None),
        ("B472 ? ? ?", "", "No answer after three tries."),
    ],
)
def test_the_meter_example(stand_in, pin_file, monkeypatch, capsys, answers, readings, ending):
    stand_in.results = list(map(said, answers.split()))
    monkeypatch.setattr(dw, "Microphone", lambda: contextlib.nullcontext(pin_file))
    monkeypatch.setattr(sys, "argv", ["read_meter.py", stand_in.address])
    with pytest.raises(SystemExit) as exit:
        runpy.run_path(str(EXAMPLE))
    assert (capsys.readouterr().out, exit.value.code, stand_in.results) == (readings, ending, [])
    assert stand_in.settings[0].grammar == "pattern:[A-Z][0-9]{3}"
    assert all(settings.commands == ["repeat", "cancel", "next"] for settings in stand_in.settings)


@pytest.mark.parametrize(
    "grammar", ["pattern:(AB|C)[0-9]{2,3}", "list:B472,12", "number?min=-1.5;max=99.9;decimals=1"]
)
def test_a_command_on_the_command_line(stand_in, cli, pin_file, grammar):
    stand_in.results = [dw.Result("command", command="go back", second_pass_dropped=True)] * 3
    flags = pin_file, "--grammar", grammar, "--commands", "go  back, next", "--commands", "stop"
    plain, once, as_json = (
        cli(*flags, *more, server=stand_in.address)
        for more in ([], ["--live", "--once"], ["--json"])
    )
    assert (plain.exit_code, plain.stdout, plain.stderr) == (0, "go back\n", "")
    assert (once.exit_code, once.stdout) == (5, "go back\n")
    expected = {
        "status": "command",
        "command": "go back",
        "digits": "",
        "second_pass_dropped": True,
    }
    assert json.loads(as_json.stdout).items() >= expected.items()
    for settings in stand_in.settings:
        assert (settings.grammar, settings.commands) == (grammar, ["go back", "next", "stop"])


def test_the_server_is_told_of_a_silence_so_that_it_can_count_it(stand_in, speak):
    with dw.Client(stand_in.address) as client:
        assert client.collect(speak("", after=1), rate=8000).status == "no-input"
    assert stand_in.empty_utterances == 1
