"""The arguments that every kind of `digitwire train` shares, and what follows its training."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from digitwire_server.model import Model, load_model
from digitwire_shared.codecs.split_vq import SplitVQ
from digitwire_shared.outputs import output_option
from digitwire_training.evaluation.calibration import calibrate
from digitwire_training.evaluation.decoding import right_answer
from digitwire_training.evaluation.grid_search import WORTH_A_CHANGE, tune
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.whole_words.job import Inputs, Job

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_MANIFEST = click.Path(exists=True, path_type=Path)  # A folder gets the reader's better message.
_NOISE_STRETCHES = 200
_TUNING_RECORDINGS = 1200  # of each set, at most
hours_option = click.option(
    "--hours",
    type=click.FloatRange(0.001, 100),
    default=2.0,
    show_default=True,
    help="Of augmented speech in each pass.",
)
out_option = output_option(
    "--out", "model", required=True, help="The model file to write. Its stem names the model."
)


def development_options(command: Callable[..., None]) -> Callable[..., None]:
    dev = click.option(
        "--dev",
        multiple=True,
        type=FILE,
        help="A held-out manifest for tuning and confidence. Rows of other speech teach rejection.",
    )
    noise = click.option(
        "--dev-noise", type=FILE, help="Held-out noise; the first --dev is also mixed with it."
    )
    return dev(noise(command))


_PARAMETERS: tuple[Callable[..., Any], ...] = (
    click.argument("manifests", nargs=-1, required=True, type=_MANIFEST),
    out_option,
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
    development_options,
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
        inputs = Inputs(manifests, noise, other, clean, synthetic, seed, codec_named(codec_of))
        job = Job(inputs, checkpoint_folder(checkpoints, out))
        sets = development_sets(dev, dev_noise)  # before hours of training, in case one is bad
        model = train(job, **options)
        if spoken := in_vocabulary(model, sets):
            model = calibrate(
                tune(model, spoken, _TUNING_RECORDINGS, least_gain=WORTH_A_CHANGE), sets
            )
        save(replace(model, name=out.stem, description=description), out)

    return shared_options(callback)


def shared_options(callback: Callable[..., None]) -> Callable[..., None]:
    for parameter in reversed(_PARAMETERS):
        callback = parameter(callback)
    return callback


def codec_named(model: str | None) -> SplitVQ | None:
    codec = load_model(model).codec if model else None
    if codec is not None and not isinstance(codec, SplitVQ):
        raise click.UsageError("--codec-of needs a model with a split-VQ codec")
    return codec


def checkpoint_folder(given: Path | None, out: Path) -> Path:
    return given or out.with_name(f"{out.name}.checkpoints")


def development_sets(manifests: tuple[Path, ...], noise_manifest: Path | None) -> list[TestSet]:
    if noise_manifest and not manifests:
        raise click.UsageError("--dev-noise needs --dev")
    sets = [TestSet.read(path) for path in manifests]
    if noise_manifest:
        noise = TestSet.read(noise_manifest)
        sets += [sets[0].with_noise(noise), noise.stretches(_NOISE_STRETCHES)]
    return sets


def in_vocabulary(model: Model, sets: list[TestSet]) -> list[TestSet]:
    """The sets without their recordings of noise and other speech."""
    kept = []
    for test_set in sets:
        spoken = [r for r in test_set.recordings if right_answer(model, r)]
        if spoken:
            kept.append(
                test_set if len(spoken) == len(test_set.recordings) else TestSet("", spoken)
            )
    return kept


def save(model: Model, out: Path) -> None:
    model.save(out)
    click.echo(f"wrote {out}: model {model.hash}, codec {model.codec.hash}", err=True)
