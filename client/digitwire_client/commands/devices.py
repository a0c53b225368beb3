"""`digitwire devices`"""

import dataclasses
import json

import click

from digitwire_client.audio.microphones.devices import input_devices
from digitwire_client.text import printable


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print one JSON line for each device.")
def devices(as_json: bool) -> None:
    """List the microphones that `listen --device` can use. * marks the default."""
    found = input_devices()
    if not found:
        click.echo("No microphone was found. Is it plugged in, and may this user use it?", err=True)
    for device in found:
        mark, name = "*" if device.default else " ", printable(device.name)
        line = f"{mark}{device.index:3}  {name}  ({device.channels} channels, {device.rate} Hz)"
        click.echo(json.dumps(dataclasses.asdict(device)) if as_json else line)
