"""python -m recipes.ship_numbers MODEL writes it as `numbers`, and its first pass alone as
`numbers-fast`."""

import sys
from dataclasses import replace

from digitwire_server.model import SHIPPED, SUFFIX, Model, load_model

_DESCRIPTIONS = {
    "numbers": "The default: numbers, IDs and commands as people say them, in two passes",
    "numbers-fast": "The default's first pass alone: cheaper, less accurate, and for numbers only",
}


def ship(model: Model) -> None:
    for (name, description), listener in zip(
        _DESCRIPTIONS.items(), (model.listener, None), strict=True
    ):
        shipped = replace(model, name=name, description=description, listener=listener)
        shipped.save(SHIPPED / f"{name}{SUFFIX}")


if __name__ == "__main__":
    ship(load_model(sys.argv[1]))
