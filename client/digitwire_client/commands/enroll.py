"""`digitwire enroll`."""

import asyncio
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import click
import grpc
import numpy as np
from numpy.typing import NDArray

from digitwire_client.audio.sources import file_audio
from digitwire_client.commands.options import FILE, security_options
from digitwire_client.connection import Security
from digitwire_client.local_server import local_server
from digitwire_client.text import printable
from digitwire_client.transport.encoder import Encoder
from digitwire_client.transport.failures import error_of, status_of
from digitwire_client.transport.link import Link
from digitwire_client.transport.route import Route
from digitwire_shared.archive import write_file
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.v1 import recognizer_pb2 as pb

_MAX_SECONDS = 600
_TIMEOUT_SECONDS = 120


@click.command()
@click.argument("files", nargs=-1, required=True, type=FILE)
@click.option("--out", required=True, type=FILE, help="The profile to write.")
@click.option(
    "--model", default="compact-12k", show_default=True, metavar="NAME",
    help="One that accepts profiles. Without --server, also a model file.",
)  # fmt: skip
@click.option("--server", metavar="HOST:PORT", envvar="DIGITWIRE_SERVER", show_envvar=True)
@security_options
def enroll(
    files: tuple[Path, ...], out: Path, model: str, server: str | None, security: Security
) -> None:
    """Make a speaker profile from a few recordings. They need no transcripts."""
    if out.resolve() in {file.resolve() for file in files}:
        raise click.UsageError("--out is one of the recordings")
    recordings = _read(files)
    with nullcontext((server, model)) if server else local_server(model) as (address, name):
        profile = asyncio.run(_request(address, security, not server, name, recordings))
    write_file(out, profile)
    click.echo(f"wrote {printable(str(out))}: use it with --profile and the same --model", err=True)


def _read(files: Sequence[Path]) -> list[NDArray]:
    recordings, total = [], 0
    for file in files:
        blocks: list[NDArray] = [np.zeros(0)]
        try:
            for block in file_audio(file):
                blocks.append(block)
                total += len(block)
                if total > _MAX_SECONDS * SAMPLE_RATE:
                    raise InputError(f"an enrolment may hold {_MAX_SECONDS} s of audio at most")
        except InputError as error:
            raise InputError(f"{printable(str(file))}: {error}") from None
        recordings.append(np.concatenate(blocks))
    return recordings


async def _request(
    address: str, security: Security, embedded: bool, model: str, recordings: Sequence[NDArray]
) -> bytes:
    link = Link(Route(address, security), embedded)
    try:
        await link.replace_codec(model, link.codec(model))
        codec = link.codec(model)
        request = pb.EnrollRequest(model=model, codec_hash=codec.hash)
        for samples in recordings:
            request.utterances.add(frames=[Encoder(codec).encode(samples, 1, last=True)])
        reply = await link.request("Enroll", request.SerializeToString(), _TIMEOUT_SECONDS)
        return pb.EnrollResponse.FromString(reply).speaker_profile
    except grpc.aio.AioRpcError as error:
        raise error_of(*status_of(error), link.route) from None
    finally:
        await link.close()
