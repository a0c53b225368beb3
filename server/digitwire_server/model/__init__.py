"""Models: the class, its file format, the shipped ones, and their speaker profiles."""

from digitwire_server.model.file_format import MODEL_VERSION
from digitwire_server.model.model import Model, model_from_bytes
from digitwire_server.model.profiles import ForeignProfileError
from digitwire_server.model.registry import (
    DEFAULT_MODEL,
    SHIPPED,
    SUFFIX,
    earlier_weights,
    load_model,
    shipped_names,
)

__all__ = [
    "DEFAULT_MODEL", "MODEL_VERSION", "SHIPPED", "SUFFIX", "ForeignProfileError", "Model",
    "earlier_weights", "load_model", "model_from_bytes", "shipped_names",
]  # fmt: skip
