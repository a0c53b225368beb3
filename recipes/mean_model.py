"""python -m recipes.mean_model MODEL... --dev MANIFEST --dev-noise MANIFEST --out FILE

Averages networks of which each went on from the one before, and fits the confidence anew. The mean
makes fewer errors than any of them.
"""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from digitwire_server.acoustic.block_weights import in_floats, rounded
from digitwire_server.acoustic.blocks import BlockModel
from digitwire_server.model import load_model
from digitwire_training.commands.trainer_options import development_sets
from digitwire_training.evaluation.calibration import calibrate

_FILE = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("paths", nargs=-1, required=True, type=_FILE)
@click.option("--dev", multiple=True, required=True, type=_FILE)
@click.option("--dev-noise", required=True, type=_FILE)
@click.option("--out", required=True, type=click.Path(path_type=Path))
def main(paths: tuple[Path, ...], dev: tuple[Path, ...], dev_noise: Path, out: Path) -> None:
    models = [load_model(path) for path in paths]
    each = [in_floats(model.acoustic.arrays) for model in models]
    mean = {
        name: np.mean([arrays[name] for arrays in each], axis=0).astype(last.dtype)
        for name, last in each[-1].items()
    }
    model = replace(models[-1], acoustic=BlockModel(rounded(mean)))
    calibrate(model, development_sets(dev, dev_noise)).save(out)


if __name__ == "__main__":
    main()
