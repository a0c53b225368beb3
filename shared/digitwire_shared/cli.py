"""The `digitwire` command. Subcommands are entry points, imported only when they run."""

from importlib.metadata import distribution
from typing import Any

import click

from digitwire_shared.errors import DigitwireError

_EXTRA_OF_PACKAGE = {"digitwire_server": "server", "digitwire_training": "train"}


class _EntryPointGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._entry_points().names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for entry in self._entry_points().select(name=cmd_name):
            try:
                return entry.load()
            except ModuleNotFoundError as error:
                extra = _EXTRA_OF_PACKAGE.get(entry.module.partition(".")[0])
                if extra is None:
                    raise
                return _needs_extra(cmd_name, extra, error.name)
        return None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except DigitwireError as error:
            raise click.ClickException(str(error)) from None

    @staticmethod
    def _entry_points() -> Any:
        return distribution("digitwire").entry_points.select(group="digitwire.commands")


def _needs_extra(name: str, extra: str, missing: str | None) -> click.Command:
    def refuse() -> None:
        raise click.ClickException(
            f"'{name}' needs {missing}: install digitwire with the [{extra}] extra"
        )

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
