"""`digitwire train listener` and `digitwire train confidence`."""

from dataclasses import replace
from pathlib import Path

import click
from tqdm import tqdm

from digitwire_server.model import load_model
from digitwire_shared.errors import InputError
from digitwire_training.commands import trainer_options
from digitwire_training.commands.trainer_options import FILE, out_option
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.listener.fitting import fit_passes, hear
from digitwire_training.listener.trials import Material, trials_of
from digitwire_training.listener.wordings import OWN_WORDS

_synthetic_option = click.option(
    "--synthetic", type=click.IntRange(0, 100_000), default=0,
    help="Add this many IDs, commands and wordings, spoken by flite.",
)  # fmt: skip


@click.command()
@click.argument("manifests", nargs=-1, required=True, type=FILE)
@click.option("--base", default="numbers", show_default=True, help="The first pass's model.")
@out_option
@click.option("--phrases", multiple=True, type=FILE, help="A manifest of synthetic speech.")
@_synthetic_option
@click.option("--noise", multiple=True, type=FILE, help="A manifest of noise to mix in.")
@click.option("--rooms", multiple=True, type=FILE, help="A manifest of impulse responses.")
@click.option("--hold-out", multiple=True, help="Leave out the lone recordings of this word.")
@click.option(
    "--updates", type=click.IntRange(1), default=11_000, show_default=True,
    help="Each sees 90 s of augmented speech, and takes two cores about a second.",
)  # fmt: skip
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option(
    "--checkpoints", type=click.Path(file_okay=False, path_type=Path),
    help="Where a stopped run is taken up from.  [default: OUT.checkpoints]",
)  # fmt: skip
def listener(
    manifests: tuple[Path, ...],
    base: str,
    out: Path,
    phrases: tuple[Path, ...],
    synthetic: int,
    noise: tuple[Path, ...],
    rooms: tuple[Path, ...],
    hold_out: tuple[str, ...],
    updates: int,
    seed: int,
    checkpoints: Path | None,
) -> None:
    """A second pass for a model of numbers. Downloads Whisper tiny.en, and fine-tunes it."""
    from digitwire_training.listener.run import Sources, train_listener  # torch is slow to import
    from digitwire_training.listener.whisper import whisper_tiny

    model = load_model(base)
    if not model.reads_numbers:
        raise InputError(f"the model {model.name!r} does not read numbers: see `train numbers`")
    sources = Sources(manifests, phrases, synthetic, noise, rooms, hold_out, seed)
    folder = trainer_options.checkpoint_folder(checkpoints, out)
    trained = train_listener(sources, whisper_tiny(OWN_WORDS), model.codec, updates, folder)
    trainer_options.save(replace(model, name=out.stem, listener=trained), out)


@click.command()
@click.option("--base", default="numbers", show_default=True, help="A model with a second pass.")
@out_option
@click.option(
    "--strangers", multiple=True, type=FILE,
    help="As --dev, for the recordings that come nearest to your users. They count for more.",
)  # fmt: skip
@trainer_options.development_options
@_synthetic_option
@click.option(
    "--hold-out", multiple=True,
    help="A word that `train listener` held out. Its recordings stand for users' own commands.",
)  # fmt: skip
def confidence(
    base: str,
    out: Path,
    strangers: tuple[Path, ...],
    dev: tuple[Path, ...],
    dev_noise: Path | None,
    synthetic: int,
    hold_out: tuple[str, ...],
) -> None:
    """Fits the confidence of both passes, and the weights that join them."""
    model = load_model(base)
    if not model.listener:
        raise InputError(f"the model {model.name!r} has no second pass: see `train listener`")
    if not (strangers or dev):
        raise click.UsageError("give --strangers or --dev")
    material = Material(
        [*map(TestSet.read, strangers)],
        [*map(TestSet.read, dev)],
        TestSet.read(dev_noise) if dev_noise else None,
        synthetic,
        hold_out,
    )
    heard = list(hear(model, tqdm(trials_of(model, material), "hearing", disable=None)))
    trainer_options.save(replace(fit_passes(model, heard), name=out.stem), out)
