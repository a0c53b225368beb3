"""Flags that name a file to write. A slip such as `--out *.wav` must not cost a recording."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import click

from digitwire_shared.archive import format_of, read_file
from digitwire_shared.errors import InputError

Command = Callable[..., Any]
Kind = Literal["model", "profile", "plot", "list of errors"]
_FORCE = "digitwire.force"
# Files that are no archives are known by these bytes. matplotlib signs each of its formats.
_SIGNATURES = {"plot": b"matplotlib.org", "list of errors": b'"outcome","said","expected","heard"'}


def output_option(
    flag: str, kind: Kind, adds_force: bool = True, **settings: Any
) -> Callable[[Command], Command]:
    """Without --force, only an earlier file of this kind is replaced. A command's outputs share
    one --force, which only one of them adds."""

    def note_force(context: click.Context, _: click.Parameter, force: bool) -> None:
        context.meta[_FORCE] = force

    def check(context: click.Context, _: click.Parameter, path: Path | None) -> Path | None:
        if path and not context.meta[_FORCE] and not _is_replaceable(path, kind):
            raise click.BadParameter(
                f"{str(path)!r} exists and is not a {kind}: choose another name, or give --force"
            )
        return path

    file = click.Path(dir_okay=False, path_type=Path)
    output = click.option(flag, type=file, callback=check, **settings)
    force = click.option(
        "--force", is_flag=True, is_eager=True, expose_value=False, callback=note_force,
        help="Let an output replace a file of another kind.",
    )  # fmt: skip
    return lambda command: output(force(command) if adds_force else command)


def _is_replaceable(path: Path, kind: Kind) -> bool:
    try:
        if not path.is_file():
            return not path.exists()
        data = read_file(path)
    except (InputError, OSError):
        return False
    if not data:
        return True
    return _SIGNATURES[kind] in data if kind in _SIGNATURES else format_of(data) == kind
