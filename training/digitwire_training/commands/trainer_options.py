"""The arguments that every kind of `digitwire train` shares, and what follows its training."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from digitwire_server.model import Model, load_model
from digitwire_training.evaluation.calibration import calibrate
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.evaluation.tuning import tune
from digitwire_training.job import Inputs, Job

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_NOISE_STRETCHES = 200
_PARAMETERS = (
    click.argument("manifests", nargs=-1, required=True, type=FILE),
    click.option(
        "--out",
        required=True,
        type=click.Path(dir_okay=False, path_type=Path),
        help="The model file to write. Its stem names the model.",
    ),
    click.option("--noise", multiple=True, type=FILE, help="A manifest of noise to mix in."),
    click.option(
        "--other",
        multiple=True,
        type=FILE,
        help="A manifest of speech outside the vocabulary, for babble and for learning to say no.",
    ),
    click.option("--clean", is_flag=True, help="Add no noise, rooms or channels."),
    click.option(
        "--synthetic",
        type=click.IntRange(0, 100_000),
        default=0,
        help="Add this many strings spoken by flite.",
    ),
    click.option(
        "--codec-of",
        metavar="MODEL",
        help="Use this model's codec, which devices may have already, instead of training one.",
    ),
    click.option(
        "--dev",
        multiple=True,
        type=FILE,
        help="A held-out manifest for tuning and confidence. Rows of other speech teach rejection.",
    ),
    click.option(
        "--dev-noise", type=FILE, help="Held-out noise; the first --dev is also mixed with it."
    ),
    click.option("--description", default="", help="Stored in the model."),
    click.option("--seed", type=click.IntRange(0), default=0, show_default=True),
    click.option(
        "--checkpoints",
        type=click.Path(file_okay=False, path_type=Path),
        help="Where a stopped run is taken up from.  [default: OUT.checkpoints]",
    ),
)


def trainer(train: Callable[..., Model]) -> Callable[..., None]:
    """Turns `train(job, **its_own_options) -> Model` into a command's callback."""

    @functools.wraps(train)
    def callback(
        manifests: tuple[Path, ...],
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
        **options: Any,
    ) -> None:
        if dev_noise and not dev:
            raise click.UsageError("--dev-noise needs --dev")
        codec = load_model(codec_of).codec if codec_of else None
        inputs = Inputs(manifests, noise, other, clean, synthetic, seed, codec)
        job = Job(inputs, checkpoints or out.with_name(f"{out.name}.checkpoints"))
        sets = development_sets(dev, dev_noise)  # before hours of training, in case one is bad
        model = finish(train(job, **options), sets)
        model = replace(model, name=out.stem, description=description or model.description)
        model.save(out)
        click.echo(f"wrote {out}: model {model.hash}, codec {model.codec.hash}", err=True)

    for parameter in reversed(_PARAMETERS):
        callback = parameter(callback)
    return callback


def development_sets(manifests: tuple[Path, ...], noise_manifest: Path | None) -> list[TestSet]:
    sets = [TestSet.read(path) for path in manifests]
    if noise_manifest:
        noise = TestSet.read(noise_manifest)
        sets += [sets[0].with_noise(noise), noise.stretches(_NOISE_STRETCHES)]
    return sets


def finish(model: Model, sets: list[TestSet]) -> Model:
    """Tune and calibrate, if there is anything to do it on."""
    vocabulary = set(model.words)
    spoken = [
        TestSet(s.name, [r for r in s.recordings if r.words and set(r.words) <= vocabulary])
        for s in sets
    ]
    spoken = [test_set for test_set in spoken if test_set.recordings]
    return calibrate(tune(model, spoken), sets) if spoken else model
