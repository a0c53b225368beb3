"""python -m recipes.respell MODEL OUT

Gives a model of the kind `numbers` today's lexicon. A word that is spelled in plain phones needs no
training, so the weights, and the profiles that were made for them, stay as they are.
"""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from numpy.typing import NDArray

from digitwire_server.model import Model, load_model
from digitwire_training.numbers.learning.export import topology


def respelled(model: Model) -> Model:
    new = topology()

    def moved(values: NDArray) -> NDArray:
        """A word's duration stands at its first pronunciation, and 0 means none."""
        result = np.zeros(len(new.words))
        for word in set(model.words) & set(new.words):
            result[new.words.index(word)] = values[model.words.index(word)]
        return result

    durations = {
        mode: replace(own, means=moved(own.means), variances=moved(own.variances))
        for mode, own in model.durations.items()
    }
    return replace(model, topology=new, durations=durations)


@click.command()
@click.argument("model")
@click.argument("out", type=click.Path(path_type=Path))
def main(model: str, out: Path) -> None:
    respelled(load_model(model)).save(out)


if __name__ == "__main__":
    main()
