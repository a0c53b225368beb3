"""`digitwire prepare`."""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click

from digitwire_client.text import printable
from digitwire_shared.errors import InputError
from digitwire_shared.manifest import Utterance, write_manifest
from digitwire_shared.manifest_audio import open_audio
from digitwire_training.layouts.conversion import readable
from digitwire_training.layouts.kaldi import read_kaldi
from digitwire_training.layouts.public import read_an4, read_speech_commands
from digitwire_training.layouts.table import read_table
from digitwire_training.layouts.word_folders import read_word_folders


@click.command()
@click.argument("source", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--out", required=True, type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write the manifests into.",
)  # fmt: skip
@click.option("--force", is_flag=True, help="Replace manifests that are there already.")
def prepare(source: Path, out: Path, force: bool) -> None:
    """Make manifests from SOURCE.

    SOURCE is a CSV of transcripts or its folder, a folder with one folder for each word, a Kaldi
    data directory, or the folder of Speech Commands or AN4.

    A CSV may use other usual headings, such as path or transcript. Its times are seconds or m:ss,
    or milliseconds under a heading such as start_ms. Word folders named noise, silence or unknown,
    or starting with _, are left out. Commands in Kaldi's wav.scp are refused, not run.
    """
    found = _read(source, out)
    manifests = {out / f"{name}.jsonl": rows for name, rows in found.items()}
    if not any(manifests.values()):
        raise InputError(f"{source} holds no utterance")
    for path in manifests:
        if path.exists() and not force:
            raise InputError(f"{path} exists: choose another --out, or give --force")
    audio = _checked_audio(
        [row for rows in found.values() for row in rows], out / "converted-audio"
    )
    for rows in manifests.values():
        rows[:] = [_measured(replace(row, path=audio[row.path])) for row in rows]
    for path, utterances in sorted(manifests.items()):
        write_manifest(path, utterances)
        minutes = sum(utterance.duration or 0 for utterance in utterances) / 60
        click.echo(f"wrote {path}: {len(utterances):,} utterances, {minutes:.1f} minutes", err=True)


def _read(source: Path, out: Path) -> dict[str, list[Utterance]]:
    if not source.is_dir():
        return {source.stem: read_table(source, _note)}
    if (source / "wav.scp").exists():
        return {source.resolve().name: read_kaldi(source)}
    if (source / "etc" / "an4_train.transcription").exists():
        return read_an4(source, out / "an4-audio")
    if any(source.glob("*/*_nohash_*.wav")):
        return read_speech_commands(source)
    tables = [
        path for path in sorted(source.glob("[!.]*")) if path.suffix.lower() in (".csv", ".tsv")
    ]
    if not tables:
        if utterances := read_word_folders(source, _note):
            return {source.resolve().name: utterances}
        raise InputError(
            f"{source} holds no CSV, no wav.scp and no folder for each word, "
            "and is not Speech Commands or AN4"
        )
    if len({table.stem for table in tables}) < len(tables):
        raise InputError(f"two tables in {source} share a name: give one of them instead")
    return {table.stem: read_table(table, _note) for table in tables}


def _note(text: str) -> None:
    click.echo(printable(text), err=True)


def _with_progress(rows: list[Utterance]) -> Iterator[Utterance]:
    hidden = not sys.stderr.isatty()
    with click.progressbar(rows, label="checking", file=sys.stderr, hidden=hidden) as bar:
        yield from bar


def _checked_audio(rows: list[Utterance], copies: Path) -> dict[Path, Path]:
    """For each recording, the file that training is to read."""
    audio: dict[Path, Path] = {}
    for row in _with_progress(rows):
        if row.path not in audio:
            try:
                audio[row.path] = (
                    readable(row.path, copies) if os.path.isfile(row.path) else row.path
                )
            except InputError as error:
                where = f"{row.origin or row.id}: {str(row.path)!r}"
                raise InputError(f"{where} is not readable audio: {error}") from None
    if count := sum(path != used for path, used in audio.items()):
        _note(f"converted {count:,} of the recordings to WAV, in {copies}")
    return audio


def _measured(utterance: Utterance) -> Utterance:
    with open_audio(utterance) as file:
        rest = round(file.frames / file.samplerate - utterance.offset, 6)
    return replace(utterance, duration=utterance.duration or rest)
