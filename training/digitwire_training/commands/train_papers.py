"""The kinds of `digitwire train` that docs/methods.md describes."""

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
from digitwire_training.job import Job
from digitwire_training.papers.compact import WEIGHTINGS, train_compact
from digitwire_training.papers.discrete import train_discrete
from digitwire_training.papers.durations import add_durations
from digitwire_training.papers.streams import train_streams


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
    from digitwire_training.papers.tied_posterior import train_tied_posterior  # imports torch

    return train_tied_posterior(job, hours)


@click.command()
@hours_option
@click.option("--parameters", type=click.IntRange(1000, 30_000), default=12_000, show_default=True)
@click.option("--weighting", type=click.Choice(list(WEIGHTINGS)), default="fd", show_default=True)
@click.option("--transform", is_flag=True, help="Give each state a linear transform.")
@trainer
def compact(job: Job, hours: float, parameters: int, weighting: str, transform: bool) -> Model:
    """One shared mixture, which `digitwire enroll` can adapt to a speaker."""
    return train_compact(job, hours, parameters, weighting, transform)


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


COMMANDS = (discrete, tied_posterior, compact, streams, durations)
