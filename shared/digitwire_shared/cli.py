"""The `digitwire` command. Subcommands are entry points, imported only when they run."""

import atexit
import gc
import os
import signal
from importlib.metadata import distribution
from typing import Any

import click

from digitwire_shared.errors import DigitwireError

_EXTRA_OF_COMMAND = dict.fromkeys(("serve", "read", "prepare", "evaluate"), "server")
_EXTRA_OF_COMMAND["train"] = "train"


class _EntryPointGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._entry_points().names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for entry in self._entry_points().select(name=cmd_name):
            try:
                return entry.load()
            except ModuleNotFoundError as error:
                return _needs_extra(cmd_name, _extra_for(cmd_name, error), error.name)
        return None

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # The first process of a container gets no signal that it has no handler for.
        if os.getpid() == 1:
            signal.signal(signal.SIGTERM, lambda number, _: os._exit(128 + number))
        # Imports make many objects and no garbage, and what is left at the exit can stay.
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except DigitwireError as error:
            raise click.ClickException(str(error)) from None
        except ModuleNotFoundError as error:  # commands put off their slow imports
            name = ctx.invoked_subcommand or ""
            raise _refusal(name, _extra_for(name, error), error.name) from None

    @staticmethod
    def _entry_points() -> Any:
        return distribution("digitwire").entry_points.select(group="digitwire.commands")


def _extra_for(command: str, error: ModuleNotFoundError) -> str:
    """Names the extra that the command needs. If it needs none, the error is raised again."""
    if command not in _EXTRA_OF_COMMAND:
        raise error
    return _EXTRA_OF_COMMAND[command]


def _refusal(name: str, extra: str, missing: str | None) -> click.ClickException:
    return click.ClickException(
        f"'{name}' needs {missing}: install digitwire with the [{extra}] extra"
    )


def _needs_extra(name: str, extra: str, missing: str | None) -> click.Command:
    def refuse() -> None:
        raise _refusal(name, extra, missing)

    return click.Command(
        name,
        callback=refuse,
        help=f"(needs the [{extra}] extra)",
        context_settings={"ignore_unknown_options": True, "allow_extra_args": True},
    )


@click.group(cls=_EntryPointGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="digitwire")
def main() -> None:
    """Recognise spoken digit strings over a thin link."""
