"""`digitwire enroll`."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import click
import grpc
import numpy as np
from numpy.typing import NDArray

from digitwire_client.audio.microphones.microphone import Microphone
from digitwire_client.audio.sources import chunk_audio, file_audio
from digitwire_client.commands.options import FILE, device_option, security_options
from digitwire_client.commands.output import Console, open_console
from digitwire_client.commands.prompts import NUMBERS, read_aloud
from digitwire_client.engine import Engine
from digitwire_client.options import Options
from digitwire_client.text import printable
from digitwire_client.transport.calling.encoder import Encoder
from digitwire_client.transport.connecting.failures import status_of
from digitwire_client.transport.connecting.link import Link
from digitwire_client.transport.connecting.security import Security
from digitwire_shared.archive import write_file
from digitwire_shared.errors import InputError
from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_shared.manifest import Utterance, read_manifest
from digitwire_shared.manifest_audio import load_samples
from digitwire_shared.outputs import output_option
from digitwire_shared.profiles import profiles_in
from digitwire_shared.results import Result
from digitwire_shared.v1 import recognizer_pb2 as pb

Recorded = tuple[NDArray, str]  # samples, and their transcript if there is one
_ENOUGH_DIGITS = 30
_MAX_SECONDS = 600
_TIMEOUT_SECONDS = 120


@click.command()
@click.argument("files", nargs=-1, type=FILE)
@click.option("--manifest", type=FILE, help="Recordings with their transcripts, instead of FILES.")
@click.option("--prompt", is_flag=True, help="Show a few numbers to read into the microphone.")
@device_option
@output_option("--out", "profile", required=True, help="The profile to write.")
@click.option(
    "--model", default="", metavar="NAME",
    help="One that accepts profiles. Without --server, also a model file.  "
    "[default: the server's]",
)  # fmt: skip
@click.option("--server", metavar="HOST:PORT", envvar="DIGITWIRE_SERVER", show_envvar=True)
@security_options
def enroll(
    files: tuple[Path, ...],
    manifest: Path | None,
    prompt: bool,
    device: int | str | None,
    out: Path,
    model: str,
    server: str | None,
    security: Security,
) -> None:
    """Make a speaker profile from about 30 spoken digits. FILES need no transcripts, but a
    profile from --manifest or --prompt helps more."""
    if sum(map(bool, (files, manifest, prompt))) != 1:
        raise click.UsageError("give one of FILES, --manifest and --prompt")
    rows = read_manifest(manifest) if manifest else []
    _check_one_speaker(rows)
    if out.resolve() in {path.resolve() for path in (*files, *(row.path for row in rows))}:
        raise click.UsageError("--out is one of the recordings")
    if manifest and out.resolve() == manifest.resolve():
        raise click.UsageError("--out is the manifest")
    recordings = _of_rows(rows) if rows else _of_files(files)

    with open_console() as console, closing(Engine(server or None, security)) as engine:
        if prompt:
            # The server is checked first, so that nobody reads the prompts in vain.
            engine.request(model, partial(_request, []))
            with Microphone(device) as microphone:
                recordings = list(read_aloud(microphone, console, partial(_hear, engine, model)))
        response = engine.request(model, partial(_request, recordings))
        origins = [row.origin for row in rows] or files or NUMBERS
        for origin, (_, told), finding in zip(origins, recordings, response.findings, strict=False):
            if finding.contradicted:
                heard = finding.heard or "no clear number"
                console.note(f"{origin}: left out, since it says {heard}, not {told}")
            elif not finding.digits:
                console.note(f"{origin}: left out, since it holds no clear number")
        write_file(out, response.speaker_profile)
        _report(console, out, response, recordings)


def _check_one_speaker(rows: Sequence[Utterance]) -> None:
    """A profile from many voices gives more wrong numbers than no profile does."""
    # A row that names no speaker has its id in place of a name.
    names = [row.speaker for row in rows if row.speaker != row.id]
    speakers = list({name.casefold(): name for name in names}.values())
    if len(speakers) > 1:
        some = ", ".join(f"{name!r:.40}" for name in speakers[:3]) + ", ..." * (len(speakers) > 3)
        raise InputError(
            f"the manifest names {len(speakers):,} speakers ({some}), and a profile suits one: "
            "enroll each from their own rows"
        )


def _hear(engine: Engine, model: str, samples: NDArray) -> Result:
    *_, result = engine.events(chunk_audio(samples, SAMPLE_RATE), Options(model=model))
    assert isinstance(result, Result)
    return result


def _report(
    console: Console, out: Path, response: pb.EnrollResponse, recordings: Sequence[Recorded]
) -> None:
    name = profiles_in(response.speaker_profile)[0].meta.get("model")
    console.note(f"wrote {out} for {name}: use it with --profile")
    console.note("what was said can be read from it, so keep it as private as the recordings")
    if digits := sum(finding.digits for finding in response.findings):
        advice = f": about {_ENOUGH_DIGITS} help more" if 2 * digits < _ENOUGH_DIGITS else ""
        console.note(f"it learnt from {digits} digit{'s' * (digits != 1)}{advice}")
    else:
        seconds = sum(len(samples) for samples, _ in recordings) / SAMPLE_RATE
        console.note(f"it learnt from {seconds:.0f} s of audio")


def _of_files(files: Sequence[Path]) -> list[Recorded]:
    recordings, total = [], 0
    for file in files:
        blocks: list[NDArray] = [np.zeros(0)]
        try:
            for block in file_audio(file):
                blocks.append(block)
                _check_length(total := total + len(block))
        except InputError as error:
            raise InputError(f"{printable(str(file))}: {error}") from None
        recordings.append((np.concatenate(blocks), ""))
    return recordings


def _of_rows(rows: Sequence[Utterance]) -> list[Recorded]:
    recordings, total = [], 0
    for row in rows:
        _check_length(total + (row.duration or 0) * SAMPLE_RATE)
        samples = np.concatenate([np.zeros(0), *chunk_audio(load_samples(row), SAMPLE_RATE)])
        _check_length(total := total + len(samples))
        recordings.append((samples, row.digits or " ".join(row.words)))
    return recordings


def _check_length(samples: float) -> None:
    if samples > _MAX_SECONDS * SAMPLE_RATE:
        raise InputError(f"an enrolment may hold {_MAX_SECONDS} s of audio at most")


async def _request(recordings: Sequence[Recorded], link: Link, model: str) -> pb.EnrollResponse:
    """With no recordings, it only checks that the server has the model."""
    try:
        await link.replace_codec(model, link.codec(model))
        if not recordings:
            return pb.EnrollResponse()
        codec = link.codec(model)
        request = pb.EnrollRequest(model=model, codec_hash=codec.hash)
        for samples, transcript in recordings:
            frames = Encoder(codec).encode(samples, 1, last=True)
            request.utterances.add(frames=[frames], transcript=transcript)
        reply = await link.request("Enroll", request.SerializeToString(), _TIMEOUT_SECONDS)
    except grpc.aio.AioRpcError as error:
        raise link.route.error_of(*status_of(error)) from None
    return pb.EnrollResponse.FromString(reply)
