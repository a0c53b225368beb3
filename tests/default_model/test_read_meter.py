"""examples/read_meter.py from end to end, with flite's speech in place of the microphone."""

import contextlib
import runpy
import sys
from pathlib import Path

import pytest

import digitwire_client as dw

EXAMPLE = Path(__file__).parents[2] / "examples" / "read_meter.py"
# What the user says, and the digits, command or reason that it must give.
DIALOGUE = [
    ("repeat", "repeat"),
    ("bravo four seven two", "B472"),
    ("twelve point five", "not-allowed"),
    ("four thousand two hundred fifty point five", "4250.5"),
    ("no", "no"),
    ("four two one five point three", "4215.3"),
    ("yes", "yes"),
    ("kilo nine one five", "K915"),
    ("next", "next"),
    ("four seven two, cancel", "cancel"),
]


def test_a_round_of_meters(server_address, flite, monkeypatch, capsys):
    collect, texts, heard = dw.Client.collect, (text for text, _ in DIALOGUE), []

    def answer(client, microphone, **settings):
        result = collect(client, flite(next(texts), after=2), rate=8000, **settings)
        heard.append(result.digits or result.command or result.reason)
        assert heard == [expected for _, expected in DIALOGUE[: len(heard)]], result
        return result

    monkeypatch.setattr(dw.Client, "collect", answer)
    monkeypatch.setattr(dw, "Microphone", contextlib.nullcontext)
    monkeypatch.setattr(sys, "argv", ["read_meter.py", server_address])
    with pytest.raises(SystemExit) as exit:
        runpy.run_path(str(EXAMPLE))
    assert (exit.value.code, capsys.readouterr().out) == (None, "B472,4215.3\n")
    assert len(heard) == len(DIALOGUE)
