"""`digitwire train`."""

import click

from digitwire_server.model import Model
from digitwire_training.commands import train_papers
from digitwire_training.commands.train_listener import confidence, listener
from digitwire_training.commands.train_numbers import numbers
from digitwire_training.commands.trainer_options import hours_option, trainer
from digitwire_training.whole_words.job import Job
from digitwire_training.whole_words.trainers.gaussian import train_gmm


@click.group(commands=[numbers, listener, confidence, *train_papers.COMMANDS])
def train() -> None:
    """Train a model from manifests with transcripts."""


@train.command()
@hours_option
@click.option(
    "--gaussians",
    type=click.IntRange(1, 64),
    default=4,
    show_default=True,
    help="For each state of a word; silence gets twice as many.",
)
@click.option(
    "--mmi-passes",
    type=click.IntRange(0, 50),
    default=0,
    show_default=True,
    help="Discriminative passes after maximum likelihood.",
)
@trainer
def gmm(job: Job, hours: float, gaussians: int, mmi_passes: int) -> Model:
    """Whole-word hidden Markov models with Gaussian mixtures."""
    return train_gmm(job, hours, gaussians, mmi_passes)


@train.command()
@click.option(
    "--updates",
    type=click.IntRange(1),
    default=3000,
    show_default=True,
    help="Each sees about two minutes of augmented speech.",
)
@trainer
def tdnn(job: Job, updates: int) -> Model:
    """A streaming neural network, trained on whole sequences at every D."""
    # torch takes seconds to import.
    from digitwire_training.whole_words.trainers.neural import train_neural

    return train_neural(job, updates)
