"""`digitwire models`."""

import asyncio
import json
import os
from collections.abc import Sequence

import click
import grpc

from digitwire_client.commands.options import security_options
from digitwire_client.local_server import shipped_models
from digitwire_client.text import printable
from digitwire_client.transport.connecting.failures import status_of
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.connecting.route import Route
from digitwire_client.transport.connecting.security import Security
from digitwire_shared.errors import InputError
from digitwire_shared.v1 import recognizer_pb2 as pb

Listing = Sequence[tuple[pb.ModelInfo, int | None]]  # a server does not tell its files' sizes
_TIMEOUT_SECONDS = 30


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each model.")
@click.option(
    "--server", metavar="HOST:PORT",
    help="List this server's instead.  [default without the [server] extra: DIGITWIRE_SERVER]",
)  # fmt: skip
@security_options
def models(as_json: bool, server: str | None, security: Security) -> None:
    """List the shipped models, or a server's, the default first."""
    listing = _listing(server, security)
    width = max((len(printable(model.name)) for model, _ in listing), default=0)
    for index, (model, size) in enumerate(listing):
        if as_json:
            fields = {
                "name": model.name,
                "default": index == 0,
                "description": model.description,
                "words": list(model.words),
                "hash": model.model_hash,
                "codec_hash": model.codec_hash,
                "bytes": size,
                "accepts_profiles": model.accepts_profiles,
            }
            click.echo(json.dumps(fields))
        else:
            kilobytes = "" if size is None else f"{size / 1000:4.0f} kB  "
            click.echo(
                f"{printable(model.name):{width}}  {kilobytes}{printable(model.description)}"
            )


def _listing(server: str | None, security: Security) -> Listing:
    if not server:
        try:
            return shipped_models()
        except InputError:
            if not (server := os.environ.get("DIGITWIRE_SERVER")):
                raise
    return [(model, None) for model in asyncio.run(_served(server, security))]


async def _served(address: str, security: Security) -> Sequence[pb.ModelInfo]:
    link = Link(Route(address, security))
    try:
        reply = await link.request("ListModels", b"", _TIMEOUT_SECONDS)
    except grpc.aio.AioRpcError as error:
        raise link.route.error_of(*status_of(error)) from None
    finally:
        await link.close()
    return pb.ListModelsResponse.FromString(reply).models
