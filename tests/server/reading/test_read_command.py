import json

import pytest
from click.testing import CliRunner

from digitwire_server.commands.read import read
from digitwire_server.reading import command_in, parse_commands
from digitwire_shared.errors import InputError

COMMANDS = ("cancel", "back", "Go back", "good bye", "next one")


@pytest.mark.parametrize(
    ("said", "command"),
    [
        ("cancel", "cancel"),
        ("four seven two cancel", "cancel"),
        ("uh cancel that please", "cancel"),
        ("please go back", "Go back"),
        ("goodbye", "good bye"),
        ("next one", "next one"),
        ("cancel four seven two", ""),
        ("don't cancel", ""),
        ("do not go back", ""),
        ("i don't want to cancel", ""),
        ("that's not right cancel", "cancel"),
        ("feedback", ""),
        ("thank you", ""),
        ("", ""),
    ],
)
def test_a_command_is_said_alone_or_last(said, command):
    assert command_in(said.split(), COMMANDS) == command


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        (["a b c d e f"], "too long"),
        (["go", "Go"], "twice"),
        (["ten"], "number 10"),
        (["4"], "A to Z"),
    ],
)
def test_a_bad_command_names_its_fault(commands, cause):
    with pytest.raises(InputError, match=cause):
        parse_commands(commands)


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        (["Four thousand two fifty.", "--grammar", "number"], "4250"),
        (["four", "one", "--grammar", "digits?length=3"], "no-match: too-short (41)"),
        (["five to ten"], "no-match: unreadable"),
        (["four seven two, cancel", "--commands", "repeat, cancel"], "command: cancel"),
    ],
)
def test_the_command_prints_the_outcome(arguments, printed):
    assert CliRunner().invoke(read, arguments).output == f"{printed}\n"


def test_the_json_has_the_other_readings():
    printed = json.loads(CliRunner().invoke(read, ["eight hundred five", "--json"]).output)
    assert (printed["digits"], printed["alternatives"]) == ("805", ["8005"])
