"""Flags that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from digitwire_client.connection import Security

Command = Callable[..., Any]
FILE = click.Path(dir_okay=False, path_type=Path)


def with_flags(command: Command, flags: list[Callable[[Command], Command]]) -> Command:
    for flag in reversed(flags):
        command = flag(command)
    return command


def security_options(command: Command) -> Command:
    """Passes `security=`."""

    @functools.wraps(command)
    def run(
        tls: bool,
        ca: Path | None,
        cert: Path | None,
        key: Path | None,
        token: str | None,
        **others: Any,
    ) -> Any:
        token = token.strip() if token else None
        security = Security(tls=tls, ca_file=ca, cert_file=cert, key_file=key, token=token)
        return command(security=security, **others)

    return with_flags(
        run,
        [
            click.option("--tls", is_flag=True, help="Use TLS, trusting the public authorities."),
            click.option("--ca", type=FILE, help="Use TLS, trusting this PEM certificate."),
            click.option("--cert", type=FILE, help="This client's certificate, for mutual TLS."),
            click.option("--key", type=FILE, help="The private key of --cert."),
            click.option(
                "--token", envvar="DIGITWIRE_TOKEN", show_envvar=True, help="A bearer token."
            ),
        ],
    )
