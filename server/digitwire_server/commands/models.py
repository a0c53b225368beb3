"""`digitwire models`."""

import json

import click

from digitwire_server.model import SHIPPED, SUFFIX, load_model, shipped_names


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each model.")
def models(as_json: bool) -> None:
    """List the shipped models, the default first."""
    names = shipped_names()
    for name in names:
        model = load_model(name)
        size = (SHIPPED / f"{name}{SUFFIX}").stat().st_size
        if as_json:
            fields = {
                "name": name,
                "default": name == names[0],
                "description": model.description,
                "words": model.vocabulary,
                "hash": model.hash,
                "codec_hash": model.codec.hash,
                "bytes": size,
                "accepts_profiles": model.accepts_profiles,
            }
            click.echo(json.dumps(fields))
        else:
            width = max(map(len, names))
            click.echo(f"{name:{width}}  {size / 1000:4.0f} kB  {model.description}")
