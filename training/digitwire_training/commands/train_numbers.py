"""`digitwire train numbers`."""

import os
from dataclasses import replace
from pathlib import Path

import click

from digitwire_server.model import load_model
from digitwire_shared.codecs import default_codec
from digitwire_training.commands import trainer_options
from digitwire_training.commands.trainer_options import FILE
from digitwire_training.evaluation.calibration import calibrate


@click.command()
@click.option(
    "--phrases", multiple=True, type=FILE,
    help="A manifest of synthetic number phrases. Real voices are also spliced to say them.",
)  # fmt: skip
@click.option("--rooms", multiple=True, type=FILE, help="A manifest of impulse responses.")
@click.option(
    "--start-from",
    metavar="MODEL",
    help="Go on from this model's weights, and keep its second pass.",
)
@click.option(
    "--teacher", metavar="MODEL",
    help="Also learn what this model makes of each scene's speech without the noise.",
)  # fmt: skip
@click.option(
    "--updates", type=click.IntRange(1), default=3000, show_default=True,
    help="Each sees nearly two minutes of augmented speech.",
)  # fmt: skip
@click.option(
    "--jobs", type=click.IntRange(1, 8), default=1, show_default=True,
    help="Cores to train on. With more than one, a rerun gives other weights.",
)  # fmt: skip
@trainer_options.shared_options
def numbers(
    manifests: tuple[Path, ...],
    phrases: tuple[Path, ...],
    rooms: tuple[Path, ...],
    start_from: str | None,
    teacher: str | None,
    updates: int,
    jobs: int,
    out: Path,
    noise: tuple[Path, ...],
    other: tuple[Path, ...],
    clean: bool,
    synthetic: int,
    codec_of: str | None,
    dev: tuple[Path, ...],
    dev_noise: Path | None,
    description: str,
    seed: int,
    checkpoints: Path | None,
) -> None:
    """English numbers as people say them, among other talk: the default model's kind."""
    from digitwire_training.numbers.run import Sources, train_numbers  # torch is slow to import

    if jobs > 1 and not hasattr(os, "fork"):
        raise click.UsageError("--jobs needs a system that can fork, such as Linux")
    start = load_model(start_from) if start_from else None
    codec = trainer_options.codec_named(codec_of) or (start.codec if start else default_codec())
    sources = Sources(
        manifests, other, phrases, synthetic, noise, rooms, clean, codec, seed, start,
        load_model(teacher) if teacher else None,
    )  # fmt: skip
    sets = trainer_options.development_sets(dev, dev_noise)  # A bad one must fail early.
    folder = trainer_options.checkpoint_folder(checkpoints, out)
    model = train_numbers(sources, updates, folder, jobs)
    if start and start.codec.hash == model.codec.hash:
        model = replace(model, listener=start.listener, fusion=start.fusion)
    if sets:
        model = calibrate(model, sets)
    elif start:
        model = replace(model, calibration=start.calibration)
    trainer_options.save(replace(model, name=out.stem, description=description), out)
