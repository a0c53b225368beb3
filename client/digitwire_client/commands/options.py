"""Flags that several commands share."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from digitwire_client.commands.string_list import read_list_grammar
from digitwire_client.options import (
    ANSWER_TIMEOUT,
    COMPLETE_TIMEOUT,
    MAX_COMMANDS,
    MESSAGE_MS,
    PARTIALS_MESSAGE_MS,
    Options,
    parse_commands,
)
from digitwire_client.transport.connecting.security import Security
from digitwire_shared.errors import InputError
from digitwire_shared.text_files import read_text

Command = Callable[..., Any]
FILE = click.Path(dir_okay=False, path_type=Path)
_option = functools.partial(click.option, show_default=True)

device_option = click.option(
    "--device",
    envvar="DIGITWIRE_DEVICE",
    show_envvar=True,
    callback=lambda context, flag, text: int(text) if text and text.isdecimal() else text,
    help="The microphone: an index or part of a name from `digitwire devices`.",
)
message_option = click.option(
    "--message-ms",
    type=int,
    metavar="MS",
    show_default=f"{MESSAGE_MS}, or {PARTIALS_MESSAGE_MS} with partial results",
    help="The audio in each message of a stream, 20 to 4000. Longer ones save headers.",
)
grammar_option = click.option(
    "--grammar",
    default="",
    help="digits?length=4, digits?minlength=3;maxlength=8, luhn, list:123,B456, "
    "pattern:[A-Z][0-9]{3}, number (as in 12.5), number?signed=true;min=-5;max=99.9;decimals=1, "
    "or boolean (yes or no).",
)
commands_option = click.option(
    "--commands",
    multiple=True,
    metavar="WORD,...",
    callback=lambda context, flag, values: parse_commands(values),
    help=f"Up to {MAX_COMMANDS} words or short phrases that may be said in place of a number, "
    "such as repeat,cancel,next.",
)


def question_options(command: Command) -> Command:
    """Passes `timeout=`, which is None without --once."""

    @click.option(
        "--once",
        is_flag=True,
        help="Take one answer, and exit with 0 for a match, 3 for no-match, 4 for "
        "no-input and 5 for a command.",
    )
    @click.option(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help=f"With --once: the time to start speaking in.  [default: {ANSWER_TIMEOUT:g}]",
    )
    @functools.wraps(command)
    def run(once: bool, timeout: float | None, **others: Any) -> Any:
        if timeout is not None and not once:
            raise click.UsageError("--timeout needs --once")
        return command(timeout=ANSWER_TIMEOUT if once and timeout is None else timeout, **others)

    return run


def security_options(command: Command) -> Command:
    """Passes `security=`."""

    @click.option(
        "--tls",
        is_flag=True,
        help="Use TLS, trusting the public authorities.  [default: off loopback]",
    )
    @click.option(
        "--plaintext",
        is_flag=True,
        help="Use no TLS, even off loopback: anyone on the way can read the numbers and "
        "the token.  [env var: DIGITWIRE_PLAINTEXT]",
    )
    @click.option("--ca", type=FILE, help="Use TLS, trusting this PEM certificate.")
    @click.option("--cert", type=FILE, help="This client's certificate, for mutual TLS.")
    @click.option("--key", type=FILE, help="The private key of --cert.")
    @click.option("--token", envvar="DIGITWIRE_TOKEN", show_envvar=True, help="A bearer token.")
    @click.option("--token-file", type=FILE, help="Take the token from this file: its first one.")
    @functools.wraps(command)
    def run(
        tls: bool,
        plaintext: bool,
        ca: Path | None,
        cert: Path | None,
        key: Path | None,
        token: str | None,
        token_file: Path | None,
        **others: Any,
    ) -> Any:
        if token_file:
            source = click.get_current_context().get_parameter_source("token")
            if source is click.core.ParameterSource.COMMANDLINE:
                raise click.UsageError("give --token or --token-file, not both")
            token = _read_token(token_file)
        token = token.strip() if token else None
        security = Security(
            tls=tls, plaintext=plaintext, ca_file=ca, cert_file=cert, key_file=key, token=token
        )
        return command(security=security, **others)

    return run


def _read_token(path: Path) -> str:
    """The file is like the server's: one token a line, with blank lines and # comments."""
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if line and not line.startswith("#"):
            try:
                Security(token=line)
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
            return line
    raise InputError(f"{path} holds no token")


def recognition_options(command: Command) -> Command:
    """Passes `server=`, `options=` and `as_json=`."""

    @click.option(
        "--server",
        metavar="HOST:PORT",
        envvar="DIGITWIRE_SERVER",
        show_envvar=True,
        help="Without it, a server is started inside this process.",
    )
    @_option("-D", "step", default=Options.step, help="Send every D-th frame, 1 to 6.")
    @_option("--fixed-step", is_flag=True, help="Keep D for a busy server or a slow link.")
    @click.option(
        "--model", default="", metavar="NAME", help="Without --server, also a model file."
    )
    @grammar_option
    @_option("--grammar-list", type=FILE, help="Allow only these strings, one a line.")
    @commands_option
    @_option("--min-confidence", type=float, help="0 to 1; 0 turns rejection off.")
    @_option("--alternatives", default=Options.alternatives, help="Runners-up, 0 to 10.")
    @_option(
        "--endpoint-silence",
        default=Options.endpoint_silence,
        metavar="SECONDS",
        help="The silence that ends a number in continuous recognition.",
    )
    @_option(
        "--incomplete-timeout",
        default=Options.incomplete_timeout,
        metavar="SECONDS",
        help="The same, while what was said cannot yet satisfy the grammar.",
    )
    @click.option(
        "--complete-timeout",
        type=float,
        metavar="SECONDS",
        help="The same, once the grammar allows nothing more.  "
        f"[default: no shorter, or {COMPLETE_TIMEOUT} for a single answer]",
    )
    @click.option(
        "--max-age",
        type=float,
        metavar="SECONDS",
        help="Drop live speech whose result would come this late, as after an outage.",
    )
    @message_option
    @click.option(
        "--method",
        default="",
        metavar="NAME",
        help="The frame-rate method: connect-then-adapt (the default), "
        "adapt-then-connect, repetition, interpolation or none.",
    )
    @click.option(
        "--durations",
        default="",
        metavar="NAME",
        help="Word-duration scoring: none, unnormalised or normalised.",
    )
    @_option("--profile", type=FILE, help="A speaker profile from `digitwire enroll`.")
    @_option("--json", "as_json", is_flag=True, help="Print one JSON line for each result.")
    @functools.wraps(command)
    def run(grammar_list: Path | None, **flags: Any) -> Any:
        flags.setdefault("channel", None)  # a flag only of the commands that read files
        values = {field.name: flags.pop(field.name) for field in dataclasses.fields(Options)}
        if grammar_list and values["grammar"]:
            raise click.UsageError("give --grammar or --grammar-list, not both")
        if grammar_list:
            values["grammar"] = read_list_grammar(grammar_list)
        values["profile"] = values["profile"] or b""
        return command(options=Options(**values), **flags)

    return run
