"""Finds a model by its shipped name or by its path."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

from digitwire_server.model.model import Model, model_from_bytes
from digitwire_shared.archive import read_file
from digitwire_shared.errors import InputError, UnknownModelError

DEFAULT_MODEL = "numbers"
SHIPPED = Path(__file__).parents[1] / "models"
SUFFIX = ".model"
_EARLIER = "earlier"


def shipped_names() -> list[str]:
    """The default model comes first."""
    names = [path.stem for path in SHIPPED.glob(f"*{SUFFIX}")]
    return sorted(names, key=lambda name: (name != DEFAULT_MODEL, name))


def load_model(name_or_path: str | Path) -> Model:
    if str(name_or_path) in shipped_names():
        return _load_shipped(str(name_or_path))
    path = Path(name_or_path)
    if not os.path.exists(path):
        raise UnknownModelError(
            f"unknown model {str(name_or_path)!r:.200}: it is neither a file nor one of "
            + ", ".join(shipped_names())
        )
    data = read_file(path)
    try:
        return model_from_bytes(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def earlier_weights(model: Model) -> list[Model]:
    """The models that earlier releases shipped under this name. Their profiles need them.

    Each gets today's listener, which hears the frames with no profile, and never skips it.
    """
    if model.name not in shipped_names() or model.hash != _load_shipped(model.name).hash:
        return []
    paths = sorted((SHIPPED / _EARLIER).glob(f"{model.name}.*{SUFFIX}"), reverse=True)
    earlier = (_load_shipped(f"{_EARLIER}/{path.stem}") for path in paths)
    fusion = replace(model.fusion, skip_above=1.0)
    threshold = model.calibration.min_confidence
    return [
        replace(
            one, listener=model.listener, fusion=fusion,
            calibration=replace(one.calibration, min_confidence=threshold),
        )
        for one in earlier
    ]  # fmt: skip


@cache
def _load_shipped(name: str) -> Model:
    return model_from_bytes(read_file(SHIPPED / f"{name}{SUFFIX}"))
