"""The kinds of `digitwire train` that docs/papers.md describes."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click

from digitwire_server.model import Model, load_model
from digitwire_training.commands.trainer_options import (
    FILE,
    development_options,
    development_sets,
    hours_option,
    in_vocabulary,
    out_option,
    save,
    trainer,
)
from digitwire_training.evaluation.calibration import calibrate
from digitwire_training.evaluation.sets import TestSet
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.papers.compact import WEIGHTINGS, train_compact
from digitwire_training.whole_words.papers.compact_phones import (
    PhoneModels,
    TaskModels,
    shared_sizes,
)
from digitwire_training.whole_words.papers.discrete import train_discrete
from digitwire_training.whole_words.papers.durations import add_durations
from digitwire_training.whole_words.papers.streams import train_streams


@click.command()
@hours_option
@click.option("--mmi-codebooks", is_flag=True, help="Train the codebooks for mutual information.")
@trainer
def discrete(job: Job, hours: float, mmi_codebooks: bool) -> Model:
    """A discrete model with seven streams, straight on the VQ indices."""
    return train_discrete(job, hours, mmi_codebooks)


@click.command("tied-posterior")
@hours_option
@trainer
def tied_posterior(job: Job, hours: float) -> Model:
    """A network on the device, whose best four posteriors the server mixes."""
    # torch takes seconds to import.
    from digitwire_training.whole_words.papers.tied_posterior import train_tied_posterior

    return train_tied_posterior(job, hours)


def _compact_options(command: Callable[..., None]) -> Callable[..., None]:
    parameters = click.option(
        "--parameters", type=click.IntRange(1000, 30_000), default=12_000, show_default=True
    )
    weighting = click.option(
        "--weighting", type=click.Choice(list(WEIGHTINGS)), default="fd", show_default=True
    )
    transform = click.option(
        "--transform", is_flag=True, help="Give each state a linear transform."
    )
    return parameters(weighting(transform(command)))


@click.command()
@hours_option
@_compact_options
@trainer
def compact(job: Job, hours: float, parameters: int, weighting: str, transform: bool) -> Model:
    """One shared mixture, which `digitwire enroll` can adapt to a speaker."""
    return train_compact(job, hours, parameters, weighting, transform)


@click.command("compact-phones")
@click.option(
    "--general", multiple=True, required=True, type=FILE,
    help="A manifest of any sentences, with `phones`.",
)  # fmt: skip
@hours_option
@_compact_options
@click.option("--ordinary", is_flag=True, help="Share no Gaussians: the paper's baseline.")
@trainer
def compact_phones(
    job: Job,
    general: tuple[Path, ...],
    hours: float,
    parameters: int,
    weighting: str,
    transform: bool,
    ordinary: bool,
) -> Model:
    """Compact phone models of general speech, adapted to the manifests' words.

    With --clean it adapts to the recordings just as they are, whatever --hours says.
    """
    if ordinary and transform:
        raise click.UsageError("--transform acts on the shared mixture, which --ordinary lacks")
    phones = PhoneModels(job, general)
    shared_sizes(parameters, phones.states, transform)  # refuses too few before the slow part
    if job.inputs.clean:
        examples = phones.examples(
            r for path in job.inputs.manifests for r in TestSet.read(path).recordings
        )
    else:
        examples = phones.scenes(hours)
    task = TaskModels(phones, examples)
    return task.ordinary(parameters) if ordinary else task.shared(parameters, weighting, transform)


@click.command()
@hours_option
@click.option(
    "--features", type=click.IntRange(3, 39), default=28, show_default=True,
    help="Keep this many, by their F-ratios.",
)  # fmt: skip
@click.option("--one-stream", is_flag=True, help="Model the features together.")
@click.option("--equal-weights", is_flag=True, help="Do not train the streams' weights.")
@trainer
def streams(job: Job, hours: float, features: int, one_stream: bool, equal_weights: bool) -> Model:
    """Separate mixtures for statics, deltas and accelerations."""
    return train_streams(job, hours, features, not one_stream, not equal_weights)


@click.command()
@click.argument("manifests", nargs=-1, required=True, type=FILE)
@click.option("--base", metavar="MODEL", required=True, help="The model to add them to.")
@out_option
@development_options
def durations(
    manifests: tuple[Path, ...], base: str, out: Path, dev: tuple[Path, ...], dev_noise: Path | None
) -> None:
    """Add word durations to a model, from manifests of natural strings."""
    model, sets = load_model(base), development_sets(dev, dev_noise)
    model = add_durations(model, list(map(TestSet.read, manifests)), in_vocabulary(model, sets))
    if model.tuning.durations != "none":
        model = calibrate(model, sets)
    click.echo(f"the default mode is {model.tuning.durations}", err=True)
    save(replace(model, name=out.stem), out)


COMMANDS = (discrete, tied_posterior, compact, compact_phones, streams, durations)
